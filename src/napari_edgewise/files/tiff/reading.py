"""The images of a TIFF, or of the set of OME-TIFFs that it belongs to."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import tifffile
from tifffile import TiffFile, TiffPage, TiffPageSeries

from .. import arrays, limits, ome_xml
from ..arrays import Array
from ..picture import AXIS_NAMES, Metadata, Picture, without_repeats
from ..resolution import without_print_size
from . import colours, imagej, pixels, scanimage, vendors

RECORD_TAG = 65017
_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
# What slide scanners store beside the image.
_ASSOCIATED_IMAGES = ("thumbnail", "label", "macro", "overview", "map")
# The offsets in an old ScanImage file overflow from this size, and tifffile works them out anew.
_OFFSET_LIMIT = 2**31


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _letters(series: TiffPageSeries) -> str:
    """Mosaic tiles are positions, and so is what a Zeiss LSM file calls P."""
    positions = "MP" if series.kind == "lsm" else "M"
    axes = "".join("R" if a in positions else a if a in AXIS_NAMES else "Q" for a in series.axes)
    if "Y" not in axes or "X" not in axes:
        axes = axes[:-2] + "YX"
    return without_repeats(axes)


def _check_claims(root: Element) -> None:
    """Refuse an absurd number of planes before tifffile allocates a list of them."""
    planes = sum(
        math.prod(int(each.get(f"Size{a}", 1)) for a in "TZC") for each in root.iter("Pixels")
    )
    listed = max((int(each.get("PlaneCount", 0)) for each in root.iter("TiffData")), default=0)
    limits.require_at_most(max(planes, listed), limits.MOST_PIECES, "planes")


def _member(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise ValueError(f"The set of files is incomplete: {name} is missing.")
    return folder / name


@dataclass(frozen=True)
class _Opened:
    """An open TIFF with its metadata. ``masters`` is the file with its OME-XML, if another one."""

    tiff: TiffFile
    root: Element | None
    imagej: Metadata
    options: Metadata
    masters: tuple[Path, ...] = ()
    remark: str = ""


def _has_stale_count(tiff: TiffFile, wanted: int) -> bool:
    """Programs that save part of an ImageJ stack may copy its header, with the old count.

    A stack that was cut short differs: its list of pages breaks off, or, if ImageJ gave it only
    one page header, pixels follow those of the first plane.
    """
    page = tiff.pages.first
    # One plane of colour may stand for the three channels that ImageJ counts.
    if len(tiff.pages) * page.samplesperpixel >= wanted or not pixels.has_all_pages(tiff):
        return False
    ends = [tag.valueoffset + tag.valuebytecount for tag in page.tags]
    ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    padding = 16  # the last link of the page's header, and alignment
    return len(tiff.pages) > 1 or tiff.filehandle.size <= max(ends) + padding


def _appended_one_by_one(tiff: TiffFile) -> bool:
    """Whether a program appended planes of one kind, each with a description of its own."""
    first = tiff.pages.first
    return len(tiff.pages) > 1 and all(
        page.is_shaped and page.hash == first.hash and "truncated" not in page.description
        for page in map(tiff.pages.get, range(len(tiff.pages)))
    )


def _overrides(tiff: TiffFile) -> tuple[Metadata, str]:
    """Flags that keep tifffile from a layout that it would misread, with any remark."""
    if tiff.is_imagej and not (tiff.is_ome or tiff.is_mmstack):
        if _has_stale_count(tiff, wanted := int(tiff.imagej_metadata.get("images", 1))):
            remark = f"its ImageJ header counts {wanted} planes, but it holds {len(tiff.pages)}"
            return {"is_imagej": False}, remark
    elif tiff.is_scanimage and (tiff.is_bigtiff or tiff.filehandle.size < _OFFSET_LIMIT):
        return {"is_scanimage": False}, ""  # or else it may drop the last page
    elif tiff.is_metaseries and len(tiff.pages) > 1:
        return {"is_stk": False}, ""  # or else it reads the first page only
    elif tiff.is_shaped and _appended_one_by_one(tiff):
        return {"is_shaped": False}, ""  # or else it makes a series of each, in quadratic time
    return {}, ""


@contextmanager
def _opened(path: Path, whole: bool) -> Iterator[_Opened]:
    """Open a TIFF. With ``whole``, follow links to its metadata, and apply `_overrides`."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("It is cut short, or holds no image.")
        root = ome_xml.parse(tiff.ome_metadata) if tiff.is_ome else None
        if root is not None:
            _check_claims(root)
        metadata = tiff.imagej_metadata or {}
        pointer = root.find("BinaryOnly") if whole and root is not None else None
        options, remark = _overrides(tiff) if whole else ({}, "")
        if pointer is None and not options:
            yield _Opened(tiff, root, metadata, {})
            return
    masters = () if pointer is None else (_member(path.parent, pointer.get("MetadataFile", "")),)
    if masters and recognises(masters[0]):
        path = masters[0]
    elif masters:
        options = {"omexml": masters[0].read_text("utf-8-sig")}
    with tifffile.TiffFile(path, **options) as tiff:
        if masters:
            _check_claims(root := ome_xml.parse(tiff.ome_metadata or ""))
        yield _Opened(tiff, root, metadata, options, masters, remark)


def _with_resolution(picture: Picture, page: TiffPage, metadata: Metadata) -> Picture:
    """With the sizes in the resolution tags, and all that ImageJ's ``metadata`` adds to them."""
    sizes = {a: 1 / count for a, count in zip("XY", page.resolution, strict=True) if count > 0}
    # Writers put a resolution of 1 when they do not know the size, so it is ignored.
    if set(sizes.values()) <= {1} and not metadata.get("unit") and page.resolutionunit <= 3:
        sizes = {}
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, "")
    picture = replace(picture, sizes=sizes, units=dict.fromkeys(sizes, unit))
    picture = imagej.described(picture, metadata) if metadata else picture
    # The inch is TIFF's default. A program that picks a metric unit means the specimen's scale.
    is_chosen = unit not in ("", "in") or metadata.get("unit") or (metadata and not unit)
    return picture if RECORD_TAG in page.tags else without_print_size(picture, bool(is_chosen))


def _described(file: _Opened, series: TiffPageSeries, data: Array, index: int) -> Picture:
    picture, images = Picture(data, _letters(series)), _images(file.root)
    if file.root is not None and index < len(images):
        picture = replace(picture, native={"flavour": "ome"})
        picture = ome_xml.described(picture, file.root, images[index])
        if RECORD_TAG not in series.keyframe.tags:  # our own files never hold a print size
            picture = without_print_size(picture, is_calibration=True)
        is_calibrated = True
    else:
        picture = _with_resolution(picture, series.keyframe, file.imagej)
        is_calibrated = bool(file.imagej.get("unit"))
    if index:  # the makers' tags describe the first image
        return picture
    # A calibration in OME's or ImageJ's metadata is the later one, and may be a correction.
    keep = "".join(picture.sizes) if is_calibrated and series.kind != "mmstack" else ""
    described = vendors.described(picture, file.tiff, series, keep)
    if "X" in described.units and "X" not in picture.units:  # its dots per inch no longer matter
        return replace(described, remarks=described.remarks[len(picture.remarks) :])
    return described


def _images(root: Element | None) -> list[Element]:
    found = [] if root is None else root.findall("Image")
    return [image for image in found if image.find("Pixels/TiffData") is not None] or found


def header(path: Path) -> Picture:
    """The first image as tifffile returns it, with a placeholder of its shape for the pixels."""
    with _opened(path, whole=False) as file:
        series = file.tiff.series[0]
        picture = _described(file, series, arrays.placeholder(series), 0)
    known = "CYXS" if series.kind == "scanimage" else "TZCYXS"  # see `scanimage.arranged`
    return picture.renamed("".join(a if a in known else "Q" for a in picture.axes))


def _require_whole(tiff: TiffFile, root: Element | None) -> None:
    kinds = [series.kind for series in tiff.series]
    if root is not None and not set(kinds) & {"mmstack", "imagej"}:
        own = {root.get("UUID")}
        for link in root.iter("UUID"):
            if link.text not in own and "FileName" in link.attrib:
                own.add(link.text)
                _member(Path(tiff.filehandle.dirname), link.attrib["FileName"])
        stored = [image for image in _images(root) if image.find("Pixels/TiffData") is not None]
        if kinds.count("ome") < len(stored) and "shaped" not in kinds:
            raise ValueError("It is cut short or incomplete: it lacks an image that it lists.")
    elif metadata := tiff.imagej_metadata:
        found = sum(series.size // series.keyframe.size for series in tiff.series)
        # One plane of colour may stand for the three channels that ImageJ counts.
        if found * tiff.pages.first.samplesperpixel < (wanted := int(metadata.get("images", 1))):
            raise ValueError(f"It is cut short or incomplete: it has {found} of {wanted} planes.")
    # These kinds list their planes, or are read without following the links between pages.
    if not set(kinds) & {"imagej", "ome", "mmstack", "ndtiff", "scanimage"}:
        pixels.require_all_pages(tiff)


def _is_associated(series: TiffPageSeries) -> bool:
    return series.keyframe.is_reduced or (
        series.kind != "ome" and series.name.lower() in _ASSOCIATED_IMAGES
    )


def _picture(file: _Opened, index: int) -> Picture:
    tiff, series = file.tiff, file.tiff.series[index]
    limits.check_shape(series.shape)
    pixels.require_complete(tiff, series)
    data, *levels = (pixels.of_series(tiff, each, file.options, index) for each in series.levels)
    pages = [series.keyframe, *(series if series.is_multifile else ())]
    members = sorted({Path(page.parent.filehandle.path) for page in pages if page is not None})
    members += [each.resolve() for each in file.masters if each.resolve() not in members]
    picture = _described(file, series, data, index)
    picture = replace(picture, levels=tuple(levels), members=tuple(members))
    if series.keyframe.is_scanimage and "flavour" not in picture.native:
        picture = scanimage.arranged(picture, tiff, series)
    if absent := pixels.absent_planes(series):
        picture = picture.noting(
            f"{absent:,} of its {len(series):,} planes were not acquired, or their file is "
            "missing; they are zero"
        )
    return picture.noting(file.remark) if file.remark else picture


def _interpreted(picture: Picture, page: TiffPage) -> Picture:
    picture = colours.interpreted(picture, page, "flavour" in picture.native)
    picture = imagej.calibrated(picture, picture.native.get("imagej", {}))
    return colours.upright(picture, page.tags.valueof(274, 1))


def read(path: Path) -> list[Picture]:
    with _opened(path, whole=True) as file:
        _require_whole(file.tiff, file.root)
        return [
            _interpreted(_picture(file, index), series.keyframe)
            for index, series in enumerate(file.tiff.series)
            if index == 0 or not _is_associated(series)
        ]


def read_record(path: Path) -> str | None:
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.tags.valueof(RECORD_TAG)
