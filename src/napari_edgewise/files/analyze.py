"""Analyze, NIfTI as a pair of files, and FreeSurfer's MGH, through nibabel. They are only read."""

import gzip
from pathlib import Path

from . import geometry, nifti
from .picture import Picture

_HEADER_BYTES = 348


def recognises(path: Path) -> bool:
    """Many programs use .hdr and .img, so the header must start with its own length."""
    is_mgh = path.suffix.lower() in (".mgh", ".mgz")
    header = path.with_name(path.name.replace(".img", ".hdr").replace(".IMG", ".HDR"))
    if not header.is_file():
        return False
    with (gzip.open if nifti.is_gzipped(header) else open)(header, "rb") as file:
        start = file.read(4)
    wanted = (1,) if is_mgh else (_HEADER_BYTES, 540)  # MGH's version, or NIfTI-2's length
    return any(int.from_bytes(start, order) in wanted for order in ("big", "little"))


def read(path: Path) -> list[Picture]:
    nibabel = nifti.library()
    image = nibabel.load(path, mmap=False)
    if isinstance(image, nibabel.Nifti1Pair):
        return nifti.read(path)
    is_mgh = isinstance(image, nibabel.MGHImage)
    step = float([*image.header.get_zooms(), 0, 0][3])
    data, axes = nifti.values(image, f"XYZ{'Q' if is_mgh and not step else 'T'}CQQ")
    sides = geometry.voxel_sides(image.affine[:3])
    picture = Picture(
        data,
        axes,
        dict(zip("XYZ", sides, strict=True)) | ({"T": step} if "T" in axes else {}),
        dict.fromkeys("XYZ", "mm") | {"T": "ms" if is_mgh else ""},
        orientation=geometry.orientation(image.affine[:3], sides, "mm"),
        members=nifti.members(image),
    )
    if is_mgh or path.with_suffix(".mat").is_file():  # SPM keeps the affine in a file of its own
        return [picture]
    return [picture.noting("Analyze does not tell left from right; radiological order is assumed")]
