"""A look at what a run did, for its summary and its warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.job import Output
from ..engine.layout import Layout, Region, extent, is_lazy, within
from ..engine.survey import Survey, spread
from .plan import Findings, Plan
from .rounding import rounding_loss

Arrays = dict[str, NDArray[Any]]

# The maps that a review reads, where the filter has them.
REVIEWED_MAPS = ("replaced", "pattern")
# A few pieces of these sides stand for the whole, at a small share of its cost.
_PIECES, _SIDES = 6, {2: 96, 3: 24}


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


def _rehearse(plan: Plan, survey: Survey) -> list[tuple[Region, NDArray[Any], Arrays]]:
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
    for channel in range(len(plan.channels)):
        own = list(region)
        if layout.channel_axis is not None:
            if not region[layout.channel_axis].start <= channel < region[layout.channel_axis].stop:
                findings.append(Findings())
                continue
            own[layout.channel_axis] = slice(channel, channel + 1)
        count = None
        if "replaced" in outputs and not is_lazy(outputs["replaced"]):
            count = int(np.count_nonzero(outputs["replaced"][within(tuple(own), region)]))
        findings.append(Findings(count, whole=region == layout.whole))
    return replace(plan, findings=findings)
