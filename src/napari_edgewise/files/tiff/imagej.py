"""ImageJ's metadata: calibration of space and of values, colour maps and display ranges."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import tifffile

from .. import arrays
from ..ome_xml import number
from ..picture import Channel, Metadata, Picture

HELD = (
    "pixel size", "time step", "origin", "channel names", "channel colours", "colour maps",
    "display ranges", "unit of an axis", "unit of the values", "white for low values",
)  # fmt: skip
_SPELLINGS = {"µm": "um", "µs": "us", "s": "sec"}
# Calibration curves, by their numbers in ImageJ's curve fitter. 0 to 3 are polynomials.
_CURVES = {
    4: lambda c, x: c[0] * np.exp(c[1] * x),
    5: lambda c, x: c[0] * x ** c[1],
    6: lambda c, x: c[0] * np.log(c[1] * np.where(x == 0, 0.5, x)),
    7: lambda c, x: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1]),
}


def _text(value: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda m: chr(int(m[1], 16)), str(value or ""))


def _escaped(text: str) -> str:
    text = _SPELLINGS.get(text, text)
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in text)


def _as_list(value: object) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _channels(picture: Picture, metadata: Metadata) -> tuple[Channel, ...]:
    count, tables = picture.length("C"), _as_list(metadata.get("LUTs"))
    ranges = list(metadata.get("Ranges", ())) if count > 1 else []
    ranges = ranges or [number(metadata.get("min")), number(metadata.get("max"))]
    labels = [str(label).partition("\n")[0] for label in _as_list(metadata.get("Labels"))]
    names = labels[:count]
    # Plane labels count as channel names only if they repeat with the channels.
    named = len(set(names)) == count > 1 and labels == names * (len(labels) // count)
    channels = []
    for i in range(count):
        low, high = [*ranges[2 * i : 2 * i + 2], None, None][:2]
        limits = [low, high] if low is not None and high is not None and low < high else None
        channel = Channel(name=names[i] if named else None, limits=limits)
        if i < len(tables) and np.shape(tables[i]) == (3, 256):
            channel = channel.with_colour_table(tables[i].T)
        channels.append(channel)
    return tuple(channels)


def described(picture: Picture, metadata: Metadata) -> Picture:
    """Add ImageJ's metadata to a picture whose X and Y sizes came from the resolution tags."""
    sizes, unit = dict(picture.sizes), _text(metadata.get("unit")) or picture.units.get("X", "")
    if unit and "Z" in picture.axes:
        sizes["Z"] = 1.0  # ImageJ leaves out a spacing of one unit
    for axis, key in ("Z", "spacing"), ("T", "finterval"):
        if size := number(metadata.get(key)):
            sizes[axis] = abs(size)
    units = {a: _text(metadata.get(f"{a.lower()}unit", "s" if a == "T" else unit)) for a in sizes}
    origin = {
        a: -(number(metadata.get(f"{a.lower()}origin")) or 0) * sizes.get(a, 1) for a in "ZYX"
    }
    value_unit = _text(metadata.get("vunit"))
    return replace(
        picture,
        sizes=sizes,
        units=units,
        origin=origin,
        channels=_channels(picture, metadata),
        value_unit="" if value_unit == "Gray Value" else value_unit,
        native=picture.native | {"flavour": "imagej", "imagej": metadata},
    )


def calibrated(picture: Picture, metadata: Metadata) -> Picture:
    """Apply ImageJ's calibration curve, if there is one, to get the values that ImageJ shows."""
    curve, dtype = metadata.get("cf"), picture.data.dtype
    if curve is None or dtype.char not in "BH" or picture.rgb:
        return picture
    terms = [number(metadata.get(f"c{i}")) or 0.0 for i in range(5)]
    stored = np.arange(np.iinfo(dtype).max + 1, dtype=float)
    if curve in range(4):
        table = np.polynomial.polynomial.polyval(stored, terms[: curve + 2])
    elif curve in _CURVES:
        with np.errstate(all="ignore"):
            table = _CURVES[curve](terms, stored)
    else:
        remark = (
            f"its values are the stored ones: ImageJ's calibration curve {curve} is not applied"
        )
        return replace(picture, value_unit="").noting(remark)
    if np.array_equal(table, stored):
        return picture
    is_signed = np.array_equal(table, np.clip(table.round(), -(2**15), 2**15 - 1))
    with np.errstate(over="ignore"):
        table = table.astype(np.int16 if is_signed else np.float32)

    def shown(limits: list[float] | None) -> list[float] | None:
        ends = np.sort(table[np.clip(limits, 0, len(table) - 1).astype(int)]) if limits else [0, 0]
        return [float(end) for end in ends] if -np.inf < ends[0] < ends[1] < np.inf else None

    meta = np.empty((0,) * picture.data.ndim, table.dtype)
    data = arrays.as_dask(picture.data).map_blocks(partial(np.take, table), meta=meta)
    channels = tuple(replace(each, limits=shown(each.limits)) for each in picture.channels)
    return replace(picture, data=data, channels=channels)


def _is_plain_rgb(picture: Picture) -> bool:
    return picture.rgb and picture.length("S") == 3 and picture.data.dtype == np.uint8


def with_colours_as_channels(picture: Picture) -> Picture:
    """ImageJ holds colours of more than 8 bits only as a composite."""
    if "S" not in picture.axes or set(picture.axes) - set("TZYXS") or _is_plain_rgb(picture):
        return picture
    return picture.in_order("TZCYX")


def why_not(picture: Picture) -> str | None:
    """What keeps an ImageJ TIFF from holding the picture."""
    dtype, stack = picture.data.dtype, [a for a in picture.axes if a not in "YXS"]
    if "S" in picture.axes and not _is_plain_rgb(picture):
        return "colour other than 8-bit RGB"
    if dtype.char not in "BHhf":
        return f"values of type {dtype}"
    if stack != ["Q"] and set(stack) - set("TZC"):
        return "these axes"
    return None


def options(picture: Picture, record: str) -> Metadata:
    """Keywords for tifffile's writer. The axes must be in ImageJ's order, lengths in one unit."""
    original, count = picture.native.get("imagej", {}), picture.length("C")
    images = math.prod(picture.length(a) for a in "QTZC")
    lines: Metadata = {"ImageJ": "1.11a", "images": images}
    for letter, key in ("C", "channels"), ("Z", "slices"), ("T", "frames"):
        if picture.length(letter) > 1:
            lines[key] = picture.length(letter)
    if len(lines) > 3:
        lines["hyperstack"] = "true"
    if count > 1:
        lines["mode"] = original.get("mode", "composite")
    for axis, unit in picture.units.items():
        if axis in "TZYX" and (axis == "X" or unit != picture.units.get("X")):
            lines["unit" if axis == "X" else f"{axis.lower()}unit"] = _escaped(unit)
    for axis, key in ("Z", "spacing"), ("T", "finterval"):
        if axis in picture.sizes:
            lines[key] = picture.sizes[axis]
    if "T" in picture.sizes:
        lines.setdefault("tunit", "unknown")  # or else ImageJ takes it for seconds
    for axis in set(picture.origin) & set("ZYX"):
        lines[f"{axis.lower()}origin"] = -picture.origin[axis] / picture.sizes.get(axis, 1)
    lines |= {key: original[key] for key in ("fps", "loop") if key in original}
    if picture.value_unit:
        lines |= {"cf": 0, "c0": 0, "c1": 1} if picture.data.dtype.kind == "u" else {}
        lines["vunit"] = _escaped(picture.value_unit)
    channels = picture.shown_channels()
    extra = {key: original[key] for key in ("ROI", "Overlays", "Properties") if key in original}
    extra["Info"] = f"{original.get('Info', '')}\nedgewise = {record}".strip()
    if len(_as_list(original.get("Labels"))) == images:
        extra["Labels"] = _as_list(original["Labels"])
    elif any(channel.name for channel in channels):
        extra["Labels"] = [channel.name or "" for channel in channels] * (images // count)
    # Signed values get no display range: ImageJ stores them 32768 higher, and would misread it.
    if all(channel.limits for channel in channels) and picture.data.dtype.kind != "i":
        extra["Ranges"] = tuple(end for channel in channels for end in channel.limits or ())
        lines["min"], lines["max"] = extra["Ranges"][:2]
    tags = []
    if "S" not in picture.axes and any(channel.colour or channel.lut for channel in channels):
        extra["LUTs"] = [np.ascontiguousarray(channel.colour_table().T) for channel in channels]
        if count == 1:  # for one channel ImageJ reads only TIFF's own colour map
            tags.append((320, "H", 768, extra["LUTs"][0].ravel().astype(np.uint16) * 256, True))
    return {
        "description": "".join(f"{key}={value}\n" for key, value in lines.items()),
        "extratags": [*tags, *tifffile.imagej_metadata_tag(extra, "<")],
    }
