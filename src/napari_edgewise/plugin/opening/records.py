"""The record in one of our files, as the record of the layer that opens it."""

from dataclasses import replace

from ...batch import recipe
from ...batch.history import stored_recipes
from ...batch.recipe import Step
from ...files.picture import Metadata
from ...filters import find

# These settings refer to the file's axis order, which may differ from the layer's.
_OF_THE_FILE = ("axes", "channel_axis", "spacing", "keep_alpha", "series_axis")
OPENED = "Opened from a file."


def _for_layer(given: Step, resolved: Step, channel: int | None) -> Step:
    parameters, params = find(resolved.filter).parameters, {}
    for key, value in resolved.params.items():
        if channel is not None and key in parameters and parameters[key].is_per_channel(value):
            params[key] = value[channel]
        elif key == "time_axis" or (key == "series_axis" and key in given.params):
            params[key] = given.params.get(key, value)
        elif key not in _OF_THE_FILE or key in given.params:
            params[key] = value
    return replace(resolved, params=params)


def layer_record(stored: Metadata, channel: int | None, rgb: bool) -> Metadata | None:
    """``None`` if this channel was not filtered, or the record makes no sense to this release."""
    try:
        if "channels" in stored:
            stored, channel = stored["channels"][channel or 0], None
        given, resolved = stored_recipes(stored)
        frozen = [_for_layer(*pair, channel) for pair in zip(given, resolved, strict=True)]
        automatic = [_for_layer(step, step, channel) for step in given]
    except (KeyError, IndexError, TypeError, ValueError):
        return None
    spec = find(frozen[-1].filter)
    return {
        "filter": spec.name,
        "params": frozen[-1].params,
        "recipe": recipe.to_data(automatic),
        "frozen_recipe": recipe.to_data(frozen),
        "role": str(stored.get("role") or ("map" if spec.result else "filtered")),
        "version": stored.get("version"),
        "summary": OPENED,
        "source": "",
        "level": None,
        "rgb": rgb,
        "mask": None,
        "edge_params": None,
    }
