"""From a call to its result: check, resolve, apply."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.geometry import Geometry
from ..engine.job import Job, Output, require_room
from ..engine.layout import Layout, Region, as_image, float_type, is_lazy
from ..engine.survey import Survey
from ..engine.threads import MOST_WORKERS, Progress
from ..filters import find
from ..noise.model import describe, from_data
from .declare import Filter, Values
from .parameters import Number
from .result import Result
from .scene import Scene, complete_stage

_WORKERS = Number("", 1, MOST_WORKERS, whole=True, advice="Use one for each core.")


def run(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """The body of every public filter, given its ``locals()``."""
    keywords = dict(arguments)
    image = keywords.pop("image")
    keywords.update(keywords.pop("options"))
    full_output, progress = keywords.pop("full_output", False), keywords.pop("progress", None)
    workers, mask = keywords.pop("workers", None), keywords.pop("mask", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, not {progress!r}.")
    if workers is not None:
        workers = _WORKERS.check("workers", workers)
    spec = find(function.__name__)
    image = as_image(image)
    maps = tuple(spec.maps) if full_output else ()
    plan = resolve(spec, image, keywords, maps, mask=mask, workers=workers, progress=progress)
    outputs = plan.apply(image, workers, progress)
    if not full_output:
        return outputs["image"]
    return Result(outputs.pop("image"), outputs, plan.params, plan.summary)


def check_values(spec: Filter, keywords: Mapping[str, Any]) -> Values:
    """The filter's own keywords with their defaults, as plain data."""
    if unknown := [key for key in keywords if key not in (*spec.parameters, *spec.options)]:
        raise TypeError(
            f"{spec.name} has no parameter {unknown[0]!r}. It has {', '.join(spec.parameters)}."
        )

    def check(name: str, value: Any) -> Any:
        if value is None and spec.defaults[name] is None:
            return None
        return spec.parameters[name].check(name, value)

    values = {name: keywords.get(name, default) for name, default in spec.defaults.items()}
    return {
        name: [check(name, each) for each in value]
        if spec.parameters[name].is_per_channel(value)
        else check(name, value)
        for name, value in values.items()
    }


def _for_channel(spec: Filter, values: Values, layout: Layout, channel: int) -> Values:
    picked = dict(values)
    for name, value in values.items():
        if spec.parameters[name].is_per_channel(value):
            if len(value) != layout.channels:
                raise ValueError(
                    f"{name} lists {len(value)} values, but the image has {layout.channels} "
                    "channel(s). Give one value, or one for each channel of channel_axis."
                )
            picked[name] = value[channel]
    return picked


def _flag(keywords: Mapping[str, Any], name: str) -> bool:
    value = keywords.get(name, False)
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _broadcast_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    if mask is None:
        return None
    mask = mask if hasattr(mask, "dask") else np.asarray(mask)
    try:
        return np.broadcast_to(mask != 0, shape)
    except ValueError:
        raise ValueError(
            f"The mask's shape {mask.shape} does not fit the image's {shape}."
        ) from None


def resolve(
    spec: Filter,
    image: Any,
    keywords: Mapping[str, Any],
    maps: Collection[str] = (),
    *,
    mask: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    surveys: dict[Any, Survey] | None = None,
    in_parts: bool = False,
) -> "Plan":
    """Look at the image once and fix everything global.

    ``surveys`` keeps what was measured, for the next call on the same image. ``in_parts``
    promises that the whole result will not be held at once.
    """
    values = check_values(spec, keywords)
    axes, spacing = keywords.get("axes"), keywords.get("spacing")
    layout = Layout.of(image.shape, axes, keywords.get("channel_axis"), spacing)
    keep_alpha, preserve_dtype = _flag(keywords, "keep_alpha"), _flag(keywords, "preserve_dtype")
    if keep_alpha and layout.channels < 2:
        raise ValueError("keep_alpha needs a channel_axis whose last channel is the opacity.")
    mask = _broadcast_mask(mask, image.shape)
    dtype = image.dtype.newbyteorder("=") if preserve_dtype else float_type(image.dtype)
    outputs = {"image": spec.result.output if spec.result else Output(dtype)}
    outputs |= {name: spec.maps[name].output for name in maps}
    if not is_lazy(image) and not in_parts:
        require_room(image.shape, outputs)
    surveys = {} if surveys is None else surveys
    channels = []
    for channel in range(layout.channels - keep_alpha):
        survey = surveys.setdefault((layout, channel), Survey(image, layout, channel))
        survey.workers = workers
        survey.poll = (lambda: progress(0.0)) if progress else (lambda: None)
        own = _for_channel(spec, values, layout, channel)
        with np.errstate(all="ignore"):
            channels.append(Scene(spec, own, survey).resolved())
    options = {
        "axes": None if axes is None else list(layout.axes),
        "channel_axis": layout.channel_axis,
        "spacing": None if spacing is None else [float(size) for size in spacing],
        "keep_alpha": keep_alpha or None,
        "preserve_dtype": preserve_dtype or None,
    }
    given = {name: value for name, value in options.items() if value is not None}
    return Plan(spec.name, layout, channels, given, outputs, mask)


@dataclass(frozen=True)
class Plan:
    """A resolved filter, which gives the same pixels on any part of the image."""

    name: str
    layout: Layout
    channels: list[Values]
    options: Values
    outputs: dict[str, Output]
    mask: Any = None

    @property
    def params(self) -> Values:
        first = self.channels[0]
        # The alpha channel's entry is never used, but keeps lists as long as the channel axis.
        channels = self.channels + [first] * (self.layout.channels - len(self.channels))
        return {
            name: value if all(c[name] == value for c in channels) else [c[name] for c in channels]
            for name, value in first.items()
        } | self.options

    @property
    def summary(self) -> str:
        spec = find(self.name)

        def clause(values: Values) -> str:
            action = spec.action(values) if spec.action else f"applied {spec.title}"
            if values.get("strength") == 0:
                action = "left the image as it is"
            noise = values.get("noise")
            return f"found {describe(from_data(noise))}; {action}" if noise else action

        clauses = [clause(values) for values in self.channels]
        if len(set(clauses)) > 1:
            clauses = [". ".join(f"Channel {i}: {text}" for i, text in enumerate(clauses))]
        return f"{clauses[0][0].upper()}{clauses[0][1:]}."

    def job(self) -> Job:
        spec, geometry = find(self.name), Geometry.of(self.layout)
        stages = [complete_stage(spec, c, geometry, self.outputs) for c in self.channels]
        stages += [None] * (self.layout.channels - len(stages))
        return Job(self.layout, stages, self.outputs, spec.finish)

    def apply(
        self, image: Any, workers: int | None = None, progress: Progress | None = None
    ) -> dict[str, Any]:
        """The image and the maps, lazy if the input is."""
        if is_lazy(image):
            from ..engine.lazy import run_lazily

            job = self.job()
            unmasked = Plan(self.name, self.layout, self.channels, self.options, self.outputs)
            outputs = run_lazily(job, unmasked.job, image, self.mask)
        else:
            outputs = self.apply_part(image, self.layout.whole, workers, progress)
        if progress is not None:
            progress(1.0)
        return outputs

    def apply_part(
        self, image: Any, region: Region, workers: int | None, progress: Progress | None = None
    ) -> dict[str, Any]:
        return self.job().run_part(image, region, workers, progress, self.mask)
