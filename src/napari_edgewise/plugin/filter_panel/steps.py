"""A panel's settings as the steps of a recipe."""

from napari.layers import Image

from ...batch import recipe
from ...batch.recipe import Step
from ...filters import find
from ...plan.declare import Values
from ..canvas.layers import record_of


def step_of(name: str, values: Values, layout: Values, standard: bool, use_scale: bool) -> Step:
    """A recipe's step. It names the spatial axes only if they are not the ``standard`` ones."""
    spec = find(name)
    params = {key: value for key, value in values.items() if key in spec.parameters}
    params = {key: value for key, value in params.items() if value is not None}
    if not standard:
        params |= {key: layout[key] for key in ("axes", "channel_axis", "spacing") if key in layout}
    params |= {key: layout[key] for key in ("time_axis", "series_axis") if key in layout}
    if layout.get("preserve_dtype") and spec.result is None:
        params["preserve_dtype"] = True
    return Step(name, params, len(layout["axes"]) == 3, use_scale)


def history(source: Image, automatic: Step, frozen: Step) -> Values:
    """The source's recipes plus this step: one with automatic values, one with them frozen."""
    earlier = record_of(source) if record_of(source).get("role") == "filtered" else {}
    told = [*earlier.get("earlier_summaries", ()), earlier.get("summary")] if earlier else []
    return {"earlier_summaries": told} | {
        key: recipe.to_data([*(recipe.from_data(earlier[key]) if key in earlier else []), step])
        for key, step in (("recipe", automatic), ("frozen_recipe", frozen))
    }
