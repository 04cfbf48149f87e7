"""Restoration under the measured noise: its automatic settings, and its stage.

The numbers here are judged by ``scripts/benchmark deblur``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Reach, box_points
from ...engine.survey import Survey
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.model import NoiseModel, correlation_at
from .blur import blur_buffers, blur_pad
from .deconvolution import Deconvolution, Problem, lines_of
from .light import keeping_peaks
from .polish import POLISH_PAD, polished
from .stand_in import stand_in

Kernel = NDArray[np.float64]

# The smoothness that suits a Gaussian blur of 2 px, in a plane and in a volume. A wider blur
# smooths by itself, so it falls with this power of the width.
_SMOOTHNESS, _WIDTH_POWER = {2: 0.092, 3: 0.125}, -0.8
# Updates of the weights for each of the user's iterations. In a plane, the last is the refit.
_ROUNDS = 3
# An image with no noise is given this share of its range, since the weights need some.
_LEAST_NOISE = 1e-4
# The background is read from the means of blocks of these sides, at these two quantiles.
_BLOCKS, _DARKEST, _DARK = {2: (1, 8, 8), 3: (4, 4, 4)}, 0.01, 0.15
# Noise alone parts those quantiles by up to this many of its sigmas. If they lie further apart
# there is no even background, and the estimate is lowered by the second number times the excess.
_EVEN_SIGMAS, _UNEVEN_FACTOR = 2.0, 3.0
# With fewer blocks, their darkest says nothing.
_LEAST_BLOCKS = 16
# Noise is followed this many pixels along each axis to find its grain.
_GRAIN_REACH = 3
# A tile's halo is this many pixels, plus twice the distance that holds this share of the PSF's
# light along each axis, up to the last number. Light from further off is a haze that varies slowly.
_HALO, _HALO_LIGHT, _MOST_HALO = {2: 44, 3: 16}, 0.95, {2: 160, 3: 40}
# The network sees about this many pixels around, whatever their size.
_NETWORK_HALO = 56
# No window of the solver reaches further than this many pixels.
_PAD = 6
# Besides one for each line.
_BUFFERS = 18
# Those that the network adds.
_NETWORK_BUFFERS = 40
# The smoothness goes with the square of the strength, and the noise told with this power of that.
_TOLD_POWER = 0.35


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


def usable_noise(noise: NoiseModel, survey: Survey) -> NoiseModel:
    """The model, or a faint even noise if it has none."""
    if noise.sigma > 0:
        return noise
    low, high = survey.value_range
    return NoiseModel(sigma=_LEAST_NOISE * (high - low))


def even_background(survey: Survey, noise: NoiseModel) -> float:
    """A level that the image does not go under, such as a camera's offset; or 0."""
    crops, sides = survey.crops, np.array(_BLOCKS[survey.geometry.ndim])
    sides = np.minimum(sides, crops.shape[1:])
    counts = crops.shape[1:] // sides
    whole = crops[(slice(None), *map(slice, counts * sides))]
    means = whole.reshape(-1, *np.stack([counts, sides], axis=1).ravel()).mean(axis=(2, 4, 6))
    means = means[~np.isnan(means)]
    if means.size < _LEAST_BLOCKS:
        return 0.0
    darkest, dark = np.quantile(means, [_DARKEST, _DARK])
    scatter = np.sqrt(noise.variance(dark) * _grain(noise, survey.geometry) / sides.prod())
    return max(
        float(darkest - _UNEVEN_FACTOR * max(dark - darkest - _EVEN_SIGMAS * scatter, 0)), 0.0
    )


def _halo(psf: Kernel, geometry: Geometry) -> Reach:
    reach = []
    for others in (1, 2), (0, 2), (0, 1):
        along = psf.sum(axis=others)
        distances = np.abs(np.arange(len(along)) - len(along) // 2)
        reach.append(np.searchsorted(np.bincount(distances, along).cumsum(), _HALO_LIGHT))
    least = np.maximum(geometry.radii(_HALO[geometry.ndim]), _PAD * geometry.adjacent)
    halo = np.minimum(least + 2 * np.array(reach), _MOST_HALO[geometry.ndim])
    return halo if geometry.ndim == 3 else np.maximum(halo, _NETWORK_HALO * geometry.adjacent)


def _moved(buffer: Buffer, source: Tile, target: Tile) -> Buffer:
    copy = target.full(0)
    target.view(copy)[...] = source.view(buffer)
    return target.mirror(copy)


def measured_stage(
    psf: Kernel,
    noise: NoiseModel,
    geometry: Geometry,
    *,
    smoothness: float,
    background: float,
    iterations: int,
) -> Stage:
    problem = Problem(
        noise, noise.sigma, background, _grain(noise, geometry), _width(psf, geometry),
        smoothness, _ROUNDS * iterations - (geometry.ndim == 2), geometry,
    )  # fmt: skip
    quick = stand_in(psf)
    # The network follows the strength too, or it would undo what a lighter or heavier one asks for.
    told = np.float32((smoothness / automatic_smoothness(psf, geometry)) ** _TOLD_POWER)

    def restore_volume(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        solver = Deconvolution(tile, source, psf, quick, problem)
        return {"image": solver.solve(), "gain": solver.gain}

    def restore_plane(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        # The solver mirrors its buffers hundreds of times, so it does without the network's pad.
        slim = tile.child(tile.shape, tile.core, tile.origin, pad)
        solver = Deconvolution(slim, _moved(source, tile, slim), psf, quick, problem)
        solver.solve()
        rough, raised = (_moved(each, slim, tile) for each in solver.unsmoothed())
        image = solver.refit(_moved(polished(tile, rough, noise, told * raised), tile, slim))
        return {"image": _moved(image, slim, tile), "gain": _moved(solver.gain, slim, tile)}

    halo = _halo(psf, geometry)
    pad = np.max([blur_pad(psf), blur_pad(quick), geometry.radii(_PAD), 2 * geometry.adjacent], 0)
    buffers = _BUFFERS + len(lines_of(geometry)) + blur_buffers(psf, 3 * halo + 1)
    if geometry.ndim == 3:
        return Stage(restore_volume, halo, pad, buffers, exact=False, roomy=True)
    wide = np.maximum(pad, POLISH_PAD)
    stage = Stage(restore_plane, halo, wide, buffers + _NETWORK_BUFFERS, exact=False, roomy=True)
    return keeping_peaks(stage, psf, geometry, noise)
