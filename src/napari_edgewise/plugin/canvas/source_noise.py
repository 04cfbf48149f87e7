"""The noise that a filtered layer had before it was filtered.

What a filter leaves of the noise is smooth, and measures as almost none. Thresholds set by
that would trace every ripple as an edge.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ...engine.layout import Layout, as_image
from ...noise.estimate import measure
from ...noise.model import to_data
from ...plan.declare import Values
from .axes import levels_of
from .measurements import Measurements, measurements_of, sample_in
from .record import original_of, record_of


def _measured(image: Any, layout: Layout, measurements: Measurements) -> list[Values]:
    with measurements.lent() as known:
        samples = (sample_in(known, image, layout, c) for c in range(layout.channels))
        return [to_data(measure(sample).model) for sample in samples]


def _first_step(record: Values) -> Values:
    steps = record.get("frozen_recipe", {}).get("steps")
    return steps[0]["params"] if steps else record.get("params", {})


def unfiltered_noise(layer: Any, viewer: Any, layout: Values) -> Callable[[], Any]:
    """Read the layers now; the function returned gives a value for ``noise=``, on any thread.

    That is ``None`` for a layer that we have not filtered.
    """
    if record_of(layer).get("role") != "filtered":
        return lambda: None
    first, original = _first_step(record_of(layer)), original_of(layer, viewer)
    shape, channel_axis = levels_of(layer)[0].shape, layout.get("channel_axis")
    alike = [
        (data, measurements_of(original, viewer, level))
        for level, data in enumerate([] if original is None else levels_of(original))
        if data.shape == shape
    ]

    @lru_cache
    def noise() -> Any:
        if first.get("noise"):
            models = first["noise"]
        elif alike:  # the user set the filter's threshold, so nothing was measured then
            grid = Layout.of(shape, layout["axes"], channel_axis, layout.get("spacing"))
            models = _measured(as_image(alike[0][0]), grid, alike[0][1])
        elif isinstance(first.get("sigma"), int | float):
            models = {"sigma": first["sigma"]}
        else:
            return None
        channels = 1 if channel_axis is None else shape[channel_axis]
        if isinstance(models, list) and (len(models) != channels or channels == 1):
            return max(models, key=lambda model: model["sigma"])  # split or merged since
        return models

    return noise
