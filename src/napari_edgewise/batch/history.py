"""What earlier filters did to an image, and what a later filter makes of that.

A smoother leaves a little noise, in smooth blotches that measure as almost none. An edge detector
that trusted this measurement would trace the blotches, and a deconvolution would sharpen them. So
those filters are given the noise of the unfiltered image. A second smoother is not: it would erase
the detail that the first one kept. It removes what is left, and its summary says so.

The panels and the batch both go through `History`, which is why they give the same pixels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..files.picture import Metadata
from ..filters import find
from ..noise.colour import in_rgb
from ..noise.estimate import Measurement
from ..noise.model import from_data, to_data
from ..plan.declare import Filter, Values
from ..plan.parameters import IMAGE_UNITS
from ..plan.plan import Plan
from ..plan.resolve import check_values
from . import recipe
from .recipe import Recipe, Step

# One model for all channels, or a list with an entry for each. That is how ``noise=`` takes it.
Models = Values | list[Values | None]
Measure = Callable[[], Sequence[Measurement]]


def measures_noise(spec: type[Filter], keywords: Values) -> bool:
    """Whether these keywords leave the filter to measure the noise."""
    return keywords.get("noise") is None and spec(**check_values(spec, keywords)).uses_noise


def _needs_original_noise(spec: type[Filter], keywords: Values) -> bool:
    return spec.result is not None or keywords.get("psf") is not None


@dataclass(frozen=True)
class History:
    """The resolved ``steps`` that made an image from an unfiltered one with the same units.

    ``measure_original`` measures the unfiltered image's channels, if that image is still at hand.
    """

    steps: Sequence[Step] = ()
    measure_original: Measure | None = None

    @classmethod
    def of(cls, steps: Sequence[Step], measure_original: Measure | None = None) -> "History":
        """The history after the last step that made a map, such as edges, which has other units."""
        maps = [index for index, step in enumerate(steps) if find(step.filter).result]
        return cls(steps[maps[-1] + 1 :]) if maps else cls(steps, measure_original)

    @cached_property
    def _models(self) -> Models | None:
        if not self.steps:
            return None
        first = self.steps[0]
        if noise := first.params.get("noise"):
            if first.params.get("colours") != "decorrelated":
                return noise
            models = noise if isinstance(noise, list) else [noise] * 3
            return [to_data(each) for each in in_rgb([from_data(model) for model in models])]
        # The user set that filter's threshold, so it measured nothing.
        sigma = first.params.get("sigma")
        # Under speckle, sigma is a fraction of the level and not an intensity.
        if (
            sigma is not None
            and getattr(find(first.filter).parameters["sigma"], "unit", "") == IMAGE_UNITS
        ):
            return [{"sigma": s} for s in sigma] if isinstance(sigma, list) else {"sigma": sigma}
        if self.measure_original is None:
            return None
        return [to_data(each.model) for each in self.measure_original()]

    def original_noise(self, channels: int) -> Models | None:
        """The noise of the unfiltered image, or ``None`` if it is not known."""
        models = self._models
        if isinstance(models, list) and (len(models) != channels or channels == 1):
            # The channels were split or merged since, so the noisiest one stands for all.
            return max(filter(None, models), key=lambda model: model["sigma"], default=None)
        return models

    def informed(self, spec: type[Filter], keywords: Values, shape: Sequence[int]) -> Values:
        """The keywords for a later filter on an image of this shape. Typed values are kept."""
        if self.steps and _needs_original_noise(spec, keywords) and measures_noise(spec, keywords):
            axis = keywords.get("channel_axis")
            return keywords | {"noise": self.original_noise(1 if axis is None else shape[axis])}
        return keywords

    def explained(self, plan: Plan, keywords: Values) -> Plan:
        """The plan, saying whose noise it used. ``keywords`` are those from before `informed`."""
        spec = find(plan.name)
        if not self.steps or not measures_noise(spec, keywords):
            return plan
        earlier = " and ".join(dict.fromkeys(find(step.filter).title for step in self.steps))
        if not _needs_original_noise(spec, keywords):
            note = f"That noise is only what {earlier} left, and not the noise of the original."
        elif self._models:
            note = f"That is the noise of the original, from before {earlier}."
        else:
            warning = (
                f"The noise from before {earlier} is not known, so what is left of it may be "
                "taken for detail: give the original's noise, or start from the original."
            )
            return replace(plan, warnings=[*plan.warnings, warning])
        return replace(plan, notes=[*plan.notes, note])


def stored_recipes(record: Metadata) -> tuple[Recipe, Recipe]:
    """Every step that made one of our files: as it was asked for, and as it was resolved."""
    parts = [record["earlier"], record] if "earlier" in record else [record]
    given, resolved = (
        [step for part in parts for step in recipe.from_data(part[key])]
        for key in ("recipe", "resolved")
    )
    return given, resolved


def history_of_file(record: Metadata) -> History:
    """The history that is stored in one of our results. It is empty for any other file."""
    try:
        if "channels" in record:  # several layers that were saved together
            each = [history_of_file(part or {}) for part in record["channels"]]
            first, *later = next((history.steps for history in each if history.steps), [None])
            if first is None:
                return History()
            noise = [history.original_noise(1) for history in each]
            params = first.params | {"noise": noise if any(noise) else None}
            return History([replace(first, params=params), *later])
        is_image = record.get("role", "filtered") == "filtered"
        return History.of(stored_recipes(record)[1] if is_image else [])
    except (KeyError, TypeError, ValueError, AttributeError):  # edited, or from a later release
        return History()


def earlier_record(record: Metadata) -> Metadata:
    """The input's history, to store in its result so that later runs know the original noise."""
    if not (steps := history_of_file(record).steps):
        return {}
    given = steps if "channels" in record else stored_recipes(record)[0][-len(steps) :]
    return {"earlier": {"recipe": recipe.to_data([*given]), "resolved": recipe.to_data([*steps])}}
