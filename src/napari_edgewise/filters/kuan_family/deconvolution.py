"""Restoration under the measured noise, on one tile.

It minimises the misfit to the data, weighed by the noise at each pixel, plus the image's roughness
along each line through a pixel. As in Kuan's filter, a line counts for less the more it varies
beside the noise, so edges and filaments are smoothed along their length only. The weights are
frozen for a few steps at a time. No step sums over the image, so tiles agree. The estimate is
left sharp and a little noisy, since a network corrects it (polish.py).

The numbers here are judged by ``scripts/benchmark deblur``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, neighbours
from ...engine.tile import Tile
from ...engine.windows import blur
from ...kernels import deconvolve
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from ...noise.model import NoiseModel
from .blur import Blur, blur_of
from .stand_in import Kernel

# Step n keeps n / (n + this) of the last one's move.
_DRAG = 2.0
# In pixels: the blur of the first estimate, and that under which dark specks are looked for.
_START_BLUR, _SPECK_BLUR = 1.0, 2.0
# What first differences count for beside second ones: where a line is judged, and in the penalty.
# There it grows with this power of the blur's width.
_JUDGED_SLOPE, _SLOPE, _SLOPE_POWER = 0.32, 0.53, 0.7
# In pixels: a line is judged over a Gaussian window this wide.
_WINDOW = 0.48
# A line's weight falls with this power of the roughness of all lines. A half is total variation.
# In a volume that would shrink spots and filaments to single voxels, unless the blur is wide. So
# there it runs between two values, over this range of the blur's width.
_POWERS, _POWER_WIDTHS = {2: (0.57, 0.57), 3: (0.35, 0.47)}, (1.2, 1.8)
# It also falls with this power of its own roughness beside theirs, which steers the smoothing.
_STEERING = 0.72
# It grows with this power of the smoothest line's share, or spots would sharpen before filaments.
_ROUNDNESS = 0.25
# A line is taken to be at least this share as rough as the mean of them.
_LEAST_SHARE = 0.025
# In variances of the noise: roughness under this is flat, in the first round and in the last. It
# starts high, or the first rounds would flatten what the later ones could have sharpened.
_FIRST_FLAT, _LAST_FLAT = 0.8, 0.005
# Bright places are smoothed less, by this power of the noise's variance, as they hold the detail.
_BRIGHT_POWER = -0.31
# The noise that a line is judged against is that of the estimate's level, and for this share that
# of the blurred level. Without the second, bright spots would shrink to single pixels.
_BLURRED_SHARE = 0.055
# In typical variances: no pixel counts as quieter, though photon noise vanishes in the dark.
_LEAST_VARIANCE = 0.02
# Steps grow with a pixel's light, as in Richardson-Lucy. This many sigmas more let dark ones move.
_DARK_STEP = 2.0
# The floor gives way where the smoothed image is this many of its sigmas under the background...
_SPECK_SIGMAS = 4.0
# ...by this many times the excess, since a dark speck is much deeper than it looks when blurred.
_SPECK_DEPTH = 20.0
# Two axes share diagonal lines if their voxel sizes are within this ratio.
_MOST_OBLONG = 2.0


def lines_of(geometry: Geometry) -> NDArray[np.int64]:
    """One (z, y, x) step for each line through a pixel: along the axes and their diagonals."""
    points = neighbours(geometry.adjacent)
    points = points[len(points) // 2 :]
    scales = [geometry.scales[point != 0] for point in points]
    return points[[len(s) < 3 and s.max() < _MOST_OBLONG * s.min() for s in scales]]


def _raised(values: Buffer, power: float) -> Buffer:
    deconvolve.raise_to(values, np.float32(power))
    return values


@dataclass(frozen=True)
class Problem:
    """What is the same for every tile. The first three are in image units.

    ``sigma`` is the noise's typical size, and ``grain`` how many times more of its variance a local
    mean keeps than if it were white. ``width`` is the blur's, beside a Gaussian of 2 px. Each of
    the ``rounds`` updates the weights, and then takes so many ``steps``.
    """

    noise: NoiseModel
    sigma: float
    background: float
    grain: float
    width: float
    smoothness: float
    rounds: int
    steps: int
    geometry: Geometry


@dataclass(frozen=True)
class Misfit:
    """The data less the blurred estimate, as ``scores`` in units of the noise's local ``sigma``."""

    scores: Buffer
    sigma: Buffer
    optics: Blur


class Deconvolution:
    """Variances are held as shares of the typical one, which keeps them within float32.

    The steps use the ``quick`` blur, and aim at the data less what the true PSF adds to that.
    Pixels that the tile filled in count for nothing. ``roughness`` is the mean of the lines'.
    """

    def __init__(
        self, tile: Tile, observed: Buffer, psf: Kernel, quick: Kernel, problem: Problem
    ) -> None:
        self.tile, self.observed, self.problem = tile, observed, problem
        self.optics = blur_of(tile, quick)
        self.exact = None if quick is psf else blur_of(tile, psf)
        self.target = observed if quick is psf else tile.empty()
        self.sigma = tile.units.scaled(problem.sigma)
        points = lines_of(problem.geometry)
        self.lines, self.lengths = tile.offsets(points), problem.geometry.squared_distances(points)
        self.slope = np.float32(_SLOPE * problem.width**_SLOPE_POWER)
        self.power = float(np.interp(problem.width, _POWER_WIDTHS, _POWERS[problem.geometry.ndim]))
        self.weights = tile.empty(len(points))
        self.blurred, self.forces, self.mobility = tile.empty(), tile.empty(), tile.empty()
        self.trust, self.floor = tile.empty(), self._floor()
        self.estimate = self._smoothed(observed, _START_BLUR, tile.empty())
        np.maximum(self.estimate, self.floor, out=self.estimate)
        self.probe, self.next_probe = tile.copy(self.estimate), tile.empty()
        self.roughness = tile.empty()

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

    def _variance(self, level: Buffer) -> Buffer:
        variance = local_sigma(self.tile, self.problem.noise, level) / self.sigma
        variance *= variance
        variance += np.float32(_LEAST_VARIANCE)
        return variance

    def _floor(self) -> Buffer:
        """The least value of each pixel. At the background, it leaves no room for dark rings."""
        tile, problem = self.tile, self.problem
        floor = tile.full(float(tile.units.level(problem.background)))
        if problem.background > 0:
            taps = problem.geometry.gaussian(_SPECK_BLUR)
            share = problem.grain * np.prod([np.sum(along**2) for along in taps])
            scatter = np.sqrt(self._variance(floor) * np.float32(share)) * self.sigma
            seen = self._smoothed(self.observed, _SPECK_BLUR, self.blurred)
            floor -= _SPECK_DEPTH * np.maximum(floor - _SPECK_SIGMAS * scatter - seen, 0)
        return np.maximum(floor, tile.units.level(0), out=floor)

    def _weigh_lines(self, variance: Buffer, flat: float) -> None:
        """Set the weights, and add their stiffness to ``mobility``."""
        problem, weights = self.problem, np.split(self.weights, len(self.lines))
        noise = variance * (self.sigma**2 * np.float32(problem.grain))
        mean = self.roughness
        mean.fill(0)
        for line, length, own in zip(self.lines, self.lengths.tolist(), weights, strict=True):
            rough = self.forces
            self._run(deconvolve.roughness, self.estimate, line, np.float32(_JUDGED_SLOPE), rough)
            self._smoothed(self.tile.mirror(rough), _WINDOW, own)
            own /= noise * length
            mean += own
        mean /= len(weights)
        smoothest = np.min(self.weights.reshape(len(weights), -1), axis=0, out=self.forces)
        least = mean * _LEAST_SHARE + flat
        mean += flat
        shared = _raised(variance, _BRIGHT_POWER - 1)
        shared *= _raised(mean.copy(), _STEERING - _ROUNDNESS)
        shared *= _raised(smoothest + least, _ROUNDNESS)
        for line, length, own in zip(self.lines, self.lengths.tolist(), weights, strict=True):
            own += least
            _raised(own, -self.power - _STEERING)
            own *= shared
            own *= problem.smoothness * problem.grain / len(weights) / length
            self._run(deconvolve.add_stiffness, own, line, self.slope, self.mobility)

    def _weigh_data(self) -> Buffer:
        """Set ``trust``, and ``mobility`` to the data's stiffness. Return the noise's variance."""
        blurred = self.optics.forward(self.tile.mirror(self.estimate), self.blurred)
        if self.exact:
            np.add(self.observed, blurred, out=self.target)
            self.target -= self.exact.forward(self.estimate, blurred)
        variance, dark = self._variance(blurred), self.sigma * np.float32(_DARK_STEP)
        self.where_seen(np.reciprocal(variance, out=self.trust))
        # De Pierro's bound on the data's curvature, which holds for any positive image.
        light = self.estimate - self.floor + dark
        spread = np.maximum(self.optics.forward(light, self.forces), dark / 2)
        self.optics.adjoint(spread * self.trust, self.mobility)
        np.maximum(self.mobility, 0, out=self.mobility)
        self.mobility /= light
        return variance

    def _reweigh(self, flat: float) -> None:
        """Freeze the weights at this estimate."""
        variance = self._weigh_data()
        variance *= np.float32(_BLURRED_SHARE)
        variance += self._variance(self.estimate) * np.float32(1 - _BLURRED_SHARE)
        self._weigh_lines(variance, flat)
        np.reciprocal(self.mobility, out=self.mobility)

    def _descend(self, done: int) -> None:
        """One round of steps, after so many others."""
        for count in range(done + 1, done + self.problem.steps + 1):
            misfit = self.optics.forward(self.probe, self.blurred)
            np.subtract(self.target, misfit, out=misfit)
            misfit *= self.trust
            self._run(
                deconvolve.descend, self.probe, self.optics.adjoint(misfit, self.forces),
                self.weights, self.lines, self.slope, self.mobility, self.floor,
                np.float32(count / (count + _DRAG)), self.estimate, self.next_probe,
            )  # fmt: skip
            self.probe, self.next_probe = self.tile.mirror(self.next_probe), self.probe

    @property
    def gain(self) -> Buffer:
        """Kuan's gain, with the roughness in units of the noise's variance as the signal."""
        return self.roughness / (self.roughness + 1)

    def solve(self) -> Buffer:
        rounds = self.problem.rounds
        for index, flat in enumerate(np.geomspace(_FIRST_FLAT, _LAST_FLAT, rounds).tolist()):
            self.tile.check(index / rounds)
            self._reweigh(flat)
            self._descend(index * self.problem.steps)
        return self.tile.mirror(self.estimate)

    def misfit(self) -> Misfit:
        """Of the estimate, under the true blur."""
        optics = self.exact or self.optics
        blurred = optics.forward(self.estimate, self.blurred)
        sigma = np.sqrt(self._variance(blurred), out=self.trust)
        sigma *= self.sigma
        np.subtract(self.observed, blurred, out=blurred)
        blurred /= sigma
        return Misfit(self.where_seen(blurred), sigma, optics)
