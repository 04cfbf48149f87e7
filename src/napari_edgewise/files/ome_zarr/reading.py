"""The images of a Zarr store: a bare array, an image, a well, a plate, or bioformats2raw's set."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import zarr

from .. import limits, ome_xml
from ..picture import Channel, Metadata, Picture, letter_of, without_repeats

_SIGNATURES = ("zarr.json", ".zarray", ".zgroup")
_KINDS = ("multiscales", "bioformats2raw.layout", "plate", "well")
# The root of OME's XML and the element of one image, if the store has them.
_Ome = tuple[Element, Element] | None
_TYPES = {"time": "T", "channel": "C"}


def is_node(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _SIGNATURES)


def _open(path: Path) -> tuple[zarr.Array | zarr.Group, Metadata]:
    if not is_node(path):
        raise ValueError(f"The store is incomplete: it has no array or group {path.name!r}.")
    node = zarr.open(path.resolve(), mode="r")
    return node, dict(node.attrs.get("ome", node.attrs))


def recognises(path: Path) -> bool:
    """Whether the store holds an image. Other plugins also keep tables and the like in Zarr."""
    node, attributes = _open(path)
    return node.ndim > 1 if isinstance(node, zarr.Array) else any(k in attributes for k in _KINDS)


def _letters(described: list[Metadata]) -> str:
    letters = [
        _TYPES.get(axis.get("type", "")) or letter_of(axis["name"], axis.get("unit") or "")
        for axis in described
    ]
    # Whatever their names, the axes of space come in the order z, y, x.
    spatial = [i for i, axis in enumerate(described) if axis.get("type") == "space"]
    free = [letter for letter in "XYZ" if letter not in letters]
    for place in reversed(spatial):
        if letters[place] not in "XYZ" and free:
            letters[place] = free.pop(0)
    if "Y" not in letters or "X" not in letters:
        letters[-2:] = "YX"
    return without_repeats("".join(letters))


def _channel(shown: Metadata, known: Channel) -> Channel:
    window, label = shown.get("window") or {}, shown.get("label")
    low, high = ome_xml.number(window.get("start")), ome_xml.number(window.get("end"))
    try:
        colour = list(bytes.fromhex(str(shown.get("color", "")).lstrip("#")))
    except ValueError:
        colour = []
    return replace(
        known,
        name=known.name if label in (None, "") else str(label),
        colour=colour if len(colour) == 3 and any(colour) else known.colour,
        limits=[low, high] if low is not None and high is not None and low < high else None,
    )


def _array(path: Path) -> zarr.Array:
    array = _open(path)[0]
    limits.check_shape(array.shape)
    return array


def _image(path: Path, attributes: Metadata, ome: _Ome) -> Picture:
    pyramid = attributes["multiscales"][0]
    if "coordinateSystems" in pyramid:
        raise ValueError("It is an OME-Zarr later than 0.5, which is not read yet.")
    data, *levels = (_array(path / level["path"]) for level in pyramid["datasets"])
    described = pyramid.get("axes") or list("tczyx"[-data.ndim :])
    described = [{"name": axis} if isinstance(axis, str) else axis for axis in described]
    if len(described) != data.ndim:
        raise ValueError(f"It names {len(described)} axes, but its array has {data.ndim}.")
    axes, scale, origin = _letters(described), np.ones(data.ndim), np.zeros(data.ndim)
    for owner in pyramid["datasets"][0], pyramid:
        for change in owner.get("coordinateTransformations", []):
            factor = change.get("scale", 1)
            scale, origin = scale * factor, origin * factor + change.get("translation", 0)
    units = {a: each.get("unit") or "" for a, each in zip(axes, described, strict=True)}
    sizes = dict(zip(axes, np.abs(scale).tolist(), strict=True))
    # A scale is required, so a unitless 1 means unknown, unless another axis of space has a size.
    known = {a for a in axes if units[a] or sizes[a] != 1}
    known |= set("ZYX") if known & set("ZYX") else set()
    picture = Picture(
        data,
        axes,
        {a: size for a, size in sizes.items() if a in known},
        units,
        {"omero": attributes.get("omero") or {}},
        origin=dict(zip(axes, origin.tolist(), strict=True)),
        levels=tuple(levels),
        labels="image-label" in attributes,
    )
    picture = picture if ome is None else ome_xml.described(picture, *ome)
    if shown := picture.native["omero"].get("channels", [])[: picture.length("C")]:
        channels = tuple(_channel(each, picture.channel(i)) for i, each in enumerate(shown))
        inverted = all(each.get("inverted") for each in shown)
        picture = replace(picture, channels=channels, inverted=inverted)
    if is_node(path / "labels") and _open(path / "labels")[1].get("labels"):
        return picture.noting("its labels are left out")
    return picture


def _series(path: Path) -> Iterator[tuple[str, _Ome]]:
    """The names of bioformats2raw's images, each with its OME metadata."""
    listed = _open(path / "OME")[1].get("series") if is_node(path / "OME") else None
    numbered = itertools.takewhile(lambda n: (path / n).is_dir(), map(str, itertools.count()))
    xml = path / "OME" / "METADATA.ome.xml"
    root = ome_xml.parse(xml.read_bytes()) if xml.is_file() else None
    images = [] if root is None else root.findall("Image")
    for index, name in enumerate(listed or numbered):
        yield name, (root, images[index]) if root is not None and index < len(images) else None


def _pictures(path: Path, ome: _Ome = None) -> Iterator[Picture]:
    node, attributes = _open(path)
    if isinstance(node, zarr.Array):
        limits.check_shape(node.shape)
        names = getattr(node.metadata, "dimension_names", None) or attributes.get(
            "_ARRAY_DIMENSIONS"
        )
        yield Picture(node, _letters([{"name": name or ""} for name in names or [""] * node.ndim]))
        return
    if "multiscales" in attributes:
        yield _image(path, attributes, ome)
        return
    children: Iterator[tuple[str, _Ome]]
    if "plate" in attributes:
        children = ((well["path"], None) for well in attributes["plate"]["wells"])
    elif "well" in attributes:
        children = ((image["path"], None) for image in attributes["well"]["images"])
    elif "bioformats2raw.layout" in attributes:
        children = _series(path)
    else:
        raise ValueError("This Zarr group is not an image. Give the path of an image inside it.")
    for name, metadata in children:
        if path.resolve() not in (path / name).resolve().parents:
            raise ValueError(f"It lists an image {name!r:.60} that lies outside it.")
        for picture in _pictures(path / name, metadata):
            own = picture.name if metadata else f"{name}/{picture.name}".strip("/")
            yield replace(picture, name=own, members=picture.members or (path / name,))


def read(path: Path) -> list[Picture]:
    return list(_pictures(path))


def read_record(path: Path) -> str | None:
    record = _open(path)[0].attrs.get("edgewise")
    return json.dumps(record) if record else None
