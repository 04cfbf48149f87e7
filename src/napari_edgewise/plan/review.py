"""A look at what a run did, for its summary and its warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.job import Output
from ..engine.layout import Layout, Region, extent, is_lazy, within
from ..engine.survey import Survey, spread
from ..noise.model import NoiseModel
from ..noise.residual import judge, looks_processed
from ..noise.uneven.follow import region_scales
from .declare import Filter
from .plan import Findings, Plan
from .rounding import rounding_loss

Arrays = dict[str, NDArray[Any]]
# A piece of the image: where it lies, its values, and the outputs there.
Run = tuple[Region, NDArray[Any], Arrays]

# The maps that a review reads, where the filter has them.
REVIEWED_MAPS = ("replaced", "pattern")
# A few pieces of these sides stand for the whole, at a small share of its cost.
_PIECES, _SIDES = 6, {2: 96, 3: 24}
# A user is told if this share of the residual is structure, or its size is under this many sigmas.
# On real fluorescence, Auto denoise leaves at most 0.03 of structure, and takes over 0.9 sigmas.
_MUCH_STRUCTURE, _LITTLE_REMOVED = 0.05, 0.4


def _pieces(regions: list[Region], layout: Layout) -> list[tuple[int, Region]]:
    """Small regions spread over the given ones, each with the index of the one that holds it."""
    side, first = _SIDES[len(layout.axes)], extent(regions[0])
    sides = [min(side, n) if axis in layout.axes else 1 for axis, n in enumerate(first)]
    grid, pieces = [len(regions), *(n // s for n, s in zip(first, sides, strict=True))], []
    for pick in spread(math.prod(grid), _PIECES):
        index, *places = map(int, np.unravel_index(pick, grid))
        starts = [r.start + at * s for r, at, s in zip(regions[index], places, sides, strict=True)]
        pieces.append((index, tuple(slice(a, a + s) for a, s in zip(starts, sides, strict=True))))
    return pieces


def _rehearse(plan: Plan, survey: Survey) -> list[Run]:
    """Filter pieces of the survey's sample as floats, reading nothing more of the image."""
    job = replace(plan, outputs=plan.outputs | {"image": Output(np.dtype(np.float64))}).job()
    layout, runs = plan.layout, []
    for index, piece in _pieces(survey.regions, layout):
        whole = np.empty(extent(survey.regions[index]))
        layout.as_zyx(whole)[...] = survey.crops[index]
        source = whole[within(piece, survey.regions[index])]
        runs.append((piece, source, job.run(source, piece, piece, 1, lambda _: survey.poll())))
    return runs


def rounding_warnings(plan: Plan, surveys: list[Survey]) -> list[str]:
    """What `preserve_dtype` would lose. It is known before the run, so it holds for lazy ones."""
    dtype = plan.outputs["image"].dtype
    if not plan.options.get("preserve_dtype") or dtype.kind == "f":
        return []
    for settings, survey in zip(plan.channels, surveys, strict=True):
        measured = survey.ignoring(settings.unmeasured)
        values = [outputs["image"].ravel() for _, _, outputs in _rehearse(plan, measured)]
        if loss := rounding_loss(np.concatenate(values), dtype):
            return [loss]
    return []


def reviewed(
    plan: Plan, image: Any, outputs: dict[str, Any], surveys: dict[Any, Survey], region: Region
) -> Plan:
    """The plan with its findings, given its outputs on a region of the image."""
    layout, findings = plan.layout, []
    for channel, settings in enumerate(plan.channels):
        own, survey = list(region), surveys[layout, channel]
        if layout.channel_axis is not None:
            if not region[layout.channel_axis].start <= channel < region[layout.channel_axis].stop:
                continue
            own[layout.channel_axis] = slice(channel, channel + 1)
        count = None
        if "replaced" in outputs and not is_lazy(outputs["replaced"]):
            count = int(np.count_nonzero(outputs["replaced"][within(tuple(own), region)]))
        runs, remark = [], ""
        # A replay has read nothing, and then neither does its review.
        if settings.noise and settings.only_smooths and survey.has_read and plan.mask is None:
            survey = survey.ignoring(settings.unmeasured)
            if is_lazy(image):
                runs = _rehearse(plan, survey) if is_lazy(outputs["image"]) else []
            else:
                runs = [
                    (piece, image[piece], {n: a[within(piece, region)] for n, a in outputs.items()})
                    for _, piece in _pieces([tuple(own)], layout)
                ]
            with np.errstate(all="ignore"):
                remark = _remark(settings, settings.noise, survey, runs)
        findings.append(Findings(count, region == layout.whole, remark))
    return replace(plan, findings=findings)


def _remark(settings: Filter, noise: NoiseModel, survey: Survey, runs: list[Run]) -> str:
    """One sentence if it did not work, with what to try."""
    other = "" if settings.name == "denoise" else ", or Auto denoise"
    if noise.sigma == 0 or settings.strength == 0:
        return ""
    if looks_processed(survey, noise):
        return "The image looks already smoothed or compressed: filter the original if you have it."
    residuals = [_residual(survey.layout, noise, settings.unmeasured, *run) for run in runs]
    structure, size = judge(residuals, noise) if residuals else (0.0, 1.0)
    if structure > _MUCH_STRUCTURE:
        return f"Some detail went with the noise: see the residual, and try less strength{other}."
    if size < _LITTLE_REMOVED and settings.strength >= 1:
        return f"The noise hardly fell: try more strength{other}."
    return ""


def _residual(
    layout: Layout,
    noise: NoiseModel,
    padding: float | None,
    piece: Region,
    source: Any,
    run: Arrays,
) -> NDArray[np.float64]:
    """What the smoothing took, as (z, y, x) in sigmas. NaN where it had no say."""
    before, after = (np.ma.filled(x.astype(np.float64), np.nan) for x in (source, run["image"]))
    taken = before - after - run.get("pattern", 0)
    taken[(run.get("replaced", 0) > 0) | (before == padding)] = np.nan
    scales = region_scales(layout, piece, noise.variation)
    return layout.as_zyx(taken / np.sqrt(noise.variance(after))) / scales
