"""Maximum-entropy smoothing."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from ..engine.geometry import Geometry, Reach, neighbours
from ..engine.sample import Sample
from ..engine.tile import Stage, Tile
from ..kernels.bilateral import bilateral, bilateral_plane
from ..kernels.jit import Buffer
from ..plan.choose import grey_level, passes_to_converge, settle
from ..plan.declare import Filter
from ..plan.parameters import PASSES_OR_CONVERGE, RADIUS, Choice, Number
from ..plan.public import public_function
from ..plan.setting import Setting, is_open

_LOG2_E = math.log2(math.e)
# Radius, alpha and beta of the papers' figures, for 8-bit images with noise of about 2 levels.
_PRESETS = {"office": (12, 0.1, 0.1), "ramp": (4, 0.1, 0.1), "ct": (4, 0.05, 0.05)}
# Alpha, the width of the weights in sigmas, and the passes (`scripts/benchmark quality`).
_CANDIDATES = [
    (0.5, 1.8, 1),
    (0.3, 2.2, 1),
    (0.35, 1.7, 2),
    (0.25, 2.2, 2),
    (0.15, 2.6, 2),
    (0.08, 2.6, 2),
    (0.04, 2.6, 2),
]
# An automatic window reaches a spatial weight of exp(-2.6), or 7%, but not past the papers' widest.
_RIM_EXPONENT, _WIDEST_RADIUS = 2.6, 12
# A sigma of 0 would make beta infinite, so _NO_NOISE replaces it. A beta above _KEEPS_ALL leaves
# the image unchanged.
_NO_NOISE, _KEEPS_ALL = 1e-150, 1e290
# Computing a weight once for its two pixels pays when a window has this many pairs: enough to
# matter, and few enough to stay in cache (`scripts/benchmark speed`).
_PAIRS_WORTH_SHARING = range(16, 601)


def _radius_for(alpha: float) -> int:
    return min(math.ceil(math.sqrt(_RIM_EXPONENT / max(alpha, 1e-9))), _WIDEST_RADIUS)


class MaxEntropy(Filter):
    """Smooth gentle gradients without turning them into stairs, and keep steps.

    Notes
    -----
    Each pass takes the window's mean under the weights
    ``exp(-alpha * |y - x|**2 - beta * (u(y) - u(x))**2)``: an iterated bilateral filter.

    References
    ----------
    .. [1] B. Migeon and V. Serfaty, INRIA report RR-2174, 1994, and Traitement du Signal 12(1),
       1995.
    .. [2] C. Tomasi and R. Manduchi, "Bilateral filtering for gray and color images", ICCV 1998.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(max_entropy(noisy).std() < 2.5)
    True
    """

    title = "Maximum entropy"
    stabilises = True

    preset: Setting[str] = Setting(
        Choice("The papers' settings, for the values left automatic.", ("none", *_PRESETS)), "none"
    )
    alpha: Setting[float] = Setting(Number("How fast weights fall with distance.", unit="1 / px²"))
    beta: Setting[float] = Setting(
        Number("How fast weights fall with a difference in value.", unit="1 / image units²")
    )
    radius: Setting[int] = Setting(RADIUS)
    iterations: Setting[int | Literal["converge"]] = Setting(PASSES_OR_CONVERGE)
    footprint: Setting[str] = Setting(Choice("Shape of the window.", ("square", "disk")), "square")

    def resolve(self, sample: Sample) -> Self:
        asked = self if self.preset == "none" else self.filled(self._from_preset(sample))
        converge = asked.iterations == "converge"
        grid, usual = (_CANDIDATES[1:2], 0) if converge else (_CANDIDATES, 1)

        def candidates_for(sigma: float) -> list[MaxEntropy]:
            return [
                MaxEntropy(
                    alpha=alpha,
                    beta=0.5 / width**2 * max(sigma, _NO_NOISE) ** -2,
                    radius=_radius_for(alpha if is_open(asked.alpha) else asked.alpha),
                    iterations=passes,
                )
                for alpha, width, passes in grid
            ]

        settled = settle(asked, sample, asked.beta, candidates_for, usual)
        if not converge:
            return settled
        return replace(
            settled, iterations=passes_to_converge(replace(settled, iterations=1), sample)
        )

    def _from_preset(self, sample: Sample) -> "MaxEntropy":
        radius, alpha, beta = _PRESETS[self.preset]
        if is_open(self.beta):
            beta /= max(grey_level(sample) * self.strength, _NO_NOISE) ** 2
        return MaxEntropy(radius=radius, alpha=alpha, beta=beta, iterations="converge")

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        radii, count = geometry.radii(self.radius), int(self.iterations)
        points = neighbours(radii)
        distances = geometry.squared_distances(points)
        if self.footprint == "disk":
            inside = distances <= self.radius**2 + 1e-6
            points, distances = points[inside], distances[inside]
        if count == 0 or len(points) == 0 or self.beta > _KEEPS_ALL:
            return None
        closeness = np.maximum(-self.alpha * _LOG2_E * distances, -200).astype(np.float32)
        half = len(points) // 2
        shared = half in _PAIRS_WORTH_SHARING

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            width = tile.units.scaled((self.beta * _LOG2_E + 1e-300) ** -0.5)
            scale = max(1 / width, np.float32(1e-12))
            window: tuple[object, ...]
            if shared and radii[0] == 0 and tile.shape[0] == 1:
                later = np.ascontiguousarray(points[half:, 1:])
                kernel, window = bilateral_plane, (later, closeness[half:], scale, tile.strides[1])
            else:
                kernel, window = bilateral, (tile.offsets(points), closeness, scale)

            def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
                tile.run(kernel, far, source, target, *window, cost=half // 2)

            return {"image": tile.iterate(source, count, radii, reach, advance)}

        return Stage(apply, halo=radii * count, pad=radii * [1, 1, 1 + shared])


max_entropy = public_function(MaxEntropy)
