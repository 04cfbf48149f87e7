"""What the differences between a movie's frames tell of its noise.

They hold none of the detail that stands still, and so show the noise more surely than one frame.
The numbers here are judged by `scripts/benchmark time_lapse`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.geometry import Geometry
from ..engine.mosaic import Mosaic, spread, windows_in
from ..engine.sample import Sample
from ..engine.tile import Stage
from .estimate import measured_with
from .flatten import region_scales
from .model import NoiseModel, is_correlated
from .propagation import noise_through
from .readings import Reading, read_plane
from .statistics import NORMAL_MEDIAN, Floats, block_means

# The Gaussian blurs, in pixels, after which frames are compared: of a spot's width and a cell's.
WIDTHS = (1.2, 4.0)

# The level for the variance function is the frames' mean, after a blur this many pixels wide.
_LEVEL_WIDTH = 2.0
# About _PIXELS pixels are compared with the frames around them, in windows of side _WINDOW.
_PIXELS, _WINDOW = 1 << 17, 128
# Blocks of side _BLOCK are compared. Only the flattest _FLAT_FRACTION is used, as motion hardly
# changes those.
_BLOCK, _FLAT_FRACTION = 16, 0.3
_LEAST_BLOCKS = 12
# After the blurs of WIDTHS, real detectors are noisier than their spatial correlation implies. The
# variance is capped at these multiples of the implied one, as more is likely a change of the scene.
_MOST_EXCESS = (2.0, 3.0)
# Two frames have noise in common if their covariance, over the variance, exceeds
# _LEAST_SHARED + _CHANCE / sqrt(pixels counted).
_LEAST_SHARED, _CHANCE = 0.05, 10.0
# Frames count as copied (repeated, or averaged already) if even distant ones share over the
# fraction _MOST_STEADY of their variance, or if neighbours share _MOST_CARRIED_OVER more than that.
_MOST_STEADY, _MOST_CARRIED_OVER = 0.9, 0.2
# Frames this far apart are compared for a pattern, so that the scene has had time to move.
_APART = 8
# A fixed pattern is white noise, as strong at coarse scales as at fine ones. What frames share is
# taken for the specimen's texture if it is over this many times stronger at the coarser scale.
_WHITE_WITHIN = 2.0


@dataclass(frozen=True)
class FrameNoise:
    """How the noise differs from frame to frame.

    ``blurred`` is the sigma that changes between frames after a blur of each of the `WIDTHS`, as a
    fraction of a pixel's sigma. ``steady`` is the fraction of the variance that is the same in
    every frame: a camera's fixed pattern. ``copied`` frames have the same noise, so merging cannot
    help.
    """

    blurred: tuple[float, float] = (0.235, 0.0705)  # that of white noise
    steady: float = 0.0
    copied: bool = False

    def to_data(self) -> dict[str, Any]:
        return {"blurred": list(self.blurred), "steady": self.steady, "copied": self.copied}

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> "FrameNoise":
        try:
            given = cls(**data)
            fine, wide = map(float, given.blurred)
            if 1e-6 < fine < 100 and 1e-6 < wide < 100 and 0 <= float(given.steady) < 1:
                return cls((fine, wide), float(given.steady), given.copied is True)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"frame_noise must be as a result's params have it, not {data!r:.60}.")


def measure_over_time(
    sample: Sample, noise: NoiseModel, cleaning: Stage | None, may_refit: bool
) -> tuple[NoiseModel, FrameNoise]:
    """Measure how the noise differs between frames. ``noise`` was measured on single frames.

    ``cleaning`` first takes out any stripes and pickup. With ``may_refit``, the model is fitted
    again, with the differences between frames as further observations.
    """
    found = _compare_frames(sample, noise, cleaning)
    if not may_refit or found.copied or not noise.sigma:
        return noise, found

    def observe(mosaic: Mosaic, pixels: Floats, single: Reading) -> Reading | None:
        others = sample.source.read_planes(_run_of(mosaic, single.plane)[1:3], mosaic.windows)
        change = read_plane(single.plane, _change(pixels, *others), mosaic.has_seams)
        if change is None:
            return None
        # The fixed pattern (the fraction `steady`) cancels in a difference, so it is added back.
        log_variance = change.blocks.log_variance - np.log1p(-found.steady)
        return single.observed(log_variance, change.blocks.weight, change.whole.correlation)

    noise = measured_with(sample, observe).model
    return noise, _compare_frames(sample, noise, cleaning)


def _run_of(mosaic: Mosaic, plane: int) -> list[int]:
    """A plane, and the same one in the two nearest frames and in a distant frame."""
    time, shape = mosaic.layout.time_axis or 0, mosaic.layout.shape
    stride = math.prod(shape[axis] for axis in mosaic.stack[mosaic.stack.index(time) + 1 :])
    now = plane // stride % shape[time]
    steps = sorted(range(max(-_APART, -now), min(_APART + 1, shape[time] - now)), key=abs)
    return [plane + stride * step for step in (0, steps[1], steps[:3][-1], steps[-1])]


def _change(own: Floats, near: Floats, other: Floats) -> Floats:
    """A difference between frames, scaled to the variance of one frame's noise."""
    is_pair = np.array_equal(near, other, equal_nan=True)
    return (own - (near + other) / 2) / np.sqrt(2 if is_pair else 1.5)


def _compare_frames(sample: Sample, noise: NoiseModel, cleaning: Stage | None) -> FrameNoise:
    from scipy.ndimage import gaussian_filter

    def blur(planes: Floats, width: float) -> Floats:
        """Blur the pixels that are present. Missing ones stay missing."""
        present = ~np.isnan(planes)
        both = np.array([np.nan_to_num(planes), present])
        sums, weights = gaussian_filter(both, width, mode="mirror", truncate=3, axes=(2, 3))
        return np.where(present, sums / weights, np.nan)

    def implied(model: NoiseModel) -> Floats:
        return np.array([noise_through(Geometry((1.0, 1.0)).gaussian(w), model) for w in WIDTHS])

    (own, near, other, far), scales = _frames(sample, noise, cleaning)
    level, change = blur((own + near + other) / 3, _LEVEL_WIDTH), _change(own, near, other) / scales
    sigma = _sigmas(noise, level)
    if noise.sigma > 0 and not np.nansum(np.abs(change)):
        return FrameNoise(copied=True)
    flat = _flat_blocks((level - noise.offset) / sigma, change)
    if noise.sigma == 0 or flat.sum() < _LEAST_BLOCKS:
        return FrameNoise(tuple(implied(noise).round(4).tolist()))

    def typical(values: Floats) -> float:
        """The mean over the flat blocks, without the highest and lowest tenth of them."""
        means = np.sort(block_means(values, _BLOCK)[flat])
        return float(np.mean(means[len(means) // 10 : len(means) - len(means) // 10]))

    def shared(*pair: Floats) -> float:
        """The fraction of the variance that two frames have in common, if that part is white."""
        # The level is subtracted first. Else dividing by a varying sigma would turn it into detail.
        scaled = [(frame - level) / (scales * sigma) for frame in pair]
        fine, coarse = (
            _covariance(*(_blocks(_detail(each, step))[flat] for each in scaled)) for step in (1, 2)
        )
        is_white = coarse < _WHITE_WITHIN * fine and not is_correlated(noise)
        chance = _CHANCE / (_BLOCK * np.sqrt(flat.sum()))
        return fine if is_white and fine > _LEAST_SHARED + chance else 0.0

    # What even distant frames share is the camera's fixed pattern.
    steady = shared(own, far)
    if (
        steady > _MOST_STEADY
        or max(shared(own, near), shared(own, other)) - steady > _MOST_CARRIED_OVER
    ):
        return FrameNoise(copied=True)
    # A flicker of the whole frame is not noise, so each frame's mean change is subtracted.
    relative = change / sigma
    relative -= np.ma.masked_invalid(relative).clip(-3, 3).mean((1, 2), keepdims=True).filled(0)
    seen = [typical(blur(relative, width) ** 2) for width in WIDTHS]
    expected = implied(noise) ** 2 * (1 - steady)
    blurred = np.sqrt(np.clip(seen, expected, expected * _MOST_EXCESS))
    return FrameNoise(tuple(blurred.round(4).tolist()), round(steady, 3))


def _sigmas(noise: NoiseModel, level: Floats) -> Floats:
    """The noise's sigma at each level. It is kept above 0, so that it can be divided by."""
    return np.sqrt(noise.variance(level)) + 0.01 * noise.sigma


def _frames(sample: Sample, noise: NoiseModel, cleaning: Stage | None) -> tuple[Floats, Floats]:
    """Windows in the four frames of `_run_of`, and the noise's scale on the first."""
    mosaic = sample.mosaic
    windows = [windows_in(sample.box[axis], 2, _WINDOW) for axis in mosaic.axes]
    area = math.prod(sum(each.stop - each.start for each in side) for side in windows)
    picked = spread(len(mosaic.planes), max(_PIXELS // area, 2))
    runs = np.transpose([_run_of(mosaic, mosaic.planes[index]) for index in picked])
    regions = mosaic.regions(runs.ravel().tolist(), windows)
    crops = sample.run(cleaning, sample.read(regions)) if cleaning else sample.read(regions)
    scales = [region_scales(sample.layout, r, noise.variation) for r in regions[: len(crops) // 4]]
    crops, scale = (np.squeeze(each, 1 + mosaic.depth) for each in (crops, scales))
    return crops.reshape(4, *scale.shape), scale


def _blocks(planes: Floats) -> Floats:
    """As (plane, row of blocks, column of blocks, y, x)."""
    count, rows, columns = len(planes), *(side // _BLOCK for side in planes.shape[1:])
    whole = planes[:, : rows * _BLOCK, : columns * _BLOCK]
    return whole.reshape(count, rows, _BLOCK, columns, _BLOCK).swapaxes(2, 3)


def _covariance(first: Floats, second: Floats) -> float:
    """A robust covariance from medians, which the few pixels on an edge hardly move."""
    known = np.isfinite(first + second)
    both, apart = (np.abs(first + sign * second)[known] for sign in (1, -1))
    if not both.size:
        return 0.0
    return float(np.median(both) ** 2 - np.median(apart) ** 2) / (2 * NORMAL_MEDIAN) ** 2


def _flat_blocks(level: Floats, change: Floats) -> np.ndarray:
    """Mark the flattest blocks of ``level``, whose noise is independent of that of ``change``."""
    if min(level.shape[1:]) < _BLOCK:
        return np.zeros(0, bool)
    slopes = block_means(np.hypot(*np.gradient(level, axis=(1, 2))) ** 2, _BLOCK)
    usable = np.isfinite(slopes) & (block_means(change**2, _BLOCK) > 0)
    if not usable.any():
        return usable
    fraction = min(max(_FLAT_FRACTION, 2 * _LEAST_BLOCKS / usable.sum()), 1)
    return usable & (slopes <= np.quantile(slopes[usable], fraction))


def _detail(planes: Floats, step: int) -> Floats:
    """Second differences along both axes, of pixels ``step`` apart. White noise keeps its sigma."""
    values = np.pad(planes, ((0, 0), (step, step), (step, step)), constant_values=np.nan)
    values = values[:, : -2 * step] - 2 * values[:, step:-step] + values[:, 2 * step :]
    return (values[..., : -2 * step] - 2 * values[..., step:-step] + values[..., 2 * step :]) / 6
