"""Choosing a filter's automatic settings by trying them on a sample."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..engine.sample import Sample
from ..noise.risk import RiskEstimate
from .declare import Filter
from .pipeline import stage_of
from .setting import is_open

Method = TypeVar("Method", bound=Filter)

# A limit on passes. The papers set none, but noise-free ramps would keep changing for hundreds.
MOST_PASSES = 50
# The papers' rule: a pass that moves a smaller fraction of the pixels is the last.
_SETTLED_FRACTION = 0.02
# A smaller rise in risk may be a bump on the way down, so the search goes on past it.
_CLEAR_RISE = 0.01
# Settings are interpolated between two candidates in this many steps. Finer steps would gain
# nothing, and would let rounding errors show in the settings.
_STEPS_BETWEEN = 4


def settle(
    asked: Method,
    sample: Sample,
    threshold: float,
    candidates_for: Callable[[float], Sequence[Filter]],
    usual: int = 0,
    sigma: float | None = None,
) -> Method:
    """Fill the open settings by a search on a grid of candidates, which smooth more and more.

    ``candidates_for(sigma)`` gives the grid for noise of that size. If the user gave the filter's
    ``threshold``, the ``usual`` candidate fills the rest and nothing is measured. Otherwise the one
    of least estimated error is taken, for the noise's own sigma unless another is given.
    """
    if not is_open(threshold):
        return asked.filled(candidates_for(1.0)[usual])
    noise = asked.noise_of(sample)
    asked, sigma = replace(asked, noise=noise), noise.sigma if sigma is None else sigma
    # They are scored at a strength of 1, so that the choice does not jump as the slider moves.
    candidates = [
        replace(asked.filled(candidate), strength=1.0) for candidate in candidates_for(sigma)
    ]
    place: float = usual
    if noise.sigma > 0 and asked.strength > 0 and len(candidates) > 1:
        place = _least(lambda index: _risk(candidates[index], sample), usual, len(candidates))
    place = round(place * _STEPS_BETWEEN) / _STEPS_BETWEEN
    scaled = [asked.filled(candidate) for candidate in candidates_for(sigma * asked.strength)]
    return _between(asked, scaled[math.floor(place)], scaled[math.ceil(place)], place % 1)


def _least(risk: Callable[[int], float], start: int, count: int) -> float:
    """The fractional index on the grid at which the risk is least.

    Taking the best candidate alone would flip between two close ones from frame to frame.
    """
    best = start
    for steps in range(start + 1, count), range(start - 1, -1, -1):
        for index in steps:
            if risk(index) < risk(best):
                best = index
            elif risk(index) > risk(best) + _CLEAR_RISE:
                break
        if best != start:
            break
    if count < 3:
        return best
    # The lowest point of a parabola through the best candidate and its two nearest neighbours.
    middle = min(max(best, 1), count - 2)
    lighter, heavier = (risk(middle + side) - risk(middle) for side in (-1, 1))
    if lighter + heavier <= 0:
        return best
    return min(max(middle + (lighter - heavier) / (2 * (lighter + heavier)), 0), count - 1)


def _between(asked: Method, first: Method, second: Method, fraction: float) -> Method:
    """Settings that lie a fraction of the way from one candidate to the next."""
    mixed = {}
    for name in first.parameters:
        start, end = getattr(first, name), getattr(second, name)
        if start != end:
            in_ratio = start * end > 0
            mixed[name] = (
                start * (end / start) ** fraction if in_ratio else start + fraction * (end - start)
            )
    whole = {name: round(mixed[name]) for name in mixed if isinstance(getattr(first, name), int)}
    if "iterations" in whole and is_open(vars(asked).get("step", 0)):
        # The number of passes is rounded, so the step size makes up for the difference.
        step = mixed.get("step", vars(first)["step"])
        mixed["step"] = step * mixed["iterations"] / whole["iterations"]
    elif "iterations" in whole and min(vars(first)["iterations"], vars(second)["iterations"]) == 1:
        # The settings for one pass and for two do not mix: the result would be worse than either.
        return first if fraction < 0.5 else second
    return replace(first, **mixed | whole)


def _risk(settings: Filter, sample: Sample) -> float:
    """The estimated squared error that these settings leave, as a fraction of the noise's."""
    noise = settings.noise_of(sample)
    trial = sample.remember(("trial", noise), lambda: RiskEstimate(sample, noise))
    key = "risk", settings.name, json.dumps(settings.values)
    return sample.remember(key, lambda: trial.risk(trial.run(stage_of(settings, sample.geometry))))


def grey_level(sample: Sample) -> float:
    """1 for 8-bit data, and otherwise a 255th of the range."""
    low, high = sample.value_range
    return 1.0 if sample.image.dtype == np.uint8 else (high - low) / 255


def passes_to_converge(one_pass: Filter, sample: Sample) -> int:
    """Repeat a pass on the sample until it moves few pixels by as much as half a grey level."""
    stage, crops = stage_of(one_pass, sample.geometry), sample.crops
    for count in range(1, MOST_PASSES):
        previous, crops = crops, sample.run(stage, crops)
        moved = np.abs(crops - previous)
        changed = np.sum((moved >= grey_level(sample) / 2) & (moved > 0))
        if changed < _SETTLED_FRACTION * sample.values.size:
            return count
    return MOST_PASSES
