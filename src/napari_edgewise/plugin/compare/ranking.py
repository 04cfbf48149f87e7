"""Every filter on one part of an image, ranked by its error."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from napari.types import ArrayLike
from scipy import ndimage

from ...engine.job import read, read_floats
from ...engine.layout import Region, as_image, extent, grow, within
from ...engine.threads import Progress, partial_progress
from ...filters import NAMES, find
from ...metrics import compare
from ...noise.flatten import region_scales
from ...noise.risk import estimated_error
from ...plan.declare import Filter, Values
from ...plan.plan import Plan
from ...plan.resolve import resolve
from ..canvas.measurements import Measurements

ORIGINAL = "original"
# Content is searched on a copy that is binned to about this many pixels across the chosen part.
_BINS = 32


@dataclass(frozen=True)
class Attempt:
    """One filter's result, or the original if there is no ``plan``.

    ``error`` is the estimated mean squared error, as a fraction of the noise variance.
    """

    plan: Plan | None
    image: np.ndarray
    seconds: float = 0
    error: float | None = None
    psnr: float | None = None
    rank: int = 0

    @property
    def name(self) -> str:
        return self.plan.name if self.plan else ORIGINAL

    @property
    def caption(self) -> str:
        figures = [] if self.psnr is None else [f"{self.psnr:.1f} dB"]
        if self.error is not None:  # an estimate near 0 can come out negative
            percent = 100 * math.sqrt(max(self.error, 0))
            figures.append(f"error {percent:.0f}%" if percent >= 10 else "error <10%")
        figures += [f"{self.seconds * 1e3:.0f} ms"] * bool(self.plan)
        title = f"{self.rank}. {find(self.plan.name).title}" if self.plan else "Original"
        return f"{title}\n{', '.join(figures)}".strip()


def busiest_part(data: ArrayLike, view: Region, sides: dict[int, int]) -> Region:
    """The window of these ``sides``, within the view, that holds the most structure."""
    along = sorted(sides)
    lengths = np.array([extent(view)[axis] for axis in along])
    window = np.minimum([sides[axis] for axis in along], lengths)
    step = max(int(window.min()) // _BINS, 1)
    if (window == lengths).all() or lengths.min() < 2 * step:
        starts = (lengths - window) // 2
    else:
        plane = read_floats(data, view)
        plane = plane.mean(axis=tuple(a for a in range(plane.ndim) if a not in along))
        rows, columns = lengths // step
        binned = plane[: rows * step, : columns * step].reshape(rows, step, columns, step)
        # Binning and smoothing leave little of the noise, so these slopes are the specimen's.
        slopes = ndimage.gaussian_gradient_magnitude(binned.mean(axis=(1, 3)), 1)
        bins = np.maximum(window // step, 1)
        totals = ndimage.uniform_filter(np.nan_to_num(slopes, posinf=0), bins, mode="constant")
        centre = np.array(np.unravel_index(totals.argmax(), totals.shape))
        starts = np.clip(centre * step - window // 2, 0, lengths - window)
    part = list(view)
    for axis, start, length in zip(along, starts.tolist(), window.tolist(), strict=True):
        part[axis] = slice(view[axis].start + start, view[axis].start + start + length)
    return tuple(part)


def _error(plan: Plan, judge: Plan, image: ArrayLike, region: Region, report: Progress) -> float:
    """The channels' mean error by Stein's unbiased risk estimate, with ``judge``'s noise model."""
    job, layout, errors = plan.job(), plan.layout, []
    window = grow(region, job.margins(image), image.shape)
    source = read_floats(image, window)
    for block in layout.blocks(region):
        channel = layout.channel_of(block)
        if channel >= len(judge.channels) or not (noise := judge.channels[channel].noise):
            continue
        own = within(block, window)

        def run(values: np.ndarray, own: Region = own, block: Region = block) -> np.ndarray:
            changed = source.copy()
            layout.as_zyx(changed[own])[...] = values
            return layout.as_zyx(job.run(changed, window, block, None, report)["image"])

        scales = region_scales(layout, block, noise.variation)
        errors.append(estimated_error(run, layout.as_zyx(source[own]), noise, scales))
    return float(np.mean(errors)) if errors else 0.0


def candidates() -> list[type[Filter]]:
    """The filters that smooth a single plane or volume."""
    specs = map(find, NAMES)
    return [spec for spec in specs if spec.result is None and "series_axis" not in spec.options]


def try_all(
    data: ArrayLike,
    measurements: Measurements,
    reference: Callable[[Region], np.ndarray] | None,
    region: Region,
    layout: Values,
    progress: Progress,
) -> tuple[list[Attempt], list[str]]:
    """The original and the results, best first; and the titles of filters that refuse the data."""
    image = as_image(data)
    specs = candidates()
    attempts, refused = [Attempt(None, read(image, region))], []
    for index, spec in enumerate(specs):
        report = partial_progress(progress, index, len(specs))
        try:
            with measurements.lent(report) as samples:
                plan = resolve(spec, image, layout, progress=report, samples=samples, in_parts=True)
        except ValueError:
            refused.append(spec.title)
            continue
        apply = partial(plan.apply_part, image, workers=None, progress=report)
        # One pixel first, so that the time leaves out compiling.
        apply(tuple(slice(part.start, part.start + 1) for part in region))
        start = time.perf_counter()
        attempt = Attempt(plan, apply(region)["image"], time.perf_counter() - start)
        if reference is None:  # the first filter is Auto denoise, whose noise model judges all
            judge = next((each.plan for each in attempts if each.plan), plan)
            attempt = replace(attempt, error=_error(plan, judge, image, region, report))
        attempts.append(attempt)
    if reference is not None:
        score = partial(
            compare, reference=reference(region), channel_axis=layout.get("channel_axis")
        )
        attempts = [replace(each, psnr=score(each.image)["psnr"]) for each in attempts]
    original, *results = attempts
    results.sort(key=lambda each: each.error or -(each.psnr or 0))
    return [original, *(replace(each, rank=n) for n, each in enumerate(results, 1))], refused
