"""The layers that are channels of one image."""

import re

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from .axes import levels_of
from .record import record_of

_READERS_KEY = "edgewise_channel"
# What napari adds to the name when it splits a stack, or opens one with ``channel_axis``.
_NUMBERING = re.compile(r"( layer \d+)?( \[\d+\])?$")


def _owner(array: object) -> object:
    while isinstance(array, np.ndarray) and array.base is not None:
        array = array.base
    return array


def _split_together(one: Image, other: Image) -> bool:
    first, second = levels_of(one)[0], levels_of(other)[0]
    return (
        _owner(first) is _owner(second)
        or (one.source.path is not None and one.source.path == other.source.path)
        or _NUMBERING.sub("", one.name, count=1) == _NUMBERING.sub("", other.name, count=1)
    )


def channels_of(layer: Layer, viewer: Viewer) -> list[Image]:
    """The layer and the other channels of its image, in the order of the layer list."""
    record = record_of(layer)
    alike = [
        other
        for other in viewer.layers
        if isinstance(other, Image)
        and other.data.shape == layer.data.shape
        and all(record_of(other).get(key) == record.get(key) for key in ("role", "run"))
    ]
    if "run" in record:
        return alike
    if own := layer.metadata.get(_READERS_KEY):
        # A duplicated layer has the same channel index as its original. Keep one layer for each
        # index, and prefer the given layer.
        places = {own["index"]: layer.unique_id}
        for other in alike:
            if (place := other.metadata.get(_READERS_KEY)) and place["image"] == own["image"]:
                places.setdefault(place["index"], other.unique_id)
        return [other for other in alike if other.unique_id in places.values()]
    # napari leaves no note of a split, but makes all channels after the first additive.
    split = [other for other in alike if _split_together(layer, other)]
    return split if sum(other.blending != "additive" for other in split) <= 1 else [layer]


def selected_with(layer: Layer, viewer: Viewer) -> list[Image]:
    """The selected images, if the layer is one of them."""
    selected = [
        other
        for other in viewer.layers
        if other in viewer.layers.selection
        and isinstance(other, Image)
        and record_of(other).get("role") != "preview"
    ]
    return selected if layer in selected else [layer]
