"""The formats, and which one a path has."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from . import dicom, jpeg, microscopes, nifti, ome_zarr, png, tiff


@dataclass(frozen=True)
class Format:
    """``module`` has ``recognises`` and ``read``, and perhaps ``write`` and ``read_record``.

    The first suffix is the one that is written. ``flavour`` picks among the kinds of TIFF.
    """

    title: str
    module: ModuleType
    suffixes: tuple[str, ...]
    flavour: str | None = None


# Those that are written, by the names that ``--format`` takes.
FORMATS = {
    "tiff": Format("TIFF", tiff, (".tif", ".tiff")),
    "ome-tiff": Format("OME-TIFF", tiff, (".ome.tif", ".ome.tiff"), "ome"),
    "imagej": Format("ImageJ TIFF", tiff, (".tif", ".tiff"), "imagej"),
    "zarr": Format("OME-Zarr", ome_zarr, (".ome.zarr", ".zarr")),
    "nifti": Format("NIfTI", nifti, (".nii.gz", ".nii")),
    "png": Format("PNG", png, (".png",)),
    "dicom": Format("DICOM", dicom, dicom.SUFFIXES),
}
_READ_ONLY = (
    Format("JPEG", jpeg, (".jpg", ".jpeg")),
    *(Format(name, microscopes, (f".{name.lower()}",)) for name in ("CZI", "ND2", "LIF")),
)
READ = "TIFF, OME-Zarr, NIfTI, DICOM, PNG, JPEG, CZI, ND2 or LIF"


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """Stem, suffix in lower case, and the format that the suffix stands for."""
    known = [
        (suffix, each) for each in (*FORMATS.values(), *_READ_ONLY) for suffix in each.suffixes
    ]
    for suffix, found in sorted(known, key=lambda pair: -len(pair[0])):
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], suffix, found
    return path.name, "", None


def format_of(path: Path) -> Format | None:
    """By its name, or by its content where the name says nothing."""
    named = split_name(path)[2]
    if not path.is_dir():
        return named or (FORMATS["dicom"] if path.is_file() and dicom.recognises(path) else None)
    if named is FORMATS["zarr"] or ome_zarr.is_node(path):
        return FORMATS["zarr"]
    shown = (each for each in path.iterdir() if each.name[0] != "." and each.is_file())
    return FORMATS["dicom"] if any(map(dicom.recognises, shown)) else None


def stem_of(path: Path) -> str:
    """An image inside a Zarr store is named after the store too: "plate_A_1_0"."""
    path = path.absolute()
    for store in path.parents if path.is_dir() else ():
        if split_name(store)[2] is FORMATS["zarr"] and ome_zarr.is_node(store):
            return "_".join([split_name(store)[0], *path.relative_to(store).parts])
    return split_name(path)[0]
