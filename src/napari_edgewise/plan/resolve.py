"""From keywords to a plan: check them, and resolve the automatic ones."""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..defects.padding import without_padding
from ..engine.job import Output, require_room
from ..engine.layout import Layout, float_type, is_lazy
from ..engine.sample import Sample
from ..engine.threads import Progress
from ..noise.colour import share_noise
from .declare import Filter, Values
from .migrations import migrated
from .parameters import IMAGE_UNITS, Switch
from .plan import Plan
from .review import rounding_warnings


def check_values(spec: type[Filter], keywords: Mapping[str, Any]) -> Values:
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


def _for_channel(spec: type[Filter], values: Values, layout: Layout, channel: int) -> Values:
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


def _colours(spec: type[Filter], values: Values, samples: list[Sample]) -> str:
    """Whether the channels are filtered "apart" or "decorrelated"."""
    if isinstance(given := values["colours"], list):
        raise ValueError("colours takes one value for all the channels.")
    if given == "decorrelated" and len(samples) != 3:
        raise ValueError(
            f'colours="decorrelated" needs red, green and blue, but the image has {len(samples)} '
            "channel(s). Give a channel_axis, and keep_alpha for a fourth channel."
        )
    # A value given per channel or in image units refers to red, green and blue. It would be wrong
    # for brightness and colour differences, so the channels then stay apart.
    is_specific = any(
        spec.parameters[name].is_per_channel(value)
        or isinstance(value, dict)
        or (isinstance(value, float) and getattr(spec.parameters[name], "unit", "") == IMAGE_UNITS)
        for name, value in values.items()
    )
    if given or is_specific or len(samples) != 3:
        return given or "apart"
    return "decorrelated" if share_noise(samples, without_padding) else "apart"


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


def _polling(progress: Progress | None) -> Callable[[], object]:
    """A check for cancelling. It calls the user's ``progress`` only on the calling thread."""
    caller = threading.get_ident()
    return lambda: progress(0.0) if progress and threading.get_ident() == caller else None


def resolve(
    spec: type[Filter],
    image: Any,
    keywords: Mapping[str, Any],
    maps: Collection[str] = (),
    *,
    mask: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    samples: dict[Any, Sample] | None = None,
    in_parts: bool = False,
) -> Plan:
    """Look at the image once and fix everything global.

    ``samples`` keeps what was measured, for the next call on the same image. ``in_parts``
    promises that the whole result will not be held at once.
    """
    values, on_migration = migrated(check_values(spec, keywords), keywords)
    axes, spacing = keywords.get("axes"), keywords.get("spacing")
    channel_axis, time_axis = keywords.get("channel_axis"), keywords.get("time_axis")
    series_axis = keywords.get("series_axis")
    layout = Layout.of(image.shape, axes, channel_axis, spacing, time_axis, series_axis)
    keep_alpha, preserve_dtype = (
        Switch("").check(name, keywords.get(name, False))
        for name in ("keep_alpha", "preserve_dtype")
    )
    if keep_alpha and layout.channels < 2:
        raise ValueError("keep_alpha needs a channel_axis whose last channel is the opacity.")
    mask = _broadcast_mask(mask, image.shape)
    dtype = image.dtype.newbyteorder("=") if preserve_dtype else float_type(image.dtype)
    outputs = {"image": spec.result.output if spec.result else Output(dtype)}
    outputs |= {name: spec.maps[name].output for name in maps}
    if not is_lazy(image) and not in_parts:
        require_room(image.shape, outputs)
    samples = {} if samples is None else samples
    used = []
    for channel in range(layout.channels - keep_alpha):
        sample = samples.setdefault((layout, channel), Sample(image, layout, channel))
        sample.workers = workers
        sample.poll = _polling(progress)
        used.append(sample.within(mask))
    with np.errstate(all="ignore"):
        if "colours" in values:
            values["colours"] = _colours(spec, values, used)
        asked = [spec(**_for_channel(spec, values, layout, c)) for c in range(len(used))]
        used = [
            sample.in_opponent_colours() if asked[0].decorrelates else sample for sample in used
        ]
        channels = [each.resolved(sample) for each, sample in zip(asked, used, strict=True)]
        if maps and spec.maps_need_noise:
            pairs = zip(channels, used, strict=True)
            channels = [each.with_noise(sample.ignoring(each.unmeasured)) for each, sample in pairs]
    options = {
        "axes": None if axes is None else list(layout.axes),
        "channel_axis": layout.channel_axis,
        "time_axis": layout.time_axis,
        "series_axis": layout.series_axis,
        "spacing": None if spacing is None else [float(size) for size in spacing],
        "keep_alpha": keep_alpha or None,
        "preserve_dtype": preserve_dtype or None,
    }
    given = {name: value for name, value in options.items() if value is not None}
    plan = Plan(layout, channels, given, outputs, mask)
    unsuitable = dict.fromkeys(text for settings in channels for text in settings.unsuitable())
    return replace(plan, warnings=[*on_migration, *unsuitable, *rounding_warnings(plan, used)])
