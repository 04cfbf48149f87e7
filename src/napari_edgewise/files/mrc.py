"""MRC2014, the format of electron microscopy, through mrcfile. Its lengths are in ångströms."""

import gzip
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from . import arrays, geometry, units
from .arrays import Array
from .extras import optional
from .picture import Picture
from .writing import Writing

_HELD = ("pixel size", "origin")
_PREFIX = b"edgewise = "
_HEADER_BYTES = 1024
_MODES = (0, 1, 2, 3, 4, 6, 12, 16, 101)


def _mrcfile() -> ModuleType:
    return optional("mrcfile", "MRC", "mrc")


def recognises(path: Path) -> bool:
    """By its signature. Old files have none, but start with three lengths and a data mode."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        start = file.read(_HEADER_BYTES)
    if len(start) < _HEADER_BYTES:
        return False
    words = (np.frombuffer(start[:16], order) for order in ("<i4", ">i4"))
    return start[208:211] == b"MAP" or any(
        w[:3].min() > 0 and w[:3].max() < 2**20 and w[3] in _MODES for w in words
    )


def _headers(path: Path) -> tuple[np.recarray, bytes]:
    """The main and the extended header."""
    with (
        warnings.catch_warnings(action="ignore"),
        _mrcfile().open(path, permissive=True, header_only=True) as file,
    ):
        extended = file.extended_header
        return file.header, b"" if extended is None else extended.tobytes()


def _load(path: Path, dtype: np.dtype) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        values = _mrcfile().read(path)
    return values.view(dtype)


def _values(path: Path, header: np.recarray, axes: str) -> Array:
    tools = _mrcfile().utils
    if header.mode in (3, 16, 101):
        raise ValueError(f"Its values are stored in MRC's mode {header.mode}, which is not read.")
    dtype, shape = tools.data_dtype_from_header(header), tools.data_shape_from_header(header)
    # The standard made bytes signed in 2014. IMOD and older programs write them unsigned.
    dtype = np.dtype(np.uint8) if header.mode == 0 and header.dmax > 127 else dtype
    if path.suffix == ".gz":
        return arrays.Whole(partial(_load, path.absolute(), dtype), shape, dtype)
    return arrays.complete_raw(path, _HEADER_BYTES + int(header.nsymbt), shape, dtype, axes)


def read(path: Path) -> list[Picture]:
    header, extended = _headers(path)
    # Columns, rows and sections may run along X, Y and Z in any order.
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    spatial = "".join(" XYZ"[n] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    count = len(_mrcfile().utils.data_shape_from_header(header))
    # Space group 0 marks a stack of images, such as a tilt series or a movie, not a volume.
    axes = f"Q{spatial}"[-count:] if header.ispg else "QYX"[-count:]
    sizes, origin = {}, {}
    for letter in (a for a in "XYZ" if a in axes and header[f"m{a.lower()}"] > 0):
        key = letter.lower()
        sizes[letter] = float(f"{header.cella[key] / header[f'm{key}']:.7g}")
        first = header[f"n{'zyx'[spatial.index(letter)]}start"]
        origin[letter] = float(header.origin[key] or first * sizes[letter])
    remarks = []
    if set(sizes.values()) == {1}:  # programs write 1 when they do not know the size
        sizes = {}
    if not np.allclose(header.cellb.tolist(), 90) and any(header.cellb.tolist()):
        remarks.append("its unit cell is not rectangular, but it is shown and saved as if it were")
    picture = Picture(
        _values(path, header, axes),
        axes,
        sizes,
        dict.fromkeys(sizes, "Å"),
        {"mrc extended header": bool(extended) and not extended.startswith(_PREFIX)},
        tuple(remarks),
        origin,
    )
    return [picture]


def read_record(path: Path) -> str | None:
    extended = _headers(path)[1]
    return extended[len(_PREFIX) :].decode() if extended.startswith(_PREFIX) else None


def can_write(picture: Picture) -> bool:
    """It holds images or volumes, and one stack of either."""
    return sum(a not in "ZYX" for a in picture.squeezed().axes) <= 1


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture = picture.squeezed()
    others = [a for a in picture.axes if a not in "ZYX"]
    if not can_write(picture):
        raise ValueError(f"MRC cannot hold the axes {picture.axes}. Write OME-TIFF instead.")
    if others and others != ["Q"]:
        stacked = picture.renamed(picture.axes.replace(others[0], "Q"))
        picture = replace(stacked, stand_ins={"Q": others[0]})
    picture = picture.sorted_as("QZYX")
    if picture.data.dtype.char not in "bhHfF":
        picture = writing.converted(picture, np.int16 if picture.data.dtype == "u1" else np.float32)
    if picture.native.get("mrc extended header"):
        writing.remarks.append("the source's extended header, with any tilt angles, is not kept")
    matrix, sides = geometry.affine(replace(picture, orientation=None))
    # A size with no unit would be taken for ångströms, so it is left to the record.
    to_angstroms = units.convert(1.0, "mm", "Å") if geometry.has_length_unit(picture) else 0
    record = _PREFIX + writing.full_record(picture, "MRC", _HELD[not to_angstroms :]).encode()
    with warnings.catch_warnings(action="ignore"), _mrcfile().new(path) as file:
        file.set_data(writing.in_memory(picture.data))
        if picture.axes == "QYX":
            file.set_image_stack()
        known = [a in picture.sizes for a in "XYZ"]
        file.voxel_size = tuple(to_angstroms * np.array(sides) * known)
        file.header.origin = tuple(to_angstroms * matrix[:, 3])
        # Readers skip an extended header of this type, as it declares no numbers per section.
        file.set_extended_header(np.frombuffer(record + b" " * (-len(record) % 80), "V1"))
        file.header.exttyp = b"MRCO"
