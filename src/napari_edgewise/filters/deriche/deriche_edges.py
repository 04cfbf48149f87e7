"""Deriche's edge detector."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...engine.geometry import Geometry, Reach, Taps, neighbours, taps_reach
from ...engine.job import Output
from ...engine.sample import Sample
from ...engine.tile import NOTHING, Stage, Tile
from ...engine.windows import blur
from ...kernels import edges
from ...kernels.jit import Buffer
from ...networks.block_features import BLOCK
from ...noise.model import NoiseModel
from ...noise.propagation import filtered_variance
from ...plan.declare import Filter
from ...plan.maps import Map, float_map
from ...plan.parameters import Number
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from .hysteresis import HYSTERESIS

# The operators are truncated after _CUT decay lengths. Above a decay rate of _STEEPEST_RATE, the
# derivative is the same as a central difference.
_CUT, _STEEPEST_RATE = 15, 30
# Noise alone reaches this many standard deviations of its gradient in a few pixels per million.
_NOISE_DEVIATIONS = 5
# An edge must also reach this fraction of the image's strong gradients, which are this quantile.
_FRACTION_OF_STRONG, _STRONG = 0.25, 0.98
# And this many times the median gradient, which is that of the texture, or of blotches that a
# filter has left. For noise alone it comes to the same as the first rule.
_OVER_MEDIAN = 4.2
# That rule is dropped for bars and grids, whose edges fill the image and are all alike: their
# quantile _STRONGEST is under _ALIKE times the strong gradients. For noise it is 1.33 or more.
_STRONGEST, _ALIKE = 0.999, 1.15
# A gradient under this fraction of the image's range may be float32 rounding error.
_ROUNDING = 1e-5


def _operators(alpha: float, geometry: Geometry) -> dict[int, Taps]:
    """For each axis, the derivative along it and the smoothing along the others.

    They are cut where under a millionth of their weight is left, which makes them local.
    """
    smoothing, derivative = [np.ones(1)] * 3, {}
    for axis in np.flatnonzero(geometry.scales):
        rate = min(alpha / geometry.scales[axis], _STEEPEST_RATE)
        radius = max(math.ceil(_CUT / rate), 1)
        x = np.arange(-radius, radius + 1)
        decay = np.exp(-rate * np.abs(x))
        smoothing[axis] = (rate * np.abs(x) + 1) * decay / np.sum((rate * np.abs(x) + 1) * decay)
        derivative[int(axis)] = x * decay / np.sum(x * x * decay) * geometry.scales[axis]
    return {
        axis: [*smoothing[:axis], taps, *smoothing[axis + 1 :]] for axis, taps in derivative.items()
    }


def _noise_gradient(alpha: float, noise: NoiseModel, geometry: Geometry) -> float:
    """Standard deviation of one component of the gradient of noise with a sigma of 1."""
    operators = _operators(alpha, geometry).values()
    return math.sqrt(max(filtered_variance(taps, noise, geometry) for taps in operators))


class DericheEdges(Filter):
    """Trace edges one pixel wide.

    Notes
    -----
    Smoothing by ``(alpha * |x| + 1) * exp(-alpha * |x|)`` and the derivative
    ``x * exp(-alpha * |x|)``, then non-maximum suppression and hysteresis.

    References
    ----------
    .. [1] R. Deriche, "Détection optimale de contours avec une mise en œuvre récursive", GRETSI,
       1987.

    Examples
    --------
    >>> step = np.repeat([[0, 0, 0, 0, 9, 9, 9, 9]], 8, axis=0)
    >>> deriche_edges(step)[4].astype(int).tolist()
    [0, 0, 0, 0, 1, 0, 0, 0]
    """

    title = "Deriche edges"
    maps: ClassVar = {
        "gradient": float_map("Length of the gradient, in image units per pixel.", "amount")
    }
    result = Map("Marks the pixels on edges.", "labels", Output(np.dtype(bool), 0))
    finish = HYSTERESIS
    sees_padding = True  # the outline of a specimen that was cut out is an edge

    strength: Setting[float] = Setting(
        Number("Multiplies the automatic thresholds: more finds fewer edges.", 0, 100), 1.0
    )
    alpha: Setting[float] = Setting(
        Number("Sharpness: less smooths more.", 0.05, 100, "1 / px"), 1.5
    )
    low: Setting[float] = Setting(
        Number("An edge goes on while its gradient is above this.", unit="image units per px")
    )
    high: Setting[float] = Setting(
        Number("An edge starts where its gradient is above this.", unit="image units per px")
    )

    def resolve(self, sample: Sample) -> Self:
        asked = self
        if is_open(self.high):
            high = max(self._automatic_high(sample) * self.strength, self.low or 0)
            asked = replace(self.with_noise(sample), high=high)
        asked = asked.filled(DericheEdges(low=asked.high / 2))
        if asked.low > asked.high:
            raise ValueError(f"low ({asked.low:g}) must not be above high ({asked.high:g}).")
        return asked

    def _automatic_high(self, sample: Sample) -> float:
        """A threshold above the gradients of noise and texture, and near the strong edges'."""
        noise = self.noise_of(sample)

        def measure() -> float:
            stage = replace(self, low=0, high=0).stage(sample.geometry, ("gradient",))
            gradients = sample.run(stage, sample.crops, "gradient")[~np.isnan(sample.crops)]
            if not gradients.size:
                return 0.0
            median, strong, strongest = np.quantile(gradients, (0.5, _STRONG, _STRONGEST))
            if strongest < _ALIKE * strong:
                median = 0
            # Photon noise is strongest inside the bright objects, where it would give false edges.
            levels = np.resize(sample.values, (sample.values.size // BLOCK + 1, BLOCK)).mean(axis=1)
            sigma = math.sqrt(noise.variance(np.quantile(levels, _STRONG)))
            of_noise = sigma * _noise_gradient(self.alpha, noise, sample.geometry)
            return max(
                _NOISE_DEVIATIONS * of_noise, _FRACTION_OF_STRONG * strong, _OVER_MEDIAN * median
            )

        high = sample.remember(("edge threshold", self.alpha, noise), measure)
        return max(float(high), _ROUNDING * float(np.ptp(sample.values)))

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        operators, one = _operators(self.alpha, geometry), geometry.adjacent
        points, far = neighbours(one), taps_reach(operators[2])

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            norm, ridges, units = tile.empty(), tile.empty(), tile.units
            slopes = [
                blur(tile, source, operators[axis], reach + one) if axis in operators else NOTHING
                for axis in range(3)
            ]
            tile.run(edges.magnitude, reach + one, *slopes, norm)
            tile.run(
                edges.suppress, reach, *slopes, tile.mirror(norm, one), ridges,
                tile.offsets(points), points.astype(np.float32, "C"), np.float32(geometry.scales),
                units.scaled(self.low), units.scaled(self.high), cost=3 * len(points),
            )  # fmt: skip
            return {
                "image": ridges,
                "gradient": units.restored(norm) if "gradient" in maps else norm,
            }

        return Stage(apply, halo=far + one, pad=far, buffers=8)


deriche_edges = public_function(DericheEdges)
