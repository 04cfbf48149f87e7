"""Iterated Lee filtering on a support chosen pixel by pixel."""

from collections.abc import Collection
from typing import ClassVar, Self

import numpy as np

from ...engine.geometry import Geometry, Reach, neighbours, taps_reach
from ...engine.sample import Sample
from ...engine.tile import NOTHING, Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...kernels.lee import adaptive_step
from ...kernels.linear import gradient_norm
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN, class_map, float_map
from ...plan.parameters import HUGE, RADIUS, SIGMA, Number, iterations_of
from ...plan.public import public_function
from ...plan.setting import Setting
from .passes import HALF_LIFE, SLOPE_BLUR, STEP, Pass, Passes, evolve

# Radius, passes, step, half-life, presmoothing and tolerance (`scripts/benchmark quality`).
# A volume has its own grid, since it has many more neighbours within the same distance.
_CANDIDATES = {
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


class AdaptiveLee(Filter):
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

    title = "Adaptive Lee"
    maps: ClassVar = {
        "gain": GAIN,
        "edge_class": class_map("In the first pass: 0 flat, 1 edge, 2 outlier."),
        "support": float_map("How many pixels the first pass averaged.", "amount", 1.0),
    }
    stabilises = True

    sigma: Setting[float] = Setting(SIGMA)
    radius: Setting[int] = Setting(RADIUS)
    iterations: Setting[int] = Setting(iterations_of())
    step: Setting[float] = Setting(STEP)
    half_life: Setting[float] = Setting(HALF_LIFE)
    presmooth: Setting[float] = Setting(
        Number("Blur of the copy on which neighbours are chosen; the paper has 0.", 0, 20, "px")
    )
    tolerance: Setting[float] = Setting(
        Number("Away from edges, keep neighbours this close to the centre.", unit="sigmas")
    )
    edge_threshold: Setting[float] = Setting(
        Number("A steeper gradient is an edge.", 0, HUGE, "sigmas per px"), 1.0
    )
    min_count: Setting[int] = Setting(
        Number("A pixel with a smaller support is an outlier.", 0, 50_000, "pixels", True), 0
    )

    def resolve(self, sample: Sample) -> Self:
        # Planes too far apart to share a window are filtered as planes are.
        grid = _CANDIDATES[3 if sample.geometry.radii(2).all() else 2]

        def candidates_for(sigma: float) -> list[AdaptiveLee]:
            return [
                AdaptiveLee(
                    sigma=sigma,
                    radius=radius,
                    iterations=count,
                    step=step,
                    half_life=half_life,
                    presmooth=presmooth,
                    tolerance=tolerance,
                )
                for radius, count, step, half_life, presmooth, tolerance in grid
            ]

        return settle(self, sample, self.sigma, candidates_for, usual=1)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        radii = geometry.radii(self.radius)
        window, adjacent = neighbours(radii), neighbours(np.minimum(radii, 1))
        guide_taps = geometry.gaussian(self.presmooth)
        slope_taps = geometry.gaussian(max(self.presmooth, SLOPE_BLUR))
        near, blurred = np.maximum(radii, geometry.adjacent), taps_reach(slope_taps)
        wants_classes = "edge_class" in maps or "support" in maps

        def make_pass(tile: Tile, results: dict[str, Buffer]) -> Pass:
            smoothed, gradient, axes = tile.empty(), tile.empty(), tile.axes(geometry)
            offsets = tile.offsets(window), tile.offsets(adjacent)

            def advance(
                source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
            ) -> None:
                guide = blur(tile, source, slope_taps, reach + near, smoothed)
                tile.run(gradient_norm, reach, guide, gradient, *axes)
                if self.presmooth < SLOPE_BLUR:
                    guide = blur(tile, source, guide_taps, reach + near, smoothed)
                classes = support = NOTHING
                if wants_classes and "support" not in results:  # the first pass
                    classes, support = tile.empty(), tile.empty()
                    results.update(edge_class=classes, support=support)
                noise, tolerance = (
                    tile.units.scaled(sigma),
                    tile.units.scaled(sigma * self.tolerance),
                )
                edge = tile.units.scaled(sigma * self.edge_threshold)
                tile.run(
                    adaptive_step, reach, source, target, gain, guide, gradient, *offsets,
                    noise, tolerance, edge,
                    np.float32(self.min_count), np.float32(self.step), classes, support,
                    cost=2 * len(window),
                )  # fmt: skip

            return advance

        passes = Passes(self.sigma, self.radius, self.iterations, self.step, self.half_life)
        return evolve(passes, maps, make_pass, near + blurred, np.maximum(near, blurred))


adaptive_lee = public_function(AdaptiveLee)
