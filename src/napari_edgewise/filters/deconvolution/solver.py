"""What the solvers for planes and for volumes share: the data, the lower bound and the regulariser.

Both minimise the misfit to the data plus a penalty on the first and second differences along each
line through a pixel (the axes and their diagonals). The penalty is iteratively reweighted: as in
Kuan's filter, a line counts for less the more it varies beside the noise, so that edges and
filaments are smoothed along their length only. No step sums over the image, so tiles agree.

The numbers here are judged by ``scripts/benchmark deblur``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, box_points, neighbours
from ...engine.tile import Tile
from ...engine.windows import blur
from ...kernels import deconvolve
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, correlation_at
from .convolution import Kernel

# The regulariser's weight for a Gaussian blur of 2 px, in a plane and in a volume. A wider blur
# smooths by itself, so the weight falls with this power of the width.
_SMOOTHNESS, _WIDTH_POWER = {2: 0.092, 3: 0.07}, -0.8
# Nesterov's momentum: step n keeps n / (n + this) of the previous step's move.
_DRAG = 2.0
# In pixels: the blur of the first estimate, and the blur under which dark specks are looked for.
_START_BLUR, _SPECK_BLUR = 1.0, 2.0
# The weight of first differences relative to second ones: _MEASURED_SLOPE in a line's roughness,
# and _SLOPE in the penalty, where it grows with the blur's width to the power _SLOPE_POWER.
_MEASURED_SLOPE, _SLOPE, _SLOPE_POWER = 0.32, 0.53, 0.7
# In pixels: roughness is averaged over a Gaussian window this wide.
_WINDOW = 0.48
# A line's weight falls with this power of the mean roughness. A half would be total variation.
_POWER = 0.57
# It also falls with this power of its own roughness over the mean, which steers the smoothing.
_STEERING = 0.72
# It grows with this power of the smoothest line's roughness over the mean, in a plane and in a
# volume. Otherwise spots would sharpen before filaments do.
_ROUNDNESS = {2: 0.25, 3: 0.6}
# A line is taken to have at least this fraction of the mean roughness.
_LEAST_ROUGHNESS = 0.025
# Bright places hold the detail, so they are smoothed less, by this power of the noise's variance.
_BRIGHT_POWER = -0.31
# Roughness is compared with the noise at the estimate's level, mixed with this fraction of the
# noise at the blurred level. Without the second, bright spots would shrink to single pixels.
_BLURRED_FRACTION = 0.055
# No pixel has less than this fraction of the typical variance, though photon noise can vanish.
_LEAST_VARIANCE = 0.02
# The lower bound gives way where the smoothed image is this many sigmas under the background.
_SPECK_SIGMAS = 4.0
# It does so by this many times the excess, as a dark speck is much deeper than it looks blurred.
_SPECK_DEPTH = 20.0
# Two axes share diagonal lines if their voxel sizes are within this ratio.
_MOST_OBLONG = 2.0
# The noise's correlation is summed over this many pixels along each axis.
_CORRELATION_REACH = 3
# No window of a solver reaches further than this many pixels.
PAD = 6


def lines_of(geometry: Geometry) -> NDArray[np.int64]:
    """One (z, y, x) step for each line through a pixel: along the axes and their diagonals."""
    points = neighbours(geometry.adjacent)
    points = points[len(points) // 2 :]
    scales = [geometry.scales[point != 0] for point in points]
    return points[[len(s) < 3 and s.max() < _MOST_OBLONG * s.min() for s in scales]]


def correlation_area(noise: NoiseModel, geometry: Geometry) -> float:
    """How many times more variance a local mean keeps than if the noise were white."""
    lags = box_points(_CORRELATION_REACH * geometry.adjacent)
    return max(float(correlation_at(noise, lags).sum()), 1.0)


def width_of(psf: Kernel, geometry: Geometry) -> float:
    """The width of the Gaussian blur that averages as much noise away, in units of 2 px."""
    pixels = 1 / float(np.einsum("zyx,zyx", psf, psf))
    return pixels ** (1 / geometry.ndim) / math.sqrt(4 * math.pi) / 2


def automatic_smoothness(psf: Kernel, geometry: Geometry) -> float:
    return _SMOOTHNESS[geometry.ndim] * width_of(psf, geometry) ** _WIDTH_POWER


def _raised(values: Buffer, power: float) -> Buffer:
    deconvolve.raise_to(values, np.float32(power))
    return values


@dataclass(frozen=True)
class Problem:
    """What is the same for every tile. ``background`` and ``saturation`` are in image units."""

    psf: Kernel
    noise: NoiseModel
    geometry: Geometry
    background: float
    smoothness: float
    iterations: int
    saturation: float | None = None

    @cached_property
    def correlation_area(self) -> float:
        return correlation_area(self.noise, self.geometry)

    @cached_property
    def width(self) -> float:
        return width_of(self.psf, self.geometry)


class Solver:
    """Variances are held as fractions of the typical one, which keeps them within float32.

    ``floor`` is the lower bound of each pixel, and ``extrapolated`` the estimate plus its momentum.
    Pixels that the tile filled in count for nothing.
    """

    def __init__(self, tile: Tile, observed: Buffer, problem: Problem) -> None:
        self.tile, self.observed, self.problem = tile, observed, problem
        self.sigma = tile.units.scaled(problem.noise.sigma)
        # Saturated pixels are only known to be at least as bright as they look.
        top = problem.saturation
        self.saturated = np.flatnonzero([] if top is None else observed >= tile.units.level(top))
        points = lines_of(problem.geometry)
        self.lines, self.lengths = tile.offsets(points), problem.geometry.squared_distances(points)
        self.slope = np.float32(_SLOPE * problem.width**_SLOPE_POWER)
        self.weights, self.roughness = tile.full(0, len(points)), tile.full(0)
        self.blurred, self.descent, self.step_sizes = tile.empty(), tile.empty(), tile.empty()
        self.floor = self._floor()
        self.estimate = self._smoothed(observed, _START_BLUR, tile.empty())
        np.maximum(self.estimate, self.floor, out=self.estimate)
        self.extrapolated, self.next_extrapolated = tile.copy(self.estimate), tile.empty()

    def _run(self, kernel: Callable[..., None], *arguments: object) -> None:
        self.tile.run(kernel, self.tile.shape, *arguments, cost=4 * len(self.lines))

    def _smoothed(self, source: Buffer, sigma: float, target: Buffer) -> Buffer:
        taps = self.problem.geometry.gaussian(sigma)
        return blur(self.tile, source, taps, self.tile.shape, target)

    def where_seen(self, values: Buffer) -> Buffer:
        """Set to 0 where there is no data."""
        if self.tile.filled is not None:
            np.copyto(self.tile.view(values), 0, where=self.tile.filled)
        return self.tile.mirror(values)

    def residual(self, data: Buffer, blurred: Buffer) -> Buffer:
        """The data less ``blurred``, which it overwrites. It is never negative where saturated."""
        np.subtract(data, blurred, out=blurred)
        blurred[self.saturated] = np.maximum(blurred[self.saturated], 0)
        return blurred

    def unsaturated(self, blurred: Buffer) -> Buffer:
        """The data, with its saturated pixels raised to the blurred estimate."""
        if not self.saturated.size:
            return self.observed
        data = self.observed.copy()
        data[self.saturated] = np.maximum(data[self.saturated], blurred[self.saturated])
        return self.tile.mirror(data)

    def sigma_at(self, level: float) -> np.float32:
        noise = self.problem.noise
        return self.sigma * np.float32(
            math.sqrt(noise.variance(level) / noise.sigma**2 + _LEAST_VARIANCE)
        )

    def variance(self, level: Buffer) -> Buffer:
        variance = local_sigma(self.tile, self.problem.noise, level)
        variance /= self.sigma
        variance *= variance
        variance += np.float32(_LEAST_VARIANCE)
        return variance

    def _floor(self) -> Buffer:
        """The lower bound: the background, which prevents dark rings, but lower at dark specks."""
        tile, problem = self.tile, self.problem
        floor = tile.full(float(tile.units.level(problem.background)))
        if problem.background > 0:
            taps = problem.geometry.gaussian(_SPECK_BLUR)
            kept = problem.correlation_area * np.prod([np.sum(along**2) for along in taps])
            scatter = np.sqrt(self.variance(floor) * np.float32(kept)) * self.sigma
            seen = self._smoothed(self.observed, _SPECK_BLUR, self.blurred)
            floor -= _SPECK_DEPTH * np.maximum(floor - _SPECK_SIGMAS * scatter - seen, 0)
        return np.maximum(floor, tile.units.level(0), out=floor)

    def reweigh(
        self, variance: Buffer, flat: float, stiffness: Buffer, scale: Buffer | float = 1.0
    ) -> None:
        """Set the lines' weights, times ``scale``, and add a bound on their curvature.

        ``variance`` is the noise's at the blurred estimate, and is overwritten. Roughness under
        ``flat`` times the noise's variance counts as none.
        """
        problem, weights = self.problem, np.split(self.weights, len(self.lines))
        variance *= np.float32(_BLURRED_FRACTION)
        variance += self.variance(self.estimate) * np.float32(1 - _BLURRED_FRACTION)
        noise = variance * (self.sigma**2 * np.float32(problem.correlation_area))
        mean, rough = self.roughness, self.descent
        mean.fill(0)
        for line, length, own in zip(self.lines, self.lengths.tolist(), weights, strict=True):
            self._run(deconvolve.roughness, self.estimate, line, np.float32(_MEASURED_SLOPE), rough)
            self._smoothed(self.tile.mirror(rough), _WINDOW, own)
            own /= noise * length
            mean += own
        mean /= len(weights)
        smoothest = np.min(self.weights.reshape(len(weights), -1), axis=0, out=self.descent)
        least = np.add(mean * _LEAST_ROUGHNESS, flat, out=noise)
        shared = _raised(variance, _BRIGHT_POWER - 1)
        roundness = _ROUNDNESS[problem.geometry.ndim]
        shared *= _raised(mean + flat, _STEERING - roundness)
        shared *= _raised(smoothest + least, roundness)
        shared *= scale
        for line, length, own in zip(self.lines, self.lengths.tolist(), weights, strict=True):
            own += least
            _raised(own, -_POWER - _STEERING)
            own *= shared
            own *= problem.smoothness * problem.correlation_area / len(weights) / length
            self._run(deconvolve.add_stiffness, own, line, self.slope, stiffness)

    def step(self, count: int) -> None:
        """Move by ``step_sizes`` times the data's ``descent`` less the penalty's gradient."""
        self._run(
            deconvolve.descend, self.extrapolated, self.descent, self.weights, self.lines,
            self.slope, self.step_sizes, self.floor, np.float32(count / (count + _DRAG)),
            self.estimate, self.next_extrapolated,
        )  # fmt: skip
        self.extrapolated, self.next_extrapolated = (
            self.tile.mirror(self.next_extrapolated),
            self.extrapolated,
        )

    @property
    def gain(self) -> Buffer:
        """Kuan's gain, with the roughness in units of the noise's variance as the signal."""
        return self.roughness / (self.roughness + 1)
