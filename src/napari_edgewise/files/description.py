"""Metadata that a format cannot store. It goes into the output's record, and the user is told."""

import math
from collections.abc import Collection
from dataclasses import asdict, replace

from .picture import AXIS_NAMES, Channel, Metadata, Picture
from .units import convert, is_length, is_time

_FIELDS = ("value_unit", "rgb", "alpha", "inverted", "labels", "orientation", "planes")
# PNG counts whole pixels to the metre, so a size may come back this far off.
_ROUNDING = 1e-3


def features(picture: Picture) -> list[str]:
    """The kinds of metadata that the picture has, named as in messages to the user."""

    def of_channels(*keys: str) -> bool:
        return any(getattr(channel, key) for channel in picture.channels for key in keys)

    sized = [a for a in picture.sizes if picture.length(a) > 1]
    found = {
        "pixel size": any(a in "ZYX" for a in sized),
        "time step": "T" in sized,
        "scale of other axes": any(a not in "TZYX" for a in sized)
        and picture.series != "diffusion",
        "unit of an axis": any(not (is_length(u) or is_time(u)) for u in picture.units.values()),
        "origin": picture.origin,
        "channel names": of_channels("name"),
        "channel colours": of_channels("colour"),
        "colour maps": of_channels("lut"),
        "display ranges": of_channels("limits"),
        "wavelengths and optics": of_channels("wavelength", "excitation", "na", "modality"),
        "plane times and positions": picture.planes,
        "orientation in the body": picture.orientation,
        "unit of the values": picture.value_unit,
        "white for low values": picture.inverted,
    }
    return [name for name, present in found.items() if present]


def losses(picture: Picture, title: str, held: Collection[str]) -> list[str]:
    remarks = [
        f"{title} has no {AXIS_NAMES[true]} axis, so other programs will show it as "
        f"{AXIS_NAMES[written]}"
        for written, true in picture.stand_ins.items()
        if true != "S" and not (title == "NIfTI" and picture.series == "diffusion")
    ]
    held = [*held, *picture.native.get("not worth telling", ())]
    if lost := [name for name in features(picture) if name not in held]:
        remarks.append(f"only Edgewise will find these in this {title}: {', '.join(lost)}")
    return remarks


def _lengths(picture: Picture) -> list[int]:
    return sorted(int(length) for length in picture.data.shape if length > 1)


def describe(picture: Picture, held: Collection[str]) -> Metadata:
    """The metadata as plain data. The image's name is left out, as it could be a patient's."""
    keys = ("sizes", "units", "origin", "stand_ins", "series", *_FIELDS)
    data = {key: getattr(picture, key) for key in keys if getattr(picture, key)}
    if "plane times and positions" in held:
        data.pop("planes", None)
    channels = [{k: v for k, v in asdict(each).items() if v} for each in picture.channels]
    return data | {"lengths": _lengths(picture), "channels": channels}


def _agrees(picture: Picture, letter: str, size: float, unit: str) -> bool:
    own, own_unit = picture.sizes[letter], picture.units.get(letter, "")
    if any(kind(unit) and kind(own_unit) for kind in (is_length, is_time)):
        own = convert(own, own_unit, unit)
    elif own_unit and own_unit != unit:
        return False
    return math.isclose(own, size, rel_tol=_ROUNDING)


def restore(picture: Picture, data: Metadata) -> Picture:
    """Fill in metadata from the record. Where the file disagrees with it, the file wins."""
    if data.get("lengths") != _lengths(picture):
        return picture
    sizes, units, origin = dict(picture.sizes), dict(picture.units), dict(picture.origin)
    for letter, size in data.get("sizes", {}).items():
        unit = data.get("units", {}).get(letter, "")
        if letter not in sizes or _agrees(picture, letter, size, unit):
            if letter in origin and letter in sizes:  # the origin has the unit of the size
                origin[letter] *= size / sizes[letter]
            sizes[letter], units[letter] = size, unit
    for letter in set(sizes) - set(data.get("sizes", {})):
        if sizes[letter] == 1:  # the format had no way to leave it out
            del sizes[letter]
    channels = [
        Channel(**stored | {k: v for k, v in asdict(picture.channel(i)).items() if v})
        for i, stored in enumerate(data["channels"])
    ]
    picture = replace(
        picture,
        sizes=sizes,
        units=units,
        origin=origin or data.get("origin", {}),
        channels=tuple(channels) or picture.channels,
        series=data.get("series", picture.series),
        **{key: data[key] for key in _FIELDS if key in data and not getattr(picture, key)},
    )
    stand_ins = data.get("stand_ins", {})
    if len(set(stand_ins.values())) < len(stand_ins):  # only their order tells unknown axes apart
        picture = picture.sorted_as("".join(reversed(stand_ins)) + picture.axes)
    return picture.renamed("".join(stand_ins.get(letter, letter) for letter in picture.axes))
