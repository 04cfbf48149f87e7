"""MetaImage, ITK's own format, through SimpleITK. By convention its lengths are millimetres."""

import json
import re
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from . import arrays, geometry, units
from .extras import optional
from .picture import Picture
from .writing import Writing

if TYPE_CHECKING:
    from SimpleITK import ImageFileReader

_HELD = ("pixel size", "time step", "orientation in the body", "origin")
# Older releases of ITK read at most 500 characters of a field, so the record takes several.
_FIELD_LENGTH = 250
_RECORD_KEY = "Edgewise"
_HEADER_BYTES = 1 << 16


def _itk() -> ModuleType:
    return optional("SimpleITK", "MetaImage", "metaimage")


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return b"NDims" in file.read(_HEADER_BYTES)


def _reader(path: Path) -> "ImageFileReader":
    reader = _itk().ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def _load(path: Path) -> np.ndarray:
    try:
        return _itk().GetArrayFromImage(_reader(path).Execute())
    except RuntimeError:
        raise ValueError(f"{path.name} is cut short, or its data file is missing.") from None


def _members(path: Path) -> tuple[Path, ...]:
    """The header, and its data file if it has one. SimpleITK does not tell its name."""
    with path.open("rb") as file:
        named = re.search(rb"ElementDataFile *= *(.*\S)", file.read(_HEADER_BYTES))
    source = path.parent / named[1].decode(errors="replace") if named else path
    return tuple(dict.fromkeys(each.resolve() for each in (path, source) if each.is_file()))


def read(path: Path) -> list[Picture]:
    itk, reader = _itk(), _reader(path)
    count, channels = reader.GetDimension(), reader.GetNumberOfComponents()
    letters = "XYZTQ"[:count]
    dtype = itk.GetArrayFromImage(itk.Image([1, 1], reader.GetPixelID())).dtype
    shape = [*reader.GetSize()[::-1], *[channels] * (channels > 1)]
    sizes = dict(zip(letters, np.abs(reader.GetSpacing()), strict=True))
    directions = np.reshape(reader.GetDirection(), (count, count))[:3, :3]
    # The format always implies a unit and an orientation. Our record tells if they were known.
    own = json.loads(read_record(path) or "{}").get("picture")
    unit = "mm" if own is None or "X" in own.get("units", {}) else ""
    is_assumed = own is not None and "orientation" not in own and (directions.diagonal() == 1).all()
    orientation, origin = None, dict(zip("XYZ", reader.GetOrigin(), strict=False))
    if count > 2 and not is_assumed:
        matrix = np.c_[directions * reader.GetSpacing()[:3], reader.GetOrigin()[:3]]
        sides = geometry.voxel_sides(matrix)
        sizes |= dict(zip("XYZ", sides, strict=True))
        orientation, origin = geometry.orientation(geometry.LPS * matrix, sides, "mm"), {}
    picture = Picture(
        arrays.Whole(partial(_load, path.absolute()), shape, dtype),
        letters[::-1] + "C" * (channels > 1),
        sizes,
        dict.fromkeys("XYZ", unit) | {"T": "s" if own and "T" in own.get("units", {}) else ""},
        origin=origin,
        orientation=orientation,
        members=_members(path),
    )
    return [picture]


def read_record(path: Path) -> str | None:
    reader = _reader(path)
    keys = sorted(key for key in reader.GetMetaDataKeys() if key.startswith(_RECORD_KEY))
    return "".join(reader.GetMetaData(key)[1:] for key in keys) or None


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture = picture.squeezed().in_order("TZYXC")
    needs_depth = "T" in picture.axes or picture.orientation
    picture = picture.with_axes("Z" if needs_depth else "").sorted_as("TZYXC")
    if picture.data.dtype.char == "e":
        picture = writing.converted(picture, np.float32)
    itk, count = _itk(), len(picture.axes.replace("C", ""))
    image = itk.GetImageFromArray(writing.in_memory(picture.data), isVector="C" in picture.axes)
    matrix, _ = geometry.affine(picture)
    matrix = matrix * geometry.LPS if picture.orientation else matrix
    sides, directions = np.linalg.norm(matrix[:, :3], axis=0), np.eye(4)
    directions[:3, :3] = matrix[:, :3] / sides
    step, _ = units.among(picture.sizes.get("T", 1.0), picture.units.get("T", ""), ["s"])
    image.SetSpacing([*sides, step][:count])
    image.SetOrigin([*matrix[:, 3], 0.0][:count])
    image.SetDirection(directions[:count, :count].ravel())
    # ITK trims the spaces at a field's ends, so the text must have none.
    record = json.loads(writing.full_record(picture, "MetaImage", _HELD))
    text = json.dumps(record, separators=(",", ":")).replace(" ", "\\u0020")
    for number, start in enumerate(range(0, len(text), _FIELD_LENGTH)):
        # It also drops a leading "=" or ":", so each field starts with a mark.
        image.SetMetaData(f"{_RECORD_KEY}{number:05}", f"+{text[start : start + _FIELD_LENGTH]}")
    try:
        itk.WriteImage(image, str(path), useCompression=True, imageIO="MetaImageIO")
    except RuntimeError as error:
        raise OSError(f"ITK could not write it: {str(error).splitlines()[-1]}") from None
