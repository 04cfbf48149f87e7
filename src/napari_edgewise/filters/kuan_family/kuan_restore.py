"""Kuan restoration of blurred, speckled images."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...engine.geometry import Geometry, Reach
from ...engine.survey import Survey
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...plan.declare import Filter
from ...plan.maps import GAIN
from ...plan.parameters import IMAGE_UNITS, Choice, Number, iterations_of
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..psf import Psf, centred
from .solver import Restoration
from .speckle import RELATIVE_SIGMA, contrast, relative_sigma, require_intensities, typical_level

# Beyond the PSF's own width, how far a pixel's influence is followed across a tile's border.
_HALO = {2: 36, 3: 14}
# The automatic weight is fitted to the restoration table of `scripts/benchmark papers`. These are
# its values for each form under a wide blur, at the papers' speckle.
_WEIGHTS, _PAPERS_SIGMA = {"integral": 0.45, "differential": 1.0}, 0.2
# Under a wide blur it falls with this power of the noise. With no blur it is this share of them.
_NOISE_POWER, _UNBLURRED_SHARE = 1.35, 0.3
# With less contrast than this, as on a bright background, the same noise hides more.
_USUAL_CONTRAST = 0.15
_MOST_WEIGHT = 100.0


class KuanRestore(Filter):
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

    title = "Kuan restoration"
    maps: ClassVar = {"gain": GAIN}

    psf: Setting[ArrayLike] = Setting(
        Psf("The blur, centred on index size // 2. It is normalised. By default there is none.")
    )
    sigma: Setting[float] = Setting(RELATIVE_SIGMA)
    weight: Setting[float] = Setting(
        Number(
            "Weight of the data, the paper's lambda: less is smoother.",
            0,
            1e6,
            "level²",
            above_low=True,
        )
    )
    form: Setting[str] = Setting(
        Choice("Statistics on an adaptive support, or gradients.", ("integral", "differential")),
        "integral",
    )
    data_term: Setting[str] = Setting(
        Choice(
            "The published term brightens the image by about sigma².", ("unbiased", "published")
        ),
        "unbiased",
    )
    iterations: Setting[int] = Setting(iterations_of("Rounds between the gain and the image."), 2)
    level: Setting[float] = Setting(
        Number("The typical intensity, which scales the weight.", unit=IMAGE_UNITS, above_low=True)
    )

    def resolve(self, survey: Survey) -> Self:
        require_intensities(survey)
        asked = self.filled(KuanRestore(level=typical_level(survey)))
        if is_open(self.sigma):
            noise = self.noise_of(survey)
            sigma = min(relative_sigma(survey, noise) * self.strength, RELATIVE_SIGMA.high)
            asked = replace(asked, sigma=sigma, noise=noise)
        return asked.filled(KuanRestore(weight=asked._automatic_weight(survey)))

    def _automatic_weight(self, survey: Survey) -> float:
        faintness = max(_USUAL_CONTRAST / max(contrast(survey), 1e-12), 1)
        noisiness = min(max(self.sigma, 1e-12) * faintness, 1)
        # From 0 with no blur to 1. A wide blur averages noise away, so the data counts for more.
        width = 1 - float(np.sum(centred(self.psf, survey.geometry.ndim) ** 2)) ** 0.5
        usual = _WEIGHTS[self.form] * (_UNBLURRED_SHARE + (1 - _UNBLURRED_SHARE) * width)
        return min(usual * (_PAPERS_SIGMA / noisiness) ** (_NOISE_POWER * width), _MOST_WEIGHT)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.sigma == 0 or self.iterations == 0:
            return None
        psf = centred(self.psf, geometry.ndim)
        radii = np.array(psf.shape) // 2

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            solver = Restoration(
                tile, source, psf, geometry, sigma=self.sigma, weight=self.weight, level=self.level,
                integral=self.form == "integral", published=self.data_term == "published",
            )  # fmt: skip
            for index in range(self.iterations):
                tile.check(index / self.iterations)
                solver.advance()
            return {"image": solver.estimate, "gain": solver.gain}

        halo = 2 * radii + np.maximum(geometry.radii(_HALO[geometry.ndim]), 4 * geometry.adjacent)
        return Stage(apply, halo, np.maximum(radii, 5 * geometry.adjacent), buffers=28, exact=False)


kuan_restore = public_function(KuanRestore)
