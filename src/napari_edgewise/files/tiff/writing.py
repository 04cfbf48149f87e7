"""A compressed TIFF, written piece by piece. It has its input's flavour where that can hold it."""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from ...engine.cores import usable_cores
from .. import arrays, description, ome_xml, units
from ..arrays import Array
from ..picture import Metadata, Picture
from ..writing import Writing
from . import imagej
from .reading import RECORD_TAG

_OME_HELD = (
    "pixel size", "time step", "channel names", "channel colours", "wavelengths and optics",
    "plane times and positions", "white for low values",
)  # fmt: skip
_PLAIN_HELD = ("pixel size", "white for low values")
# A classic TIFF ends at 4 GiB, and noise may not shrink at all.
_CLASSIC_BYTES = 4_000_000_000
# Wider planes are written in tiles, so that a part is quick to read. ImageJ reads only strips.
_WIDEST_STRIP, _TILE = 8192, 512
_STRIP_BYTES, _STRIPS_AT_ONCE = 1 << 18, 64
# Higher levels take twice as long, and gain a few percent on noisy images.
_DEFLATE_LEVEL = 1


def _flavour(picture: Picture, is_large: bool, writing: Writing) -> str:
    flavour = picture.native.get("flavour asked") or picture.native.get("flavour")
    if flavour == "imagej":
        if reason := "more than 4 GB" if is_large else imagej.why_not(picture):
            writing.remarks.append(f"written as OME-TIFF, since ImageJ's cannot hold {reason}")
            return "ome"
        return flavour
    simple = set(description.features(picture)) <= set(_PLAIN_HELD) and "Z" not in picture.sizes
    return "plain" if not flavour and simple and _has_planes_last(picture) else "ome"


def _has_planes_last(picture: Picture) -> bool:
    axes = picture.axes
    return axes.endswith(("YXS", "SYX") if "S" in axes else "YX")


def _resolution(picture: Picture, flavour: str) -> Metadata:
    """ImageJ itself, without Bio-Formats, takes an OME-TIFF's pixel size from these tags."""
    if "X" not in picture.sizes:
        return {}
    letters, unit = ("X", "Y" if "Y" in picture.sizes else "X"), picture.units.get("X", "")
    sizes, name = [picture.sizes[letter] for letter in letters], "NONE"
    if flavour != "imagej" and units.is_length(unit):
        wanted, name = ("in", "INCH") if unit == "in" else ("cm", "CENTIMETER")
        sizes = [units.convert(size, unit, wanted) for size in sizes]
    if not all(2**-31 < size < 2**31 for size in sizes):  # the tags are ratios of 32 bits
        return {}
    return {"resolution": tuple(1 / size for size in sizes), "resolutionunit": name}


def _ome_description(picture: Picture, record: str) -> bytes:
    samples, is_planar = picture.length("S"), picture.axes.endswith("SYX")
    plane = picture.length("Y"), picture.length("X")
    pages = math.prod(picture.data.shape) // math.prod(plane) // samples
    stored = (pages, samples, 1, *plane, 1) if is_planar else (pages, 1, 1, *plane, samples)
    xml = tifffile.OmeXml(Creator="napari-edgewise")
    try:
        xml.addimage(picture.data.dtype, picture.data.shape, stored, axes=picture.axes)
    except tifffile.OmeXmlError as error:
        raise ValueError(f"OME-TIFF cannot hold the axes {picture.axes}: {error}.") from None
    return ome_xml.completed(xml.tostring(), picture, record)


def _nearest_ome_type(data: Array) -> str:
    if isinstance(data, np.ndarray) and data.dtype.kind in "iu":
        return "i4" if data.min() >= -(2**31) and data.max() < 2**31 else "f8"
    return "f4" if data.dtype.char == "e" else "f8"


def _deflate(block: np.ndarray) -> bytes:
    little: Any = np.ascontiguousarray(block, block.dtype.newbyteorder("<"))
    return bytes(imagecodecs.deflate_encode(little, _DEFLATE_LEVEL))


def _segments(data: Array, axis: int, rows: int, tiled: bool, writing: Writing) -> Iterator[bytes]:
    with ThreadPoolExecutor(writing.workers or usable_cores()) as pool:
        for slab in writing.slabs(data, axis, rows if tiled else rows * _STRIPS_AT_ONCE):
            if tiled:
                missing = [(0, -length % _TILE) for length in slab.shape[:2]]
                slab = np.pad(slab, missing + [(0, 0)] * (slab.ndim - 2))
                blocks = np.split(slab, slab.shape[1] // _TILE, axis=1)
            else:
                blocks = np.split(slab, range(rows, len(slab), rows))
            yield from pool.map(_deflate, blocks)


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture = picture.squeezed().in_one_unit()
    if picture.native.get("flavour asked") == "imagej":
        picture = imagej.with_colours_as_channels(picture)
    is_large = arrays.nbytes(picture.data) > _CLASSIC_BYTES
    flavour, brief = _flavour(picture, is_large, writing), json.dumps(writing.record)
    if flavour == "imagej" or not _has_planes_last(picture):
        picture = picture.sorted_as("TZCYXS")
    if flavour == "ome" and picture.axes.count("Q") > 1:  # OME has room for one
        picture = picture.in_order("RAPHETZCYXS")
    options: Metadata = {"metadata": None, "extratags": []}
    if flavour == "imagej":
        options |= imagej.options(picture, brief)
        record = writing.full_record(picture, "ImageJ TIFF", imagej.HELD)
    elif flavour == "ome":
        if picture.data.dtype.char not in "bBhHiIfdFD":  # OME has no other types
            picture = writing.converted(picture, _nearest_ome_type(picture.data))
        options["description"] = _ome_description(picture, brief)
        record = writing.full_record(picture, "OME-TIFF", _OME_HELD)
    else:
        options["metadata"] = {"axes": picture.axes}
        record = writing.full_record(picture, "TIFF", _PLAIN_HELD)
    options["extratags"].append((RECORD_TAG, "s", 0, record, True))
    is_rgb = picture.rgb and "S" in picture.axes
    if "S" in picture.axes:
        options["planarconfig"] = "contig" if picture.axes.endswith("S") else "separate"
        extras = ["unspecified"] * (picture.length("S") - (3 if picture.rgb else 1))
        if extras and picture.alpha:
            extras[-1] = "assocalpha" if picture.native.get("premultiplied") else "unassalpha"
        options["extrasamples"] = extras
    data, axis = writing.computed(picture.data), picture.axes.index("Y")
    tiled = flavour != "imagej" and picture.length("X") > _WIDEST_STRIP
    row_bytes = math.prod(data.shape[axis + 1 :]) * data.dtype.itemsize
    rows = _TILE if tiled else min(max(_STRIP_BYTES // row_bytes, 1), data.shape[axis])
    options |= {"tile": (_TILE, _TILE)} if tiled else {"rowsperstrip": rows}
    with tifffile.TiffWriter(path, bigtiff=is_large, byteorder="<", ome=False) as tiff:
        tiff.write(
            _segments(data, axis, rows, tiled, writing),
            shape=data.shape,
            dtype=data.dtype.newbyteorder("<"),
            photometric="rgb" if is_rgb else "miniswhite" if picture.inverted else "minisblack",
            compression="adobe_deflate",
            **options,
            **_resolution(picture, flavour),
        )
