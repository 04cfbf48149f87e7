"""NIfTI, through nibabel. Its axes come in the order x, y, z, t."""

import gzip
import math
import os
import shutil
import tempfile
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..engine.layout import Region
from . import arrays, geometry, limits, sidecars, units
from .arrays import Array
from .extras import optional
from .picture import Channel, Metadata, Picture
from .writing import Writing

if TYPE_CHECKING:
    from nibabel.nifti1 import Nifti1Extension, Nifti1Header
    from nibabel.spatialimages import SpatialImage

_PREFIX = b"edgewise = "
_HELD = ("pixel size", "time step", "orientation in the body", "origin", "display ranges")
_TIME_UNITS = {"s": "sec", "ms": "msec", "µs": "usec"}
# Deflate cannot shrink anything by more than this.
_BEST_COMPRESSION = 1032
# The codes of the header's `xyzt_units`. Codes from 32 up are for spectra, not for time.
_SPACE_CODES, _TIME_CODES = {1: "m", 2: "mm", 3: "µm"}, {0: "", 8: "s", 16: "ms", 24: "µs"}
# Two affines agree if they put no voxel further apart than this fraction of a voxel.
_SAME_PLACE = 0.1
_UNPACKING = threading.Lock()


def library() -> ModuleType:
    return optional("nibabel", "NIfTI", "nifti")


def is_gzipped(path: Path) -> bool:
    return path.name.lower().endswith((".gz", ".mgz"))


def recognises(path: Path) -> bool:
    with (gzip.open if is_gzipped(path) else open)(path, "rb") as file:
        start = file.read(348)
    return start[344:347] == b"n+1" or start[4:7] == b"n+2"


class _Gzipped(arrays.Raw):
    """Gzip can only be read from its start, so parts are read from an unpacked copy."""

    _copy: arrays.Raw | None = None

    def __getstate__(self) -> Metadata:
        return vars(self) | {"_copy": None}

    def read(self, region: Region) -> np.ndarray:
        try:
            if region == tuple(slice(0, n) for n in self.shape):
                return self._read_whole()
            with _UNPACKING:
                self._copy = self._copy or self._unpack()
        except EOFError:
            raise ValueError(f"{self.path.name} is cut short.") from None
        return self._copy.read(region)

    def _read_whole(self) -> np.ndarray:
        block = np.empty(self.shape, self.on_disk)
        with gzip.open(self.path) as file:
            file.seek(self.offset)
            if file.readinto(block.reshape(-1).view(np.uint8).data) < block.nbytes:
                raise EOFError
            file.read(1)  # at the end, gzip tests its checksum
        return block

    def _unpack(self) -> arrays.Raw:
        limits.require_disk(Path(tempfile.gettempdir()), self.size * self.dtype.itemsize)
        handle, name = tempfile.mkstemp(prefix="edgewise-")
        weakref.finalize(self, os.unlink, name)
        with open(handle, "wb") as copy, gzip.open(self.path) as file:
            shutil.copyfileobj(file, copy, 1 << 22)
        return arrays.Raw(Path(name), self.offset, self.shape, self.on_disk)


def members(image: "SpatialImage") -> tuple[Path, ...]:
    paths = (Path(each.filename) for each in image.file_map.values())
    return tuple(sorted(path.resolve() for path in paths if path.is_file()))


def values(image: "SpatialImage", letters: str) -> tuple[Array, str]:
    """The true values and their axes. In the file x runs fastest, after the colours of a pixel."""
    proxy, path = image.dataobj, Path(image.file_map["image"].filename)
    limits.check_shape(shape := tuple(map(int, proxy.shape[::-1])))
    dtype, axes = proxy.dtype, letters[: len(shape)]
    if not path.is_file():
        raise ValueError(f"It is incomplete: {path.name} is missing.")
    room = path.stat().st_size * (_BEST_COMPRESSION if is_gzipped(path) else 1)
    if (needed := proxy.offset + math.prod(shape) * dtype.itemsize) > room:
        raise ValueError(f"It is cut short: its header asks for {needed:,} bytes.")
    order, backwards = list(reversed(range(len(shape)))), axes[::-1]
    if dtype.names:
        order, shape, dtype = [*order, len(shape)], (*shape, len(dtype.names)), np.uint8
        axes, backwards = f"{axes}S", f"{backwards}S"
    kind = _Gzipped if is_gzipped(path) else arrays.Raw
    stored = kind(path, proxy.offset, shape, dtype, arrays.plane_chunks(backwards, shape))
    data = arrays.view(stored, order)
    if (proxy.slope, proxy.inter) == (1, 0) or "S" in axes:
        return data, axes
    # The true value is stored * slope + intercept. float32 has 24 bits, so under an intercept of
    # very many slopes it would round neighbouring stored values to the same number.
    fits_float32 = abs(proxy.inter / proxy.slope) < 2**20 and np.can_cast(data.dtype, np.float32)
    return arrays.Scaled(data, proxy.slope, proxy.inter, "f4" if fits_float32 else "f8"), axes


def _agree(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> bool:
    furthest = np.abs(first - second)[:3] @ [*(*shape, 1)[:3], 1]
    return bool(furthest.max() <= _SAME_PLACE * geometry.voxel_sides(first[:3]).min())


def _placed(picture: Picture, image: "SpatialImage") -> Picture:
    """Add the orientation. If the header's two affines disagree, the sform wins, as in nibabel."""
    header, matrix = image.header, image.affine[:3]
    stated, sides = np.abs(header["pixdim"][1:4]).astype(float), geometry.voxel_sides(matrix)
    if not (header["sform_code"] or header["qform_code"]) or not sides[:2].all():
        return picture
    count = 2 + ("Z" in picture.axes)
    # For sheared slices, programs state either their distance or the length of the step.
    choices = sides, np.linalg.norm(matrix[:, :3], axis=0)
    if any(np.allclose(stated[:count], each[:count], rtol=1e-3, atol=0) for each in choices):
        sides[:count] = stated[:count]
        both = header["sform_code"] and header["sform_code"] == header["qform_code"]
        if both and not _agree(image.affine, header.get_qform(), image.shape):
            picture = picture.noting("its sform and qform disagree; the sform is used")
    else:
        own, other = (" x ".join(f"{n:.4g}" for n in each[:count]) for each in (sides, stated))
        picture = picture.noting(
            f"its sform gives voxels of {own}, but its pixdim {other}; the sform is used"
        )
    sizes = picture.sizes | dict(zip("XYZ"[:count], sides, strict=False))
    orientation = geometry.orientation(matrix, sides, picture.units.get("X", ""))
    return replace(picture, sizes=sizes, orientation=orientation)


def read(path: Path) -> list[Picture]:
    image = library().load(path, mmap=False)
    if not hasattr(image, "affine"):
        raise ValueError("It holds data on a surface (CIFTI), not an image.")
    header, proxy = image.header, image.dataobj
    # Only six bits of the field have a meaning, and some programs set the others.
    code = int(header["xyzt_units"])
    space, time = _SPACE_CODES.get(code & 0o07, ""), _TIME_CODES.get(code & 0o70)
    beside = sidecars.read((path.with_suffix("") if is_gzipped(path) else path).with_suffix(""))
    is_diffusion = any(each.suffix == ".bval" for each in beside)
    data, axes = values(image, f"XYZ{'Q' if time is None or is_diffusion else 'T'}CQQ")
    sizes = dict(zip(axes[:4].rstrip("S"), map(float, header.get_zooms()), strict=False))
    low, high = float(header["cal_min"]), float(header["cal_max"])
    picture = Picture(
        data,
        axes,
        sizes,
        {axis: space if axis in "XYZ" else time or "" for axis in sizes},
        channels=(Channel(limits=[low, high]),) if low < high else (),
        rgb="S" in axes,
        alpha="S" in axes and data.shape[-1] == 4,
        members=members(image),
        sidecars=beside,
    )
    if picture.length("T") > 1 or (is_diffusion and picture.length("Q") > 1):
        picture = replace(picture, series="diffusion" if is_diffusion else "functional")
    picture = _placed(picture, image)
    if header.is_single:
        scaling = (proxy.slope, proxy.inter) if isinstance(data, arrays.Scaled) else None
        picture = replace(picture, native={"nifti": (header, sizes | picture.sizes, scaling)})
    return [picture]


def _is_record(extension: "Nifti1Extension") -> bool:
    return extension.get_code() == 6 and extension.content.startswith(_PREFIX)


def read_record(path: Path) -> str | None:
    extensions = library().load(path, mmap=False).header.extensions
    records = [each.content for each in extensions if _is_record(each)]
    return records[0][len(_PREFIX) :].decode() if records else None


def _new_header(picture: Picture, writing: Writing) -> "Nifti1Header":
    """A new header for the picture, with lengths in millimetres, as most programs assume."""
    count = max("XYZTC".find(axis) for axis in picture.axes) + 1
    shape, nibabel = [picture.length(axis) for axis in "XYZTC"[:count]], library()
    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    matrix, sizes = geometry.affine(picture)
    affine = np.vstack([matrix, [0, 0, 0, 1]])
    header.set_sform(affine, "scanner" if picture.orientation else "aligned")
    header.set_qform(affine, "scanner" if picture.orientation else "unknown")
    if not _agree(affine, header.get_qform(), tuple(shape)):
        header["qform_code"] = 0  # a qform cannot hold a shear
        writing.remarks.append(
            "its slices are sheared, as by a tilted gantry, which only NIfTI's sform can hold; "
            "programs built on ITK may refuse it, but read NRRD"
        )
    step, time = units.among(picture.sizes.get("T", 1.0), picture.units.get("T", ""), _TIME_UNITS)
    header["pixdim"][1:5] = *sizes, step
    header.set_xyzt_units(
        "mm" if geometry.has_length_unit(picture) else None, _TIME_UNITS.get(time)
    )
    return header


def _source_header(
    picture: Picture,
) -> tuple[Picture, "Nifti1Header | None", tuple[float, float] | None]:
    """The source's header and scaling, to reuse if the shape and voxel size have not changed."""
    if "nifti" in picture.native:
        header, sizes, scaling = picture.native["nifti"]
        letters = "XYZ" + ("Q" if "Q" in sizes else "T") + "C"
        lengths = dict(zip(letters, header.get_data_shape(), strict=False))
        same_lengths = all(
            picture.length(a) == lengths.get(a, 1) for a in {*letters, *picture.axes} - {"S"}
        )
        same_sizes = all(
            math.isclose(picture.sizes.get(a, 1), size or 1, rel_tol=1e-6)
            for a, size in sizes.items()
            if lengths[a] > 1
        )
        if same_lengths and same_sizes and len(header.get_data_shape()) <= len(letters):
            return picture.in_order(letters + "S" * picture.rgb), header.copy(), scaling
    return picture, None, None


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture, header, scaling = _source_header(picture)
    # NIfTI's colours have 8 bits. Any others are written as channels.
    as_bytes = picture.rgb and np.uint8 in (picture.source_type, picture.data.dtype)
    if header is None or (picture.rgb and not as_bytes):
        picture = picture.in_order("XYZTC" + "S" * as_bytes)
        header, scaling = _new_header(picture, writing), None
    if picture.data.dtype.char == "e":
        picture = writing.converted(picture, np.float32)
    scaling = scaling if picture.keep_type else None
    if as_bytes:
        header.set_data_dtype("RGB" if picture.length("S") == 3 else "RGBA")
    elif not scaling:
        header.set_data_dtype(picture.data.dtype.newbyteorder("="))
    dtype = np.dtype(np.uint8) if as_bytes else header.get_data_dtype()
    slope, intercept = scaling or (1, 0)
    header.set_slope_inter(slope, intercept)
    header["cal_min"], header["cal_max"] = picture.channel(0).limits or (0, 0)
    record = writing.full_record(picture, "NIfTI", _HELD)
    header.extensions[:] = [each for each in header.extensions if not _is_record(each)]
    header.extensions.append(library().nifti1.Nifti1Extension("comment", _PREFIX + record.encode()))
    header.set_data_offset(0)  # nibabel then puts the data after the extensions
    order = sorted(range(len(picture.axes)), key=lambda i: (picture.axes[i] == "S", -i))
    picture = picture.transposed(order)
    data = writing.computed(picture.data)
    with gzip.open(path, "wb", compresslevel=1) if is_gzipped(path) else path.open("wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for slab in writing.slabs(data, max(picture.axes.index("Y") - 1, 0)):
            slab = (slab.astype(float) - intercept) / slope if scaling else slab
            if dtype.kind != "f" and slab.dtype.kind == "f":
                slab = writing.rounded(slab, dtype)
            file.write(slab.astype(dtype, copy=False).tobytes())
