"""NRRD, as 3D Slicer and ITK use it, through pynrrd. Its header lists the fastest axis first."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from . import arrays, geometry, units
from .arrays import Array
from .extras import optional
from .picture import AXIS_NAMES, Metadata, Picture, letter_of, without_repeats
from .writing import Writing

_HELD = ("pixel size", "time step", "orientation in the body", "origin")
_DEFAULT_SPACE = "left-posterior-superior"
# The signs that turn each anatomical frame into RAS.
_SPACES = {
    _DEFAULT_SPACE: geometry.LPS, "lps": geometry.LPS,
    "right-anterior-superior": np.ones((3, 1)), "ras": np.ones((3, 1)),
    "left-anterior-superior": np.c_[[-1, 1, 1]], "las": np.c_[[-1, 1, 1]],
}  # fmt: skip
_SPATIAL_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color")
# Fields that still hold after filtering: a diffusion table, and the index of Slicer's sequences.
_KEPT = ("modality", "DWMRI_", "measurement frame", "axis 0 index", "axis 3 index")
_DETACHED = ("data file", "datafile")
_SKIPS = ("line skip", "lineskip", "byte skip", "byteskip")


def _pynrrd() -> ModuleType:
    return optional("nrrd", "NRRD", "nrrd")


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"NRRD"


def _lines(file: BinaryIO) -> Iterator[str]:
    """The lines as text. Given bytes, pynrrd drops all that is not ASCII, turning µm into m."""
    for line in iter(file.readline, b""):
        try:
            yield line.decode()
        except UnicodeDecodeError:
            yield line.decode("latin-1")


def _header(path: Path) -> tuple[Metadata, int]:
    """The header, and the file offset at which it ends."""
    with path.open("rb") as file:
        return _pynrrd().read_header(_lines(file)), file.tell()


def _load(path: Path) -> np.ndarray:
    header, offset = _header(path)
    with path.open("rb") as file:
        file.seek(offset)
        return _pynrrd().read_data(header, file, str(path), index_order="C")


def _values(path: Path, header: Metadata, offset: int, axes: str) -> tuple[Array, Path]:
    """The pixels, and the file that holds them."""
    shape, source = [int(length) for length in header["sizes"][::-1]], path
    if name := next(filter(None, map(header.get, _DETACHED)), None):
        source, offset = path.parent / name, 0
        if name.startswith("LIST") or "%" in name:
            raise ValueError("Its pixels are spread over several files, which is not read.")
        if not source.is_file():
            raise ValueError(f"It is incomplete: its data file {name} is missing.")
    # pynrrd tells the type of the values only by reading some, so it is given a single zero.
    one = {"dimension": 1, "sizes": np.ones(1, int), "encoding": "raw"}
    one |= {"type": header["type"], "endian": header.get("endian", "little")}
    dtype = _pynrrd().read_data(one, io.BytesIO(bytes(8))).dtype
    if header["encoding"] != "raw" or any(map(header.get, _SKIPS)):
        return arrays.Whole(partial(_load, path.absolute()), shape, dtype), source
    return arrays.complete_raw(source, offset, shape, dtype, axes), source


def _letters(header: Metadata, directions: np.ndarray) -> list[str]:
    count, spatial, letters = header["dimension"], list("XYZ"), []
    columns = (header.get(key) or [""] * count for key in ("kinds", "labels", "units"))
    for kind, label, unit, direction in zip(*columns, directions, strict=True):
        kind, named = kind.lower() or "domain", letter_of(label, unit)
        has_direction = np.isfinite(direction).all()
        is_spatial = has_direction if "space directions" in header else kind in _SPATIAL_KINDS
        if kind == "time" or named == "T":
            letters.append("T")
        elif is_spatial and spatial:
            letters.append(spatial.pop(0))
        elif kind in _COLOUR_KINDS:
            letters.append("S")
        elif named not in "QZYX":
            letters.append(named)
        else:
            letters.append("Q" if kind in ("list", *_SPATIAL_KINDS) else "C")
    if "Y" not in letters:
        raise ValueError("It holds no image: it has fewer than two axes of space.")
    return letters


def read(path: Path) -> list[Picture]:
    header, offset = _header(path)
    count = header["dimension"]
    vectors = header.get("space directions", [None] * count)
    directions = np.array([[*([np.nan] if v is None else v), 0, 0][:3] for v in vectors], float)
    letters = _letters(header, directions)
    axes = without_repeats("".join(letters[::-1]))
    data, source = _values(path, header, offset, axes)
    sizes = dict(zip(letters, np.abs(header.get("spacings", [])), strict=False))
    named = dict(zip(letters, header.get("units", []), strict=False))
    spatial, orientation, origin = [a for a in "XYZ" if a in letters], None, {}
    if "space directions" in header:
        signs = _SPACES.get(header.get("space", "").lower().removesuffix("-time"))
        corner = np.nan_to_num([*header.get("space origin", []), 0, 0, 0][:3])
        steps = [directions[letters.index(a)] for a in spatial]
        if len(steps) == 2:
            steps.append((normal := np.cross(*steps)) / np.linalg.norm(normal))
        matrix = np.c_[*steps, corner]
        sides = geometry.voxel_sides(matrix)
        sizes |= dict(zip(spatial, sides, strict=False))
        stated = header.get("space units") or ["" if signs is None else "mm"] * 3
        named |= dict(zip(spatial, stated, strict=False))
        if signs is None:
            origin = dict(zip(spatial, corner, strict=False))
        else:
            orientation = geometry.orientation(signs * matrix, sides, units.symbol(stated[0]))
    kept = {key: value for key, value in header.items() if key.startswith(_KEPT)}
    # A segment's extent is only a hint, and painting would make it wrong.
    segments = {k: v for k, v in header.items() if k.startswith("Segment") and "_Extent" not in k}
    picture = Picture(
        data,
        axes,
        sizes,
        named,
        {"nrrd": (header.get("space", "").lower(), sorted(data.shape), kept), "segments": segments},
        origin=origin,
        rgb="S" in axes,
        alpha="S" in axes and data.shape[axes.index("S")] == 4,
        labels=bool(segments),
        orientation=orientation,
        members=tuple(dict.fromkeys([path.resolve(), source.resolve()])),
    )
    return [picture]


def read_record(path: Path) -> str | None:
    return _header(path)[0].get("edgewise")


def _space_fields(picture: Picture, letters: str, space: str) -> Metadata:
    """The geometry fields, in millimetres: ITK and Slicer assume those whatever a header says."""
    matrix, _ = geometry.affine(picture)
    count = 3 if "Z" in letters else 2
    matrix = (matrix * _SPACES[space] if picture.orientation else matrix)[:count] + 0.0
    fields: Metadata = {"space": space} if picture.orientation else {"space dimension": count}
    fields["space directions"] = np.array(
        [matrix[:, "XYZ".index(a)] if a in "XYZ" else [np.nan] * count for a in letters]
    )
    fields["space origin"] = matrix[:, 3]
    return fields | ({"space units": ["mm"] * count} if geometry.has_length_unit(picture) else {})


def write(picture: Picture, path: Path, writing: Writing) -> None:
    space, shape, kept = picture.native.get("nrrd", ("", None, {}))
    kept = kept if shape == sorted(picture.data.shape) else {}
    kept = kept | (picture.native.get("segments", {}) if picture.labels else {})
    picture = picture.squeezed()
    picture = picture.with_axes("Z" if picture.orientation else "").sorted_as("ZYXS")
    if picture.data.dtype.char == "e":
        picture = writing.converted(picture, np.float32)
    letters = picture.axes[::-1]
    colours = "RGBA-color" if picture.length("S") == 4 else "RGB-color"
    # ITK refuses the kind "time" beside three axes of space, so a label names that axis.
    kinds = dict.fromkeys("XYZ", "domain") | ({"S": colours} if picture.rgb else {})
    header = {
        key: value.encode("ascii", "replace").decode() if isinstance(value, str) else value
        for key, value in kept.items()
        if not key.startswith("axis") or letters[int(key[5]) :][:1] not in "XYZ"
    }
    header |= _space_fields(picture, letters, space if space in _SPACES else _DEFAULT_SPACE)
    header["kinds"] = [kinds.get(letter, "list") for letter in letters]
    header["labels"] = [AXIS_NAMES[letter] for letter in letters]
    if "T" in letters and "T" in picture.sizes:
        step, unit = units.among(picture.sizes["T"], picture.units.get("T", ""), ["s", "ms"])
        header["spacings"] = [step if letter == "T" else math.nan for letter in letters]
        header["units"] = [unit * (letter == "T") for letter in letters]
    header["edgewise"] = writing.full_record(replace(picture, stand_ins={}), "NRRD", _HELD)
    values = writing.in_memory(picture.data)
    _pynrrd().write(str(path), values, header, compression_level=1, index_order="C")
