"""Kuan restoration of blurred, speckled images."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach
from ..engine.tile import Stage, Tile
from ..kernels.jit import Buffer
from ..plan.declare import GAIN, Auto, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import IMAGE_UNITS, Choice, Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene, fill
from ._restoration import Restoration
from ._speckle import RELATIVE_SIGMA, contrast, relative_sigma, require_intensities, typical_level
from .psf import Psf, centred

# Beyond the PSF's own width, how far a pixel's influence is followed across a tile's border.
_HALO = {2: 36, 3: 14}


def _resolve(values: Values, scene: Scene) -> Values:
    require_intensities(scene)
    psf = centred(values["psf"], scene.geometry.ndim)
    if values["sigma"] is None:
        values = values | {"sigma": min(relative_sigma(scene) * scene.strength, 100.0)}
    if values["level"] is None:
        values = values | {"level": typical_level(scene)}
    # Noise counts against the contrast, which is far below the level on a bright background.
    noisiness = max(values["sigma"], 1e-12) * max(0.15 / max(contrast(scene), 1e-12), 1)
    # The wider the blur, the more noise it averages away, and the more the data can be trusted.
    width = 1 - float(np.sum(psf**2)) ** 0.5
    usual = (0.45 if values["form"] == "integral" else 1.0) * (0.3 + 0.7 * width)
    weight = usual * (0.2 / min(noisiness, 1)) ** (1.35 * width)
    return fill(values, {"weight": min(weight, 100.0)})


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    if values["sigma"] == 0 or values["iterations"] == 0:
        return None
    psf = centred(values["psf"], geometry.ndim)
    radii = np.array(psf.shape) // 2

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        solver = Restoration(tile, source, psf, values, geometry)
        for index in range(values["iterations"]):
            tile.check(index / values["iterations"])
            solver.advance()
        return {"image": solver.estimate, "gain": solver.gain}

    halo = 2 * radii + np.maximum(geometry.radii(_HALO[geometry.ndim]), 4 * geometry.adjacent)
    return Stage(apply, halo, np.maximum(radii, 5 * geometry.adjacent), buffers=28, exact=False)


@Filter("Kuan restoration", _resolve, _stage, {"gain": GAIN})
def kuan_restore(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    psf: Annotated[
        ArrayLike | None,
        Psf("The blur, centred on index size // 2. It is normalised. By default there is none."),
    ] = None,
    sigma: Annotated[Auto, RELATIVE_SIGMA] = None,
    weight: Annotated[
        Auto,
        Number(
            "Weight of the data, the paper's lambda: less is smoother.",
            0,
            1e6,
            "level²",
            above_low=True,
        ),
    ] = None,
    form: Annotated[
        Literal["integral", "differential"],
        Choice("Statistics on an adaptive support, or gradients.", ("integral", "differential")),
    ] = "integral",
    data_term: Annotated[
        Literal["unbiased", "published"],
        Choice(
            "The published term brightens the image by about sigma².", ("unbiased", "published")
        ),
    ] = "unbiased",
    iterations: Annotated[int, iterations_of("Rounds between the gain and the image.")] = 2,
    level: Annotated[
        Auto,
        Number("The typical intensity, which scales the weight.", unit=IMAGE_UNITS, above_low=True),
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Undo a known blur and remove speckle together.

    Notes
    -----
    The model is ``u0 = H(u) * n``, with n of mean 1 and standard deviation ``sigma``. The result
    is never negative, and clearly negative data is refused.

    References
    ----------
    .. [1] L. Klaine, B. Vozel and K. Chehdi, "Restauration des images floues et bruitées
       multiplicativement".

    Examples
    --------
    >>> from napari_edgewise import gaussian_psf
    >>> speckled = 100 * np.random.default_rng(0).gamma(25, 1 / 25, (64, 64))
    >>> bool(kuan_restore(speckled, psf=gaussian_psf(2)).std() < 5)
    True
    """
    return run(kuan_restore, locals())
