"""The files that lie beside a NIfTI under its name: a gradient table, and BIDS metadata."""

from pathlib import Path

from . import staging
from .picture import Picture

_SUFFIXES = (".bval", ".bvec", ".json")
_GRADIENT_TABLE = (".bval", ".bvec")
# Real sidecars hold a few kilobytes, so a file over this size is taken as unrelated and ignored.
_MOST_BYTES = 16 << 20


def read(stem: Path) -> dict[Path, bytes]:
    """The contents of an image's sidecars, by path. ``stem`` is its path without the suffix."""
    paths = (stem.with_name(stem.name + suffix) for suffix in _SUFFIXES)
    return {p: p.read_bytes() for p in paths if p.is_file() and p.stat().st_size <= _MOST_BYTES}


def write(picture: Picture, stem: Path, folder: Path, overwrite: bool) -> list[str]:
    """Copy a picture's sidecars to ``stem`` plus their suffixes, through the staging ``folder``.

    Returns what the user should be told.
    """
    contents, remarks = {path.suffix: data for path, data in picture.sidecars.items()}, []
    count, volumes = len(contents.get(".bval", b"").split()), picture.length("Q")
    if picture.series == "diffusion" and count != volumes:
        contents = {key: data for key, data in contents.items() if key not in _GRADIENT_TABLE}
        why = (
            f"it has {count} b-values for {volumes} volumes"
            if count
            else "the volumes are in the order of acquisition, but for a .bval and .bvec, convert "
            "the DICOM with a program such as dcm2niix before you filter it"
        )
        remarks.append(f"the gradient table is not carried over: {why}")
    for suffix, data in contents.items():
        path = stem.with_name(stem.name + suffix)
        if path.is_file() and path.read_bytes() == data:
            continue
        (partial := folder / f"sidecar{suffix}").write_bytes(data)
        try:
            staging.put_in_place(partial, path, overwrite and not path.is_dir())
        except FileExistsError:
            remarks.append(f"the source's {suffix} was not copied, as {path.name} is in the way")
    return remarks
