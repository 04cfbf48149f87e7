"""Iterated Lee filtering on a support chosen pixel by pixel."""

from collections.abc import Collection
from typing import Annotated, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach, neighbours, taps_reach
from ..engine.tile import NOTHING, Stage, Tile
from ..kernels.jit import Buffer
from ..kernels.lee import adaptive_step
from ..kernels.linear import gradient_norm
from ..plan.declare import (
    GAIN,
    Auto,
    AutoCount,
    Filter,
    FilterOptions,
    KnownNoise,
    Strength,
    Values,
    class_map,
    float_map,
)
from ..plan.parameters import HUGE, RADIUS, SIGMA, Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene
from ._lee_passes import HALF_LIFE, STEP, Step, evolve

_RUNG = "radius", "iterations", "step", "half_life", "presmooth", "tolerance"
# A volume has many more neighbours within the same distance.
_LADDERS = {
    2: [
        (3, 4, 0.4, 1.0, 0.6, 1.1),
        (3, 4, 0.5, 1.0, 0.8, 1.0),
        (3, 4, 0.65, 1.5, 1.0, 0.8),
        (2, 4, 0.8, 3.0, 1.5, 0.6),
        (3, 4, 0.8, 3.0, 2.0, 0.5),
        (4, 4, 0.9, 4.0, 2.8, 0.4),
        (6, 4, 0.9, 6.0, 2.8, 0.4),
    ],
    3: [
        (2, 3, 0.7, 0.7, 0.55, 1.0),
        (2, 3, 1.0, 1.0, 0.65, 0.9),
        (2, 3, 1.0, 2.0, 0.8, 0.65),
        (2, 3, 0.9, 3.0, 1.0, 0.4),
        (3, 3, 1.0, 3.0, 1.4, 0.35),
        (4, 3, 1.0, 4.0, 1.8, 0.3),
    ],
}
_MAPS = {
    "gain": GAIN,
    "edge_class": class_map("In the first pass: 0 flat, 1 edge, 2 outlier."),
    "support": float_map("How many pixels the first pass averaged.", "amount", 1.0),
}


def _resolve(values: Values, scene: Scene) -> Values:
    # Planes too far apart to share a window are filtered as planes are.
    ndim = 3 if scene.geometry.radii(2).all() else 2
    ladder = [dict(zip(_RUNG, rung, strict=True)) for rung in _LADDERS[ndim]]
    return scene.settle(values, "sigma", ladder, usual=1)


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    radii = geometry.radii(values["radius"])
    window, adjacent = neighbours(radii), neighbours(np.minimum(radii, 1))
    guide_taps = geometry.gaussian(values["presmooth"])
    slope_taps = geometry.gaussian(max(values["presmooth"], 1.0))
    wants_classes = "edge_class" in maps or "support" in maps

    def make_step(tile: Tile, results: dict[str, Buffer]) -> Step:
        smoothed, gradient = tile.empty(), tile.empty()
        axes = tile.axes(geometry)
        offsets = tile.offsets(window), tile.offsets(adjacent)

        def advance(
            source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
        ) -> None:
            far = reach + np.maximum(radii, geometry.adjacent)
            guide = tile.blur(source, slope_taps, far, smoothed)
            tile.run(gradient_norm, reach, guide, gradient, *axes)
            if values["presmooth"] < 1:
                guide = tile.blur(source, guide_taps, far, smoothed)
            classes = support = NOTHING
            if wants_classes and "support" not in results:
                classes, support = results["edge_class"], results["support"] = (
                    tile.empty(),
                    tile.empty(),
                )
            limits = [
                tile.scaled(sigma * n) for n in (1, values["tolerance"], values["edge_threshold"])
            ]
            tile.run(
                adaptive_step, reach, source, target, gain, guide, gradient, *offsets, *limits,
                np.float32(values["min_count"]), np.float32(values["step"]), classes, support,
                cost=2 * len(window),
            )  # fmt: skip

        return advance

    near, blur = np.maximum(radii, geometry.adjacent), taps_reach(slope_taps)
    return evolve(values, maps, make_step, near + blur, np.maximum(near, blur))


@Filter("Adaptive Lee", _resolve, _stage, _MAPS, stabilises=True)
def adaptive_lee(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    sigma: Annotated[Auto, SIGMA] = None,
    radius: Annotated[AutoCount, RADIUS] = None,
    iterations: Annotated[AutoCount, iterations_of()] = None,
    step: Annotated[Auto, STEP] = None,
    half_life: Annotated[Auto, HALF_LIFE] = None,
    presmooth: Annotated[
        Auto,
        Number("Blur of the copy on which neighbours are chosen; the paper has 0.", 0, 20, "px"),
    ] = None,
    tolerance: Annotated[
        Auto, Number("Away from edges, keep neighbours this close to the centre.", unit="sigmas")
    ] = None,
    edge_threshold: Annotated[
        float, Number("A steeper gradient is an edge.", 0, HUGE, "sigmas per px")
    ] = 1.0,
    min_count: Annotated[
        int, Number("A pixel with a smaller support is an outlier.", 0, 50_000, "pixels", True)
    ] = 0,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Average each pixel with the neighbours that look like it. Fast, and keeps edges sharp.

    Notes
    -----
    The equation of `iterated_lee`, on the neighbours within ``tolerance * sigma(t)`` of the
    centre or, on an edge, within the gradient. An outlier takes the mean of its adjacent pixels.

    References
    ----------
    .. [1] L. Klaine, B. Vozel, K. Chehdi and M.-P. Vandecandelaere, "Une nouvelle méthode de
       filtrage par approche intégro-différentielle".

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> result = adaptive_lee(noisy, full_output=True)
    >>> sorted(result.maps), round(result.params["sigma"])
    (['edge_class', 'gain', 'support'], 5)
    """
    return run(adaptive_lee, locals())
