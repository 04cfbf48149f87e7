"""What the differences between a movie's frames tell of its noise.

They hold none of the detail that stands still, and so show the noise more surely than one frame.
The numbers here are judged by `scripts/benchmark time_lapse`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.geometry import Geometry, Taps, box_points, taps_reach
from ..engine.layout import Layout, Region
from ..engine.survey import Survey, spread
from .blocks import NORMAL_MEDIAN, Floats
from .estimate import measure
from .model import NoiseModel, changed, correlation_at, is_grainy
from .patterns.remove import Patterns
from .uneven.follow import region_scales

# The Gaussian blurs, in pixels, after which frames are compared: of a spot's width and a cell's.
WIDTHS = (1.2, 4.0)

# The mean over time gives the level for the noise's law after a blur this wide.
_LEVEL_WIDTH = 2.0
# So many of the sample's crops are read again in the frames around them.
_CROPS = 4
# The side of the blocks that are judged, and the flattest share of them, which motion hardly moves.
_BLOCK, _FLAT_SHARE = 16, 0.3
_LEAST_BLOCKS = 12
# Real detectors are noisier after those blurs than their grain implies. More than this many times
# the variance is taken for changes of the scene.
_MOST_EXCESS = (2.0, 3.0)
# The law from single frames stays unless that from differences is this many times off in variance.
_CLEARLY_OTHER = 1.25
# Above this ratio, the differences hold motion, or the single frames were smoothed.
_MOST_RAISED = 4.0
# Two frames have noise in common if its share of the variance is over the first number, plus the
# second over the root of the pixels counted.
_LEAST_SHARED, _CHANCE = 0.05, 10.0
# Frames are no separate exposures if all of them share more than the first number, or neighbours
# share the second number more than distant ones: they were repeated, or averaged already.
_MOST_STEADY, _MOST_LINGERING = 0.9, 0.2
# Frames this far apart are compared for a pattern, so that the scene has had time to move.
_APART = 8
# A pattern is as strong in coarse detail as in fine. Texture is over this many times stronger.
_WHITE_WITHIN = 2.0


@dataclass(frozen=True)
class FrameNoise:
    """``blurred`` is the sigma that changes from frame to frame after each of the `WIDTHS`.

    It is given as a share of a pixel's. ``steady`` is the share of the variance that is the same in
    every frame: a camera's fixed pattern. ``copied`` frames share their noise, and cannot help.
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


def noise_through(taps: Taps, noise: NoiseModel) -> float:
    """The share of the noise's standard deviation that a blur leaves."""
    overlaps = np.einsum("z,y,x->zyx", *(np.correlate(each, each, "full") for each in taps))
    variance = overlaps.ravel() @ correlation_at(noise, box_points(2 * taps_reach(taps)))
    return float(np.sqrt(max(variance, overlaps.max())))


def measure_over_time(
    survey: Survey, noise: NoiseModel, patterns: Patterns, may_replace: bool
) -> tuple[NoiseModel, FrameNoise]:
    """``noise`` is that of single frames. If it ``may_replace`` it, the first result is surer."""
    key = "over time", noise, patterns, may_replace
    return survey.remember(key, lambda: _measure(survey, noise, patterns, may_replace))


def _measure(
    survey: Survey, noise: NoiseModel, patterns: Patterns, may_replace: bool
) -> tuple[NoiseModel, FrameNoise]:
    from scipy.ndimage import gaussian_filter

    def blur(planes: Floats, width: float) -> Floats:
        return gaussian_filter(planes, (0, width, width), mode="mirror", truncate=3)

    def implied(model: NoiseModel) -> Floats:
        return np.array([noise_through(Geometry((1.0, 1.0)).gaussian(w), model) for w in WIDTHS])

    (first, second, third, far), scales = _frames(survey, noise, patterns)
    if survey.layout.shape[survey.layout.time_axis or 0] == 2:
        third = first
        level, change = (first + second) / 2, (first - second) / np.sqrt(2)
    else:  # a second difference also cancels what changes at a steady pace
        level, change = (first + second + third) / 3, (first - 2 * second + third) / np.sqrt(6)
    level, change = blur(level, _LEVEL_WIDTH), change / scales

    sigma = _sigmas(noise, level)
    flat = _flat_blocks(level / sigma, change)
    if noise.sigma > 0 and not np.nansum(np.abs(change)):
        return noise, FrameNoise(copied=True)
    if noise.sigma == 0 or flat.sum() < _LEAST_BLOCKS:
        return noise, FrameNoise(tuple(implied(noise).round(4).tolist()))

    def typical(values: Floats) -> float:
        """Their mean over the flat blocks, but for the few where something happened."""
        means = np.sort(_block_means(values)[flat])
        return float(np.nanmean(means[len(means) // 10 : len(means) - len(means) // 10]))

    def shared(own: Floats, other: Floats) -> float:
        """The share of the variance that two frames have in common, if it is white as noise is."""
        own, other = (frame / (scales * sigma) for frame in (own, other))
        fine, coarse = (
            _covariance(*(_blocks(_detail(each, step))[flat] for each in (own, other)))
            for step in (1, 2)
        )
        is_white = coarse < _WHITE_WITHIN * fine and not is_grainy(noise)
        chance = _CHANCE / (_BLOCK * np.sqrt(flat.sum()))
        return fine if is_white and fine > _LEAST_SHARED + chance else 0.0

    steady = shared(first, far)
    if (
        steady > _MOST_STEADY
        or (shared(first, second) + shared(second, third)) / 2 - steady > _MOST_LINGERING
    ):
        return noise, FrameNoise(copied=True)
    ratio = typical((change / sigma) ** 2) + steady
    variation = noise.variation
    if may_replace and not (steady or variation.enlargement or variation.grains):
        is_other = not 1 / _CLEARLY_OTHER < ratio < _CLEARLY_OTHER
        if is_other and ratio < _MOST_RAISED:
            noise = _refitted(level + change, noise)
            sigma = _sigmas(noise, level)
    # A flicker of the whole frame is no noise.
    even = change / sigma
    even -= np.ma.masked_invalid(even).clip(-3, 3).mean((1, 2), keepdims=True).filled(0)
    seen = [typical(blur(even, width) ** 2) for width in WIDTHS]
    expected = implied(noise) ** 2 * (1 - steady)
    blurred = np.sqrt(np.clip(seen, expected, expected * _MOST_EXCESS))
    return noise, FrameNoise(tuple(blurred.round(4).tolist()), round(steady, 3))


def _sigmas(noise: NoiseModel, level: Floats) -> Floats:
    """Never quite 0, even where no photon fell."""
    return np.sqrt(noise.variance(level)) + 0.01 * noise.sigma


def _frames(survey: Survey, noise: NoiseModel, patterns: Patterns) -> tuple[Floats, Floats]:
    """Planes of three frames in a row and of a distant one, and the noise's scale on the second."""
    layout, time = survey.layout, survey.layout.time_axis
    assert time is not None
    last = layout.shape[time] - 1

    def at(region: Region, frame: int) -> Region:
        return (*region[:time], slice(frame, frame + 1), *region[time + 1 :])

    def frames_of(region: Region) -> list[Region]:
        start = min(region[time].start, max(last - 2, 0))
        ends = min(start + _APART, last), max(start - _APART, 0)
        far = max(ends, key=lambda end: abs(end - start))
        return [at(region, frame) for frame in (start, start + 1, min(start + 2, last), far)]

    count = max(_CROPS, _CROPS * (1 << 15) // survey.crops[0].size)
    picked = [frames_of(survey.regions[index]) for index in spread(len(survey.regions), count)]
    # Near the movie's end, several crops lead to the same frames, which must count only once.
    runs = [run for index, run in enumerate(picked) if run not in picked[:index]]
    crops = survey.read([run[place] for place in range(4) for run in runs])
    if patterns:
        crops = survey.run(patterns.before(None), crops)
    scales = [region_scales(layout, run[1], noise.variation) for run in runs]
    plane = crops.shape[2:]
    return crops.reshape(4, -1, *plane), np.reshape(scales, (-1, *plane))


def _blocks(planes: Floats) -> Floats:
    """As (block, pixel)."""
    count, rows, columns = len(planes), *(side // _BLOCK for side in planes.shape[1:])
    whole = planes[:, : rows * _BLOCK, : columns * _BLOCK]
    return whole.reshape(count, rows, _BLOCK, columns, _BLOCK).swapaxes(2, 3).reshape(-1, _BLOCK**2)


def _block_means(planes: Floats) -> Floats:
    return _blocks(planes).mean(axis=1)


def _covariance(first: Floats, second: Floats) -> float:
    """From medians, which the few pixels on an edge hardly move."""
    known = np.isfinite(first + second)
    both, apart = (np.abs(first + sign * second)[known] for sign in (1, -1))
    if not both.size:
        return 0.0
    return float(np.median(both) ** 2 - np.median(apart) ** 2) / (2 * NORMAL_MEDIAN) ** 2


def _flat_blocks(level: Floats, change: Floats) -> np.ndarray:
    """They are ranked by the mean over time, whose noise has nothing to do with the change's."""
    if min(level.shape[1:]) < _BLOCK:
        return np.zeros(0, bool)
    slopes = _block_means(np.hypot(*np.gradient(level, axis=(1, 2))) ** 2)
    usable = np.isfinite(slopes) & (_block_means(change**2) > 0)
    if not usable.any():
        return usable
    share = min(max(_FLAT_SHARE, 2 * _LEAST_BLOCKS / usable.sum()), 1)
    return usable & (slopes <= np.quantile(slopes[usable], share))


def _detail(planes: Floats, step: int) -> Floats:
    """Second differences along both axes, of pixels ``step`` apart. White noise keeps its sigma."""
    values = np.pad(planes, ((0, 0), (step, step), (step, step)), constant_values=np.nan)
    values = values[:, : -2 * step] - 2 * values[:, step:-step] + values[:, 2 * step :]
    return (values[..., : -2 * step] - 2 * values[..., step:-step] + values[..., 2 * step :]) / 6


def _refitted(planes: Floats, noise: NoiseModel) -> NoiseModel:
    """The law and the grain of planes that hold the noise, on a blur of the picture."""
    found = measure(Survey(planes, Layout.of(planes.shape, (1, 2)), 0)).model
    if found.sigma == 0 or found.variation.enlargement:
        return noise
    correlation = (*noise.correlation[:-2], *found.correlation)
    return changed(found, correlation=correlation, variation=noise.variation)
