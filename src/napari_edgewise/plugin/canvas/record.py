"""What a layer of ours remembers about how it was made."""

from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer

KEY = "edgewise"


def record_of(layer: Layer | None) -> dict[str, Any]:
    record = layer.metadata.get(KEY) if layer is not None else None
    return record if isinstance(record, dict) else {}


def source_of(layer: Layer, viewer: Viewer) -> Layer | None:
    """The layer that one of ours was made from, if it is still there."""
    record = record_of(layer)
    others = [each for each in viewer.layers if each.unique_id != layer.unique_id]
    # The id survives renaming, and the name survives saving and reopening.
    by_id = [each for each in others if str(each.unique_id) == record.get("source_id")]
    by_name = [each for each in others if each.name == record.get("source")]
    return next(iter(by_id or by_name), None)


def original_of(layer: Layer, viewer: Viewer) -> Layer | None:
    """The unfiltered layer at the start of a chain of filters; ``None`` if a link is gone."""
    for _ in viewer.layers:  # bounded, since renaming layers can make the chain circular
        if layer is None or record_of(layer).get("role") != "filtered":
            return layer
        layer = source_of(layer, viewer)
    return None
