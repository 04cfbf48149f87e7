"""Restoration under the measured noise: its automatic settings, and its stage.

The numbers here are judged by ``scripts/benchmark deblur``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Reach, box_points
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.model import NoiseModel, correlation_at
from .blur import blur_buffers, blur_pad
from .border import margin_of, reach_of, with_margin
from .deconvolution import Deconvolution, Problem, lines_of
from .light import keeping_peaks, peak_radii
from .polish import polished
from .stand_in import stand_in

Kernel = NDArray[np.float64]

# The smoothness that suits a Gaussian blur of 2 px, in a plane and in a volume. A wider blur
# smooths by itself, so it falls with this power of the width.
_SMOOTHNESS, _WIDTH_POWER = {2: 0.092, 3: 0.07}, -0.8
# In a plane, the updates of the weights for each of the user's iterations, and the steps after
# each. The network replaces the last update.
_PLANE_ROUNDS, _PLANE_STEPS = 3, 9
# The same in a volume, whose blur is slower to undo. Its steps grow with the root of the blur's
# width, which counts within these bounds.
_VOLUME_ROUNDS, _VOLUME_STEPS, _VOLUME_WIDTHS = 2, 18, (0.5, 3.0)
# An image with no noise is given this share of its range, since the weights need some.
_LEAST_NOISE = 1e-4
# The background is read from the means of blocks of these sides, at these two quantiles.
_BLOCKS, _DARKEST, _DARK = {2: (1, 8, 8), 3: (4, 4, 4)}, 0.01, 0.15
# Noise alone parts those quantiles by up to this many of its sigmas. If they lie further apart
# there is no even background, and the estimate is lowered by the second number times the excess.
_EVEN_SIGMAS, _UNEVEN_FACTOR = 2.0, 3.0
# A fine pattern has even means too, but dips under them. So where the dark blocks vary by more than
# this many times the noise's variance, it is lowered by the second number times the excess's root.
_PATTERN_VARIANCE, _PATTERN_DEPTH = 1.6, 25.0
# With fewer blocks, their darkest says nothing.
_LEAST_BLOCKS = 16
# Noise is followed this many pixels along each axis to find its grain.
_GRAIN_REACH = 3
# A tile's halo is this many pixels, plus twice the distance that holds this share of the PSF's
# light along each axis, up to the last number. Light from further off is a haze that varies slowly.
_HALO, _HALO_LIGHT, _MOST_HALO = {2: 44, 3: 16}, 0.95, {2: 160, 3: 80}
# Across a volume's planes it stops here, which bounds the memory of a deep stack's tiles.
_MOST_HALO_PLANES = 40
# The network sees about this many pixels around, whatever their size.
_NETWORK_HALO = 56
# No window of the solver reaches further than this many pixels.
_PAD = 6
# Besides one for each line.
_BUFFERS = 22
# Those that the network adds. In a volume its own maps are a single plane's.
_NETWORK_BUFFERS = {2: 50, 3: 14}
# The smoothness goes with the square of the strength, and the noise told with this power of that.
_TOLD_POWER = 0.35
# It also grows with this power of the grain, as an estimate misses some of the slowest noise.
_CAUTION_POWER = 0.2


def _width(psf: Kernel, geometry: Geometry) -> float:
    """That of the Gaussian which averages as much noise away, beside one of 2 px."""
    pixels = 1 / float(np.sum(psf**2))
    return pixels ** (1 / geometry.ndim) / math.sqrt(4 * math.pi) / 2


def automatic_smoothness(psf: Kernel, geometry: Geometry) -> float:
    return _SMOOTHNESS[geometry.ndim] * _width(psf, geometry) ** _WIDTH_POWER


def _grain(noise: NoiseModel, geometry: Geometry) -> float:
    """How many times more variance a local mean keeps than if the noise were white."""
    lags = box_points(_GRAIN_REACH * geometry.adjacent)
    return max(float(correlation_at(noise, lags).sum()), 1.0)


def dark_scatter(noise: NoiseModel, geometry: Geometry) -> float:
    """The white noise whose local means scatter as this one's do where there is no light."""
    return math.sqrt(noise.variance(0) * _grain(noise, geometry))


def usable_noise(noise: NoiseModel, sample: Sample) -> NoiseModel:
    """The model, or a faint even noise if it has none."""
    if noise.sigma > 0:
        return noise
    low, high = sample.value_range
    return NoiseModel(sigma=_LEAST_NOISE * (high - low))


def even_background(sample: Sample, noise: NoiseModel) -> float:
    """A level that the image does not go under, such as a camera's offset; or 0."""
    crops, sides = sample.crops, np.array(_BLOCKS[sample.geometry.ndim])
    sides = np.minimum(sides, crops.shape[1:])
    counts = crops.shape[1:] // sides
    whole = crops[(slice(None), *map(slice, counts * sides))]
    blocks = whole.reshape(-1, *np.stack([counts, sides], axis=1).ravel())
    means = blocks.mean(axis=(2, 4, 6))
    if np.isfinite(means).sum() < _LEAST_BLOCKS:
        return 0.0
    darkest, dark = np.quantile(means[np.isfinite(means)], [_DARKEST, _DARK])
    variance = noise.variance(dark)
    scatter = np.sqrt(variance * _grain(noise, sample.geometry) / sides.prod())
    uneven = _UNEVEN_FACTOR * max(dark - darkest - _EVEN_SIGMAS * scatter, 0)
    inside = np.median(blocks.transpose(0, 1, 3, 5, 2, 4, 6)[means <= dark].var(axis=(1, 2, 3)))
    pattern = _PATTERN_DEPTH * math.sqrt(max(inside - _PATTERN_VARIANCE * variance, 0))
    return max(float(darkest - uneven - pattern), 0.0)


def _halo(psf: Kernel, geometry: Geometry, across: int) -> Reach:
    least = np.maximum(geometry.radii(_HALO[geometry.ndim]), _PAD * geometry.adjacent)
    halo = np.minimum(least + 2 * reach_of(psf, _HALO_LIGHT), _MOST_HALO[geometry.ndim])
    halo[across] = min(halo[across], _MOST_HALO_PLANES)
    return halo if geometry.ndim == 3 else np.maximum(halo, _NETWORK_HALO * geometry.adjacent)


def problem_of(
    psf: Kernel,
    noise: NoiseModel,
    geometry: Geometry,
    *,
    smoothness: float,
    background: float,
    iterations: int,
) -> Problem:
    width = _width(psf, geometry)
    rounds, steps = _PLANE_ROUNDS * iterations - 1, _PLANE_STEPS
    if geometry.ndim == 3:
        rounds = _VOLUME_ROUNDS * iterations
        steps = round(_VOLUME_STEPS * math.sqrt(np.clip(width, *_VOLUME_WIDTHS)))
    grain = _grain(noise, geometry)
    return Problem(
        noise, noise.sigma, background, grain, width, smoothness, rounds, steps, geometry
    )


def solver_pad(psf: Kernel, quick: Kernel, geometry: Geometry) -> Reach:
    pads = blur_pad(psf), blur_pad(quick), geometry.radii(_PAD), 2 * geometry.adjacent
    return np.max([*pads, *peak_radii(geometry)], 0)


def measured_stage(
    psf: Kernel, problem: Problem, across: int, is_mirrored: bool, weights: str
) -> Stage:
    """The solver, and then the network on the planes that are counted along ``across``."""
    geometry, quick, margin = problem.geometry, stand_in(psf), margin_of(psf)
    # The network follows the strength too, or it would undo what a lighter or heavier one asks for.
    told = (problem.smoothness / automatic_smoothness(psf, geometry)) ** _TOLD_POWER
    told *= problem.grain**_CAUTION_POWER

    def restore(tile: Tile, source: Buffer) -> dict[str, Buffer]:
        solver = Deconvolution(tile, source, psf, quick, problem)
        solver.solve()
        image = keeping_peaks(solver, polished(solver, psf, across, told, weights))
        return {"image": image, "gain": solver.gain}

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        return with_margin(tile, source, margin, is_mirrored, restore)

    halo = _halo(psf, geometry, across)
    buffers = _BUFFERS + len(lines_of(geometry)) + blur_buffers(psf, 3 * halo + 1)
    buffers += _NETWORK_BUFFERS[geometry.ndim]
    pad = solver_pad(psf, quick, geometry)
    return Stage(apply, halo, pad, buffers, exact=False, roomy=True, margin=margin)
