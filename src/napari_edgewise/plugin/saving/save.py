"""Saving layers into one file."""

import gc
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ... import files
from ...engine.threads import Progress
from ...files import FORMATS, arrays, dicom
from ...files.formats import Format
from ...files.picture import Metadata
from ..canvas import axes
from ..canvas.channels import channels_of
from ..canvas.layers import record_of
from ..dock.tasks import Work
from ..opening.provenance import KEY, provenance_of
from . import pictures
from .pictures import Snapshot
from .placement import placed


def first_source(metadata: Metadata, layers: Iterable[Layer]) -> Layer | None:
    """The layer at the start of a result's chain of filters, as far as that is still open."""
    left, found, record = list(layers), None, metadata.get("edgewise")
    while isinstance(record, dict):
        # Older records identify the source only by its name, which may have been reused.
        key = "source_id" if "source_id" in record else "source"
        marks = [str(each.unique_id) if key == "source_id" else each.name for each in left]
        if record.get(key) not in marks:
            break
        found = left.pop(marks.index(record[key]))
        record = record_of(found)
    return found


def remember_origin(layer: Layer, layers: Iterable[Layer]) -> None:
    """Tie a new result to its file now, since its source may be renamed or closed."""
    source = first_source(layer.metadata, layers)
    if source is not None and KEY in source.metadata:
        layer.metadata.setdefault(KEY, source.metadata[KEY])


def _snapshot(layer: Layer, viewer: ViewerModel) -> Snapshot:
    data, state, _ = layer.as_layer_data_tuple()
    source = first_source(layer.metadata, viewer.layers)
    own = pictures.snapshot(data, state, axes.letters(layer, viewer), source)
    return placed(own, state, viewer.layers)


def _like_results(layer: Layer, image: str, viewer: ViewerModel) -> dict[int, Layer]:
    """For each channel, its latest result that is most like ``layer``, or else the channel."""
    own = record_of(layer)

    def likeness(other: Layer) -> list[bool]:
        record = record_of(other)
        return [*(record.get(key) == own[key] for key in ("recipe", "filter")), bool(record)]

    found = {}
    for other in sorted(viewer.layers, key=likeness):
        source = first_source(other.metadata, viewer.layers)
        start = provenance_of(other.metadata) or (source and provenance_of(source.metadata))
        if start and start.image == image and start.index is not None:
            role = record_of(other).get("role", "filtered")
            if role == own["role"] and other.data.shape == layer.data.shape:
                found[start.index] = other
    return found


def with_other_channels(layer: Layer, viewer: ViewerModel) -> tuple[list[Snapshot], list[str]]:
    """A result and the matching results of the image's other channels, with any remarks.

    A channel that has no result is saved as it is, so that the image stays whole.
    """
    own = _snapshot(layer, viewer)
    if own.provenance is None or own.provenance.index is None:
        # Channels that napari split have no provenance, but their results share a run id.
        siblings = channels_of(layer, viewer) if "run" in own.record and not own.provenance else []
        return [_snapshot(each, viewer) for each in siblings] or [own], []
    base, others = own.provenance.picture, _like_results(layer, own.provenance.image, viewer)
    count = base.length(base.channel_letter)
    chosen = {index: _snapshot(other, viewer) for index, other in others.items()}
    chosen[own.provenance.index] = own
    remarks, channels = [], range(count - (base.alpha and base.channel_letter == "S"))
    if untouched := [chosen[i].name for i in channels if i in chosen and not chosen[i].record]:
        remarks.append(f"not filtered, and saved unchanged: {', '.join(untouched)}")
    if len(chosen) < count:
        remarks.append(f"it has {len(chosen)} of the image's {count} channels")
    return [chosen[index] for index in sorted(chosen)], remarks


def suggested_stem(layers: list[Snapshot]) -> str:
    """As the batch would name it, or else after the layer."""
    found = layers[0].provenance
    if found is None or found.picture.native.get("private") or not found.picture.members:
        return layers[0].name
    role = next(layer.record["role"] for layer in layers if layer.record)
    return f"{files.stem_of(found.picture.members[0])}_{'edgewise' if role == 'filtered' else role}"


def suitable_formats(layers: list[Snapshot]) -> list[Format]:
    """The formats that can hold the layers as channels. A placeholder avoids copying pixels."""
    first = layers[0].picture
    if len(layers) > 1:
        data = np.broadcast_to(arrays.placeholder(first.data), (len(layers), *first.data.shape))
        first = replace(first, data=data, axes=f"C{first.axes}")
    return files.suitable_formats(first)


def every_viewer() -> list[ViewerModel]:
    """Find all viewers through the garbage collector, as napari gives only the current one."""
    return [each for each in gc.get_objects() if issubclass(type(each), ViewerModel)]


def _require_replaceable(path: Path) -> None:
    inputs = set()
    for layer in (layer for viewer in every_viewer() for layer in viewer.layers):
        found = provenance_of(layer.metadata)
        inputs |= {*(found.picture.members if found else ()), layer.source.path}
    for each in filter(None, inputs):
        if path.resolve() in (Path(each).resolve(), *Path(each).resolve().parents):
            raise FileExistsError(f"{path.name} is open in napari. Choose another name.")
    if path.is_dir() and not files.read_record(path):
        raise FileExistsError(f"The folder {path.name} exists. Choose another name.")


def saver(layers: list[Snapshot], path: Path, wanted: Format, overwrite: bool) -> Work:
    """Check now; the work returned computes and writes, and gives the path and any remarks.

    The suffix of ``path`` picks the format, and ``wanted`` does where that leaves it open.
    ``overwrite`` says that the user has agreed to replace what has that very name.
    """
    stem, suffix, named = files.split_name(path)
    found = wanted if named is None or suffix in wanted.suffixes else named
    found = FORMATS["imagej"] if found is FORMATS["tiff"] else found
    target = path if named else path.with_name(stem + found.suffixes[0])
    if found is FORMATS["dicom"] and dicom.is_series(layers[0].picture):
        target = path.with_name(stem)
    overwrite = overwrite and target == path
    if os.path.lexists(target):
        if not overwrite:
            raise FileExistsError(
                f"{target.name} exists, and may be an input. Choose another name."
            )
        _require_replaceable(target)
    record = pictures.stored_record(layers)

    def work(progress: Progress) -> tuple[Path, list[str]]:
        picture = pictures.combined(layers)
        remarks = files.write(picture, target, record, progress, None, found, overwrite)
        return target, [*picture.remarks, *remarks]

    return work


def report(path: Path, remarks: list[str]) -> str:
    sentences = [f"{text[0].upper()}{text[1:].rstrip('.')}." for text in remarks]
    return " ".join([f"Saved {path.name}.", *sentences])
