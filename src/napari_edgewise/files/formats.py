"""The formats, and which one a path has."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from . import (
    analyze,
    dicom,
    jpeg,
    metaimage,
    microscopes,
    mrc,
    nifti,
    nrrd,
    ome_zarr,
    png,
    tiff,
)


@dataclass(frozen=True)
class Format:
    """``module`` has ``recognises`` and ``read``, and perhaps ``write`` and ``read_record``.

    The first suffix is the one that is written. ``flavour`` picks among the kinds of TIFF. A
    format that is only read names in ``saved_as`` the key of `FORMATS` that its results take.
    """

    title: str
    module: ModuleType
    suffixes: tuple[str, ...]
    flavour: str | None = None
    saved_as: str | None = None


# The formats that can be written, by the names that ``--format`` takes.
FORMATS = {
    "tiff": Format("TIFF", tiff, (".tif", ".tiff")),
    "ome-tiff": Format("OME-TIFF", tiff, (".ome.tif", ".ome.tiff"), "ome"),
    "imagej": Format("ImageJ TIFF", tiff, (".tif", ".tiff"), "imagej"),
    "zarr": Format("OME-Zarr", ome_zarr, (".ome.zarr", ".zarr")),
    "nifti": Format("NIfTI", nifti, (".nii.gz", ".nii")),
    "nrrd": Format("NRRD", nrrd, (".nrrd",)),
    "metaimage": Format("MetaImage", metaimage, (".mha",)),
    "mrc": Format("MRC", mrc, (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")),
    "png": Format("PNG", png, (".png",)),
    "dicom": Format("DICOM", dicom, dicom.SUFFIXES),
}
_OTHER_TIFFS = (
    ".lsm", ".stk", ".svs", ".ndpi", ".qptiff", ".btf", ".tf2", ".tf8", ".ome.btf", ".ome.tf2",
    ".ome.tf8",
)  # fmt: skip
_READ_ONLY = (
    Format("TIFF", tiff, _OTHER_TIFFS, saved_as="ome-tiff"),
    Format("JPEG", jpeg, (".jpg", ".jpeg"), saved_as="png"),
    Format("Analyze", analyze, (".hdr", ".img", ".hdr.gz", ".img.gz"), saved_as="nifti"),
    Format("MGH", analyze, (".mgz", ".mgh"), saved_as="nifti"),
    Format("NRRD with a detached header", nrrd, (".nhdr",), saved_as="nrrd"),
    Format("MetaImage with a detached header", metaimage, (".mhd",), saved_as="metaimage"),
    Format("gzipped MRC", mrc, (".mrc.gz", ".map.gz"), saved_as="mrc"),
    *(
        Format(name, microscopes, (f".{name.lower()}",), saved_as="ome-tiff")
        for name in ("CZI", "ND2", "LIF")
    ),
)
# Unrelated programs use these suffixes too, so the content must confirm them.
_AMBIGUOUS = (".hdr", ".img", ".map", ".rec", ".st", ".ali")
READ = (
    "TIFF, OME-Zarr, NIfTI, Analyze, MGZ, DICOM, NRRD, MetaImage, MRC, PNG, JPEG, CZI, ND2 or LIF"
)


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """Stem, suffix in lower case, and the format that the suffix stands for."""
    name = path.name.lower()
    known = {s: each for each in reversed((*FORMATS.values(), *_READ_ONLY)) for s in each.suffixes}
    if path.suffix and not name.endswith(tuple(known)):
        known = {
            suffix: Format(suffix[1:].upper(), microscopes, (suffix,), saved_as="ome-tiff")
            for suffix in microscopes.installed_plugins()
        }
    suffix = max(filter(name.endswith, known), key=len, default="")
    return path.name[: len(path.name) - len(suffix)], suffix, known.get(suffix)


def format_of(path: Path) -> Format | None:
    """By its name, or by its content where the name says nothing for certain."""
    _, suffix, named = split_name(path)
    if path.is_dir():
        if named is FORMATS["zarr"] or ome_zarr.is_node(path):
            return FORMATS["zarr"]
        shown = (each for each in path.iterdir() if each.name[0] != "." and each.is_file())
        return FORMATS["dicom"] if any(map(dicom.recognises, shown)) else None
    if not path.is_file() or (named and suffix not in _AMBIGUOUS):
        return named
    if dicom.recognises(path):
        return FORMATS["dicom"]
    return named if named and named.module.recognises(path) else None


def stem_of(path: Path) -> str:
    """An image inside a Zarr store is named after the store too: "plate_A_1_0"."""
    path = path.absolute()
    for store in path.parents if path.is_dir() else ():
        if split_name(store)[2] is FORMATS["zarr"] and ome_zarr.is_node(store):
            return "_".join([split_name(store)[0], *path.relative_to(store).parts])
    return split_name(path)[0]
