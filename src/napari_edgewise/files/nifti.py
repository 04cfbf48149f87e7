"""NIfTI, through nibabel."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from .picture import METRES, Picture, short_unit

SUFFIXES = (".nii.gz", ".nii")
_PREFIX = b"edgewise = "


def _nibabel() -> Any:
    try:
        import nibabel
    except ImportError:
        raise ValueError(
            'NIfTI needs nibabel: install the "nifti" extra, or run "pip install nibabel".'
        ) from None
    return nibabel


def _load(path: Path) -> Any:
    return _nibabel().load(path, mmap=False)


def read(path: Path) -> Picture:
    image = _load(path)
    axes = "XYZTCQQ"[: image.ndim]
    sizes = {a: float(z) for a, z in zip("XYZT", image.header.get_zooms(), strict=False) if z > 0}
    space, time = image.header.get_xyzt_units()
    units = {axis: time if axis == "T" else space for axis in sizes}
    known = {axis: unit for axis, unit in units.items() if unit != "unknown"}
    return Picture(np.asanyarray(image.dataobj), axes, sizes, known, {"nifti": image})


def _is_record(extension: Any) -> bool:
    return extension.get_code() == 6 and extension.content.startswith(_PREFIX)


def read_record(path: Path) -> str | None:
    records = [each.content for each in _load(path).header.extensions if _is_record(each)]
    return records[0][len(_PREFIX) :].decode() if records else None


def _new_image(picture: Picture, data: np.ndarray) -> Any:
    """Missing axes before the last one present get a length of 1."""
    count = max("XYZTC".index(axis) for axis in picture.axes) + 1
    data = data[tuple(slice(None) if axis in picture.axes else None for axis in "XYZTC"[:count])]
    metric = short_unit(picture.units.get("X", "")) in METRES
    sizes = [
        1.0
        if a not in picture.sizes
        else 1e3 * picture.size_in_metres(a)
        if metric
        else picture.sizes[a]
        for a in "XYZ"
    ]
    image = _nibabel().Nifti1Image(data, np.diag([*sizes, 1]), dtype=data.dtype)
    image.header["pixdim"][4] = picture.sizes.get("T", 1.0)
    time = {"s": "sec", "ms": "msec"}.get(short_unit(picture.units.get("T", "")))
    image.header.set_xyzt_units("mm" if metric else None, time)
    return image


def write(picture: Picture, path: Path, record: str, store: Any) -> None:
    original = picture.native.get("nifti")
    picture = picture if original else picture.in_order("XYZTC")
    data = np.empty(picture.data.shape, picture.data.dtype)
    store(picture.data, data)
    if original:
        image = type(original)(data, original.affine, original.header, dtype=data.dtype)
        image.header.set_slope_inter(1, 0)
    else:
        image = _new_image(picture, data)
    extensions = image.header.extensions
    extensions[:] = [each for each in extensions if not _is_record(each)]
    extensions.append(_nibabel().nifti1.Nifti1Extension("comment", _PREFIX + record.encode()))
    with (gzip.open if ".gz." in path.name.lower() else open)(path, "wb") as file:
        image.to_stream(file)
