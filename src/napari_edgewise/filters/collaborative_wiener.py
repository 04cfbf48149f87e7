"""Lee's gain on groups of similar patches."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach, taps_reach
from ..engine.tile import NOTHING, NOWHERE, Stage, Tile
from ..kernels.jit import Buffer
from ..noise.model import NoiseModel, from_data, halved, is_grainy
from ..plan.declare import (
    Auto,
    AutoCount,
    Filter,
    FilterOptions,
    KnownNoise,
    Strength,
    Values,
    float_map,
)
from ..plan.parameters import SIGMA, Choice, Number
from ..plan.resolve import run
from ..plan.scene import Scene, fill
from ._patches import CUBE, SQUARE, Pass

_MAPS = {"gain": float_map("The share of coefficients kept.", "share", 1.0)}
_COARSE_SEARCH = 3


def _resolve(values: Values, scene: Scene) -> Values:
    layout, sizes = scene.survey.layout, scene.geometry.sizes
    if len(sizes) == 2 and values["patch"] == "cube":
        raise ValueError('patch="cube" needs three axes.')
    # Planes that are few or far apart lend each other squares.
    cubes = len(sizes) == 3 and layout.shape[layout.axes[0]] >= 3 and sizes[0] <= 2.5
    values = fill(values, {"patch": "cube" if cubes else "square"})
    return scene.settle(values, "sigma", [{"scales": 3 if values["patch"] == "square" else 1}])


def _passes(values: Values, geometry: Geometry, model: NoiseModel, coarse: bool) -> list[Pass]:
    cubes = values["patch"] == "cube"
    if cubes or coarse:
        radii = [_COARSE_SEARCH] * 2
    elif is_grainy(model):
        # The more candidates, the more of them match correlated noise by chance.
        radii = [7, 7]
    else:
        radii = [15 if values["stride"] <= 4 and geometry.ndim == 2 else 11, 11]
    passes = []
    for radius, caution, wiener in zip(radii, (7.8, 0.65), (False, True), strict=True):
        z, y, x = np.maximum(geometry.radii(radius), geometry.adjacent).tolist()
        search = (z if cubes else min(z, 2), y, x)
        step = 3 if cubes else min(values["stride"] + coarse, 8)
        passes.append(Pass(CUBE if cubes else SQUARE, search, step, 16, caution, wiener, model))
    return passes


def _at_scale(
    values: Values, geometry: Geometry, model: NoiseModel, level: int, gain: bool
) -> Stage:
    """Filter at one scale, then take the lowest frequencies from the next.

    A patch cannot see noise wider than itself, which shows as blotches in smooth areas.
    """
    first, second = _passes(values, geometry, model, level > 0)
    halo, coarser = first.halo + second.halo, None
    taps = Geometry((1.0, 1.0)).gaussian(1.3 if is_grainy(model) else 1.8)
    margin = NOWHERE
    if level + 1 < values["scales"] and values["patch"] == "square":
        means = halved(model)
        coarser = _at_scale(
            values | {"sigma": values["sigma"] * means.sigma}, geometry, means, level + 1, False
        )
        margin = taps_reach(taps) + np.array([0, 1, 1])
        halo = margin + np.maximum(halo, coarser.halo * [1, 2, 2] + [0, 2, 2])

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        sigma = float(tile.scaled(values["sigma"]))
        pilot, _ = first.run(tile, source, NOTHING, reach + margin + second.halo, sigma, False)
        image, kept = second.run(tile, source, pilot, reach + margin, sigma, gain)
        if coarser:
            small, means = tile.halved(source, reach + margin)
            small.gain = tile.gain
            missed = coarser.apply(small, means, NOWHERE)["image"] - tile.halve(image, small)
            image += tile.blur(tile.double(missed, small), taps, reach)
        return {"image": tile.mirror(image), "gain": kept}

    return Stage(apply, halo, first.pad, buffers=9)


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    if values["sigma"] == 0:
        return None
    noise = from_data(values["noise"] or {})
    shape = NoiseModel(
        correlation=noise.correlation[-geometry.ndim :], autocorrelation=noise.autocorrelation
    )
    return _at_scale(values, geometry, shape, 0, "gain" in maps)


@Filter("Collaborative Wiener", _resolve, _stage, _MAPS, stabilises=True)
def collaborative_wiener(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    sigma: Annotated[Auto, SIGMA] = None,
    scales: Annotated[
        AutoCount,
        Number("Resolutions filtered, each half the last. Squares only.", 1, 4, "scales", True),
    ] = None,
    patch: Annotated[
        Literal["square", "cube"] | None,
        Choice("Squares of 8 x 8 pixels, or in a volume cubes of 4 x 4 x 4.", ("square", "cube")),
    ] = None,
    stride: Annotated[
        int, Number("Distance between reference squares: more is faster.", 1, 8, "px", True)
    ] = 4,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Filter similar patches together. The best at keeping fine detail, and the slowest.

    Notes
    -----
    Similar patches are stacked and transformed. Dropping the weak coefficients gives a first
    estimate, from which each coefficient gets the gain ``signal / (signal + noise)``. The noise of
    each coefficient follows from the measured correlation and from how the patches overlap.

    References
    ----------
    .. [1] The ideas of BM3D (Dabov, Foi, Katkovnik and Egiazarian) and its successors.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(collaborative_wiener(noisy).std() < 1)
    True
    """
    return run(collaborative_wiener, locals())
