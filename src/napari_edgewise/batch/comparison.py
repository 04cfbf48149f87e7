"""A result beside its input: the figures and the thumbnails of the report."""

import io
import math
from dataclasses import dataclass

import numpy as np
from PIL import Image

from ..engine.job import read
from ..engine.mosaic import spread, windows_in
from ..files import Picture, arrays
from ..files.arrays import Array
from ..noise.statistics import Floats, block_means
from .recipe import Step

# A larger channel is judged on a few planes, cut to about this many pixels in all.
MOST_PIXELS = 1 << 23
_SAMPLED_PLANES = 8
# The remaining noise is measured in squares of _BLOCK pixels a side, in a crop of _WINDOW a side.
_BLOCK, _WINDOW = 16, 256
# This fraction of the squares, those whose variance fell most, count as flat. Their median is used.
_FLAT_FRACTION = 0.4
# The thumbnails' black and white cut off this fraction of the input's pixels at each end.
_CLIPPED = 0.002
# High enough to keep the look of the noise.
_JPEG_QUALITY = 90


@dataclass(frozen=True)
class Comparison:
    """One channel before and after. ``mean_after`` and ``noise_left`` are ``None`` for a map.

    ``noise_left`` is a fraction of the input's noise. ``thumbnails`` is a JPEG of the input, the
    result and the residual side by side, in which ``limits`` are black and white.
    """

    channel_name: str
    mean_before: float
    mean_after: float | None
    noise_left: float | None
    saturated: float
    limits: tuple[float, float]
    thumbnails: bytes


def _in_standard_order(picture: Picture) -> tuple[Array, list[int]]:
    """Sort the axes as TCSZYX and drop those of length 1, since formats differ in both."""
    shape, letters = picture.data.shape, picture.axes
    kept = [axis for axis, n in enumerate(shape) if n > 1 or letters[axis] in picture.plane]
    order = sorted(kept, key=lambda axis: "TCSZYX".find(letters[axis]))
    return arrays.view(picture.data, order), order


def _planes(data: Array, channel_axis: int | None, channel: int) -> Floats:
    """One channel as (plane, y, x): all of it, or a sample if it is large."""
    region = [slice(0, length) for length in data.shape]
    if channel_axis is not None:
        region[channel_axis] = slice(channel, channel + 1)
    *stack, rows, columns = (axis for axis in range(data.ndim) if axis != channel_axis)
    lengths = [data.shape[axis] for axis in stack]
    if math.prod(lengths) * data.shape[rows] * data.shape[columns] <= MOST_PIXELS:
        return read(data, tuple(region)).reshape(-1, data.shape[rows], data.shape[columns])
    picks, planes = spread(math.prod(lengths), _SAMPLED_PLANES), []
    for axis in rows, columns:
        (region[axis],) = windows_in(region[axis], 1, math.isqrt(MOST_PIXELS // len(picks)))
    for pick in picks:
        for axis, at in zip(stack, np.unravel_index(pick, lengths), strict=True):
            region[axis] = slice(int(at), int(at) + 1)
        planes.append(
            read(data, tuple(region)).reshape(-1, region[columns].stop - region[columns].start)
        )
    return np.array(planes)


def _mean(values: Floats) -> float:
    mean = values.mean(dtype=np.float64)
    if not math.isfinite(mean) and (known := np.isfinite(values)).any():
        mean = values[known].mean(dtype=np.float64)
    return float(mean)


def _saturated_fraction(values: Floats, level: float | None) -> float:
    """The fraction of pixels at the largest value, if that is the plan's saturation ``level``.

    The plan sees only a sample and may miss it, so a maximum of 255, 511, 1023... counts too.
    """
    top = float(np.fmax.reduce(values, axis=None))
    is_last = 255 <= top < math.inf and math.log2(top + 1).is_integer()
    return np.count_nonzero(values == top) / values.size if is_last or top == level else 0.0


def _noise_left(before: Floats, after: Floats) -> float | None:
    """The local standard deviation after filtering as a fraction of that before, in flat areas.

    The noise estimator cannot tell this: it takes the blotches that a filter leaves for detail.
    """
    window = tuple(windows_in(slice(0, length), 1, _WINDOW)[0] for length in before.shape)
    pair = np.array([before[window], after[window]], np.float64)
    side = min(_BLOCK, *pair.shape[1:])
    pair -= _mean(pair[0])
    variances = (block_means(pair**2, side) - block_means(pair, side) ** 2).reshape(2, -1)
    variances = variances[:, (variances[0] > 0) & np.isfinite(variances).all(axis=0)]
    if not variances.size:
        return None
    return math.sqrt(max(np.quantile(variances[1] / variances[0], _FLAT_FRACTION / 2), 0))


def _busiest(plane: Floats, side: int) -> tuple[slice, slice]:
    """Of up to 4 x 4 windows, the one of most contrast."""
    starts = [np.unique(np.linspace(0, max(n - side, 0), 4).astype(int)) for n in plane.shape]
    windows = [(slice(y, y + side), slice(x, x + side)) for y in starts[0] for x in starts[1]]
    return max(windows, key=lambda window: np.nan_to_num(plane[window][::8, ::8].std()))


def _limits(values: Floats) -> tuple[float, float]:
    known = np.sort(values[::2, ::2], axis=None).astype(np.float64)
    if not (known := known[np.isfinite(known)]).size:
        return 0.0, 1.0
    cut = int(_CLIPPED * known.size)
    low, high = float(known[cut]), float(known[-1 - cut])
    return low, high if high > low else max(float(known[-1]), low + 1)


def _thumbnails(before: Floats, after: Floats, limits: tuple[float, float], is_map: bool) -> bytes:
    low, high = limits

    def in_greys(values: Floats, black: float, white: float) -> Floats:
        return np.subtract(values, black, dtype=float).astype(np.float32) * (255 / (white - black))

    first = in_greys(before, low, high)
    if is_map:
        panels = [first, in_greys(after, 0, float(np.fmax.reduce(after, axis=None)) or 1)]
    else:
        panels = [first, second := in_greys(after, low, high), 127.5 + first - second]
    grey = np.rint(np.fmin(np.fmax(np.hstack(panels), 0), 255)).astype(np.uint8)
    grey[:, before.shape[1] :: before.shape[1]] = 255  # a line between each two
    Image.fromarray(grey).save(stream := io.BytesIO(), "JPEG", quality=_JPEG_QUALITY)
    return stream.getvalue()


def compare(
    source: Picture, result: Picture, first_step: Step, is_map: bool, side: int
) -> list[Comparison]:
    """Compare each channel except alpha. Thumbnails are crops of up to ``side`` pixels a side."""
    (inputs, order), (outputs, _) = _in_standard_order(source), _in_standard_order(result)
    if inputs.shape != outputs.shape:
        raise ValueError(f"Its shape reads back as {outputs.shape}, and not {inputs.shape}.")
    channel_axis = first_step.params.get("channel_axis")
    axis = order.index(channel_axis) if channel_axis in order else None
    count, found = 1 if axis is None else inputs.shape[axis] - source.alpha, []
    for channel in range(count):
        before, after = (_planes(data, axis, channel) for data in (inputs, outputs))
        defects = first_step.for_channel(channel).get("defects") or {}
        first, last = before[len(before) // 2], after[len(after) // 2]
        with np.errstate(all="ignore"):
            window = _busiest(first, side)
            limits = _limits(first[window])
            colour = ("red", "green", "blue")[channel] if source.rgb and count == 3 else ""
            found.append(
                Comparison(
                    colour or source.channel(channel).name or "",
                    _mean(before),
                    None if is_map else _mean(after),
                    None if is_map else _noise_left(first, last),
                    _saturated_fraction(before, defects.get("saturation")),
                    limits,
                    _thumbnails(first[window], last[window], limits, is_map),
                )
            )
    return found
