"""What a filter may ask while it resolves its automatic values."""

import json
from collections.abc import Callable, Collection, Sequence
from functools import cached_property

import numpy as np

from ..engine.geometry import Geometry
from ..engine.survey import Survey
from ..engine.tile import Stage
from ..noise import estimate
from ..noise.impulses import after_impulses
from ..noise.model import NoiseModel, from_data, to_data, with_typical_level
from ..noise.risk import Trial
from ..noise.stabilise import stabilised
from .declare import Filter, Values

MOST_PASSES = 50


def complete_stage(
    spec: Filter, values: Values, geometry: Geometry, maps: Collection[str] = ()
) -> Stage | None:
    """The filter's stage, with the removal of impulses and the stabilising that it asks for."""
    if values.get("strength") == 0:
        return None
    stage = spec.stage(values, geometry, maps)
    noise = from_data(values["noise"]) if values.get("noise") else None
    if noise and spec.stabilises:
        stage = stabilised(stage, noise, geometry)
    return after_impulses(stage, values.get("impulses", "keep"), noise, geometry)


def fill(values: Values, automatic: Values) -> Values:
    """Take from ``automatic`` the values that the user left open."""
    return values | {name: value for name, value in automatic.items() if values[name] is None}


class Scene:
    """One channel, as one filter sees it."""

    def __init__(self, spec: Filter, values: Values, survey: Survey) -> None:
        self.spec, self.values, self.survey = spec, values, survey
        self.geometry = survey.geometry
        self.strength: float = values.get("strength", 1.0)

    def resolved(self) -> Values:
        values = self.spec.resolve(self.values, self)
        if "noise" in values and (values["noise"] or "noise" in vars(self)):
            values = values | {"noise": to_data(self.noise)}
        return values

    @cached_property
    def noise(self) -> NoiseModel:
        """The user's model, or else the measured one. Once asked for, it joins the parameters."""
        if not self.values.get("noise"):
            return estimate.measure(self.survey).model
        model = from_data(self.values["noise"])
        return with_typical_level(model, lambda: float(self.survey.values.mean()))

    @property
    def trial(self) -> Trial:
        key = "trial", self.noise
        return self.survey.remember(key, lambda: Trial(self.survey, self.noise))

    def risk(self, values: Values, spec: Filter | None = None) -> float:
        """The estimated error that these settings leave, as a share of the noise."""
        spec = spec or self.spec
        values = values | {"noise": to_data(self.noise), "strength": 1.0}
        key = "risk", spec.name, json.dumps(values, sort_keys=True)

        def measure() -> float:
            return self.trial.risk(self.trial.run(complete_stage(spec, values, self.geometry)))

        return self.survey.remember(key, measure)

    def settle(
        self,
        values: Values,
        threshold: str,
        ladder: Sequence[Values],
        usual: int = 0,
        power: int = 1,
        complete: Callable[[Values], Values] = lambda values: values,
        unit: float | None = None,
    ) -> Values:
        """Fill the open values from a ladder of settings that smooth more and more.

        A given ``threshold`` takes the ``usual`` rung, and nothing is measured. Otherwise the
        rung of least estimated error is taken, its threshold being for noise of 1 and going with
        that ``power`` of the noise, or of ``unit`` if given.
        """
        if values[threshold] is not None:
            return complete(fill(values, ladder[usual]))

        def rung(index: int, strength: float) -> Values:
            # The floor stands in for no noise at all, where an inverse threshold is infinite.
            sigma = max((unit or self.noise.sigma) * strength, 0 if power > 0 else 1e-150)
            scaled = ladder[index].get(threshold, 1.0) * sigma**power
            return complete(fill(values, ladder[index] | {threshold: scaled}))

        best = usual
        if self.noise.sigma > 0 and self.strength > 0 and len(ladder) > 1:
            for steps in range(usual + 1, len(ladder)), range(usual - 1, -1, -1):
                for index in steps:
                    gain = self.risk(rung(best, 1)) - self.risk(rung(index, 1))
                    if gain > 0:
                        best = index
                    elif gain < -0.01:  # a smaller rise may be a bump on the way down
                        break
                if best != usual:
                    break
        return rung(best, self.strength)

    @property
    def grey_level(self) -> float:
        """1 for 8-bit data, and otherwise a 255th of the range."""
        low, high = self.survey.value_range
        return 1.0 if self.survey.image.dtype == np.uint8 else (high - low) / 255

    def converged(self, values: Values) -> Values:
        """Count passes by the papers' rule: until one moves under 2% of the pixels."""
        if values["iterations"] != "converge":
            return values
        single = values | {"iterations": 1}
        if "noise" in vars(self):
            single["noise"] = to_data(self.noise)
        stage = complete_stage(self.spec, single, self.geometry)
        crops, count = self.survey.crops, 0
        while count < MOST_PASSES:
            previous, crops, count = crops, self.survey.run(stage, crops), count + 1
            moved = np.abs(crops - previous)
            if (
                np.sum((moved >= self.grey_level / 2) & (moved > 0))
                < 0.02 * self.survey.values.size
            ):
                break
        return values | {"iterations": count}
