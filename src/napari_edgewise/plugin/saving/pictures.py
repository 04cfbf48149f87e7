"""From layers back to one picture, with all that their file said of it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from napari.layers import Layer

from ... import files
from ...engine.layout import as_image
from ...files import Picture, arrays, units
from ...files.arrays import Array
from ...files.picture import Channel, Metadata, letter_of, without_repeats
from ..opening.provenance import Provenance, provenance_of

NOT_SAVED = "the layer's rotation, shear, mirroring or affine is not saved"


@dataclass(frozen=True)
class Snapshot:
    """What saving needs of a layer, taken on the GUI thread. ``picture`` has one channel."""

    name: str
    picture: Picture
    record: Metadata
    provenance: Provenance | None


def _letters(state: Metadata, known: str, record: Metadata) -> str:
    """A letter for each axis of the file. ``known`` has the viewer's, with Q for unknown."""
    labels, named = state["axis_labels"], [units.symbol(unit) for unit in state["units"]]
    letters = [
        letter if letter != "Q" else letter_of(str(label), unit)
        for letter, label, unit in zip(known, labels, named, strict=True)
    ]
    for place, letter in (-1, "X"), (-2, "Y"):
        if letter not in letters and letters[place] == "Q":
            letters[place] = letter
    if "X" not in letters or ("Y" not in letters and "Z" not in letters):
        letters[-2:] = "YX"
    # A third axis that has a length, or that the user filtered as depth, is depth.
    filtered = record.get("params", {}).get("axes") or ()
    for place in reversed(range(len(letters))):
        is_depth = units.is_length(named[place]) or (len(filtered) == 3 and place in filtered)
        if letters[place] == "Q" and "Z" not in letters and is_depth:
            letters[place] = "Z"
    return without_repeats("".join(letters))


def _display_settings(channel: Channel, state: Metadata) -> tuple[Channel, bool]:
    """The channel as it is shown now, and whether that is white for low values."""
    from napari.utils.colormaps import ensure_colormap

    if "contrast_limits" not in state:  # labels
        return replace(channel, colour=None, lut=None, limits=None), False
    channel = replace(channel, limits=[float(end) for end in state["contrast_limits"]])
    if state["rgb"]:
        return channel, False
    table = np.rint(255 * ensure_colormap(state["colormap"]).map(np.linspace(0, 1, 256))[:, :3])
    if np.abs(table - np.arange(255, -1, -1)[:, None]).max() <= 1:
        return replace(channel, colour=None, lut=None), True
    return channel.with_colour_table(table), False


def _calibration(state: Metadata, axes: str, record: Metadata, base: Picture) -> Metadata:
    """The pixel sizes, units and origin: the layer's own, or its file's where it has none."""
    named = dict(zip(axes, map(units.symbol, state["units"]), strict=True))
    sizes = dict(zip(axes, np.abs(state["scale"]).tolist(), strict=True))
    # A scale of 1 with no unit means uncalibrated, unless another spatial axis is calibrated.
    known = {a for a in axes if named[a] or sizes[a] != 1}
    if known & set("ZYX"):
        known |= set("ZYX")
    else:  # napari's own reader leaves the calibration in the file
        for letter, size in zip(axes, record.get("axes", {}).get("sizes", ()), strict=False):
            if size:
                sizes[letter], named[letter] = size
                known.add(letter)
    return {
        "sizes": base.sizes | {a: size for a, size in sizes.items() if a in known},
        # napari has no place for a unit that is neither of length nor of time.
        "units": base.units | {a: unit for a, unit in named.items() if unit},
        "origin": dict(zip(axes, map(float, state["translate"]), strict=True)),
    }


def _base(provenance: Provenance | None, source: Layer | None, bare: Picture) -> Picture:
    """What is known of the file, whichever reader opened it."""
    if provenance:
        return provenance.picture
    path = None if source is None else source.source.path
    header = files.header(Path(path)) if path else None
    return header if header and header.data.shape == bare.data.shape else bare


def snapshot(
    data: Array, state: Metadata, known: str | None = None, source: Layer | None = None
) -> Snapshot:
    """``state`` is from napari's layer-data tuple, and ``source`` is the unfiltered original."""
    record = state["metadata"].get("edgewise")
    record = record if isinstance(record, dict) else {}
    provenance = provenance_of(state["metadata"]) or (
        provenance_of(source.metadata) if source else None
    )
    data, rgb = as_image(data[0] if state["multiscale"] else data), state.get("rgb", False)
    known = known or record.get("axes", {}).get("letters", "Q" * len(state["scale"]))
    axes = _letters(state, known.replace("N", "Q"), record)
    base = _base(provenance, source, Picture(data, axes))
    calibration = _calibration(state, axes, record, base)
    if "Y" not in axes:  # an XZ scan
        data, axes = arrays.computable(data)[None], f"Y{axes}"
    channel, inverted = _display_settings(
        base.channel((provenance and provenance.index) or 0), state
    )
    channels = [channel]
    if "C" in axes:
        count = data.shape[axes.index("C")]
        channels = [replace(base.channel(i), limits=channel.limits) for i in range(count)]
    picture = replace(
        base,
        data=data,
        axes=axes + "S" * rgb,
        rgb=rgb,
        alpha=rgb and data.shape[-1] == 4,
        inverted=inverted,
        labels="contrast_limits" not in state,
        channels=tuple(channels),
        remarks=(),
        source_type=base.data.dtype if provenance or source is None else source.dtype,
        keep_type=not record or bool(record.get("params", {}).get("preserve_dtype")),
        **calibration,
    )
    if record.get("role", "filtered") != "filtered" or picture.labels:
        picture = replace(picture.as_map(), channels=picture.channels)
    if not any(each.limits for each in base.channels):  # the limits are only napari's guess
        native = picture.native | {"not worth telling": ["display ranges"]}
        picture = replace(picture, native=native)
    if not _is_plain(state):
        picture = picture.noting(NOT_SAVED)
    return Snapshot(str(state["name"]), picture, record, provenance)


def _is_plain(state: Metadata) -> bool:
    matrices = [np.asarray(state[key], float) for key in ("rotate", "affine")]
    is_straight = all(np.allclose(matrix, np.eye(len(matrix))) for matrix in matrices)
    return is_straight and not np.any(state["shear"]) and min(state["scale"]) > 0


def _planes(layers: list[Snapshot]) -> list[dict[str, str]]:
    """The times and positions of the channels that are saved, under their new numbers."""
    planes = []
    for place, layer in enumerate(layers):
        index = layer.provenance.index if layer.provenance else None
        if index is None or not layer.provenance or layer.provenance.picture.channel_letter != "C":
            return layer.picture.planes if len(layers) == 1 or index is not None else []
        own = (plane for plane in layer.picture.planes if int(plane.get("TheC", 0)) == index)
        planes += [plane | {"TheC": str(place)} for plane in own]
    return planes


def combined(layers: list[Snapshot]) -> Picture:
    """The layers as the channels of one picture."""
    first = layers[0].picture
    picture = replace(first, planes=_planes(layers))
    if len(layers) == 1:
        return picture
    for layer in layers:
        own = layer.picture
        same_grid = own.data.shape == first.data.shape and own.sizes == first.sizes
        if not same_grid or own.axes != first.axes or "C" in own.axes:
            raise ValueError(
                "Layers are saved together as the channels of one image, so they must agree in "
                "shape and scale, and have no channel axis. Save them one by one."
            )
    provenances = [layer.provenance for layer in layers]
    places = [(each.image, each.index) for each in provenances if each]
    base = provenances[0].picture if provenances[0] else first
    is_one_image = len(set(places)) == len(layers) and len({image for image, _ in places}) == 1
    is_whole = is_one_image and len(layers) == base.length(base.channel_letter)
    letter = base.channel_letter if is_whole else "C"
    place = (
        len(first.axes)
        if letter == "S"
        else min(map(first.axes.find, set(first.axes) & set("ZYX")))
    )
    parts = [layer.picture.data for layer in layers]
    if not all(isinstance(part, np.ndarray) for part in parts):
        parts = [arrays.as_dask(part) for part in parts]
    channels = [
        each.picture.channel(0)
        if is_one_image
        else replace(each.picture.channel(0), name=each.name)
        for each in layers
    ]
    return replace(
        picture,
        data=np.stack(parts, place),
        axes=first.axes[:place] + letter + first.axes[place:],
        channels=tuple(channels),
        alpha=first.alpha or (letter == "S" and base.alpha),
        labels=all(layer.picture.labels for layer in layers),
    )


def stored_record(layers: list[Snapshot]) -> Metadata:
    """The first filtered layer's recipe, and with several layers, that of each."""
    records = [
        {"recipe": record["recipe"], "resolved": record["frozen_recipe"]}
        | {"role": record["role"], "version": record["version"]}
        if "recipe" in (record := layer.record)
        else None
        for layer in layers
    ]
    first = next(filter(None, records), {})
    return first | {"channels": records} if first and len(layers) > 1 else first
