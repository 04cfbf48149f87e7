"""The images of a TIFF, or of the set of OME-TIFFs that it belongs to."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import tifffile
from tifffile import TiffFile, TiffPageSeries

from .. import arrays, limits, ome_xml
from ..arrays import Array
from ..picture import AXIS_NAMES, Metadata, Picture, without_repeats
from . import colours, imagej, pixels

RECORD_TAG = 65017
_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
# What slide scanners store beside the image.
_ASSOCIATED_IMAGES = ("thumbnail", "label", "macro", "overview")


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


@contextmanager
def _opened(
    path: Path, whole_set: bool
) -> Iterator[tuple[TiffFile, Element | None, Metadata, list[Path]]]:
    """The file, its OME metadata, the options that opened it, and any file of metadata."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("It is cut short, or holds no image.")
        root = ome_xml.parse(tiff.ome_metadata) if tiff.is_ome else None
        pointer = None if root is None else root.find("BinaryOnly")
        if pointer is None or not whole_set:
            if root is not None:
                _check_claims(root)
            yield tiff, root, {}, []
            return
    master = _member(path.parent, pointer.get("MetadataFile", ""))
    options = {} if recognises(master) else {"omexml": master.read_text("utf-8-sig")}
    with tifffile.TiffFile(path if options else master, **options) as tiff:
        _check_claims(root := ome_xml.parse(tiff.ome_metadata or ""))
        yield tiff, root, options, [master]


def _described(
    tiff: TiffFile, series: TiffPageSeries, data: Array, root: Element | None, image: Element | None
) -> Picture:
    picture = Picture(data, _letters(series))
    if root is not None and image is not None:
        return ome_xml.described(replace(picture, native={"flavour": "ome"}), root, image)
    page, metadata = series.keyframe, tiff.imagej_metadata
    sizes = {a: 1 / count for a, count in zip("XY", page.resolution, strict=True) if count > 0}
    # One pixel to the inch, or to no unit, is what writers put where they know nothing.
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, "")
    if set(sizes.values()) <= {1} and unit in ("", "in") and not (metadata or {}).get("unit"):
        sizes = {}
    picture = replace(picture, sizes=sizes, units=dict.fromkeys(sizes, unit))
    return imagej.described(picture, metadata) if metadata else picture


def _images(root: Element | None) -> list[Element]:
    found = [] if root is None else root.findall("Image")
    return [image for image in found if image.find("Pixels/TiffData") is not None] or found


def header(path: Path) -> Picture:
    """The first image as tifffile returns it, with a placeholder of its shape for the pixels."""
    with _opened(path, whole_set=False) as (tiff, root, _, _):
        series, image = tiff.series[0], next(iter(_images(root)), None)
        picture = _described(tiff, series, arrays.placeholder(series), root, image)
    return picture.renamed("".join(a if a in "TZCYXS" else "Q" for a in picture.axes))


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
    if not set(kinds) & {"imagej", "ome", "mmstack"}:
        pixels.require_all_pages(tiff)


def _is_associated(series: TiffPageSeries) -> bool:
    return series.keyframe.is_reduced or (
        series.kind != "ome" and series.name.lower() in _ASSOCIATED_IMAGES
    )


def _appended_one_by_one(every: list[TiffPageSeries]) -> bool:
    """tifffile makes a series of each plane that a program appends to its movie."""
    kinds = {(s.kind, len(s), s.shape == s.keyframe.shape, s.keyframe.hash) for s in every}
    return len(every) > 1 and len(kinds) == 1 and kinds.pop()[:3] == ("shaped", 1, True)


def read(path: Path) -> list[Picture]:
    pictures = []
    with _opened(path, whole_set=True) as (tiff, root, options, masters):
        _require_whole(tiff, root)
        images, every = _images(root), tiff.series
        for index, series in enumerate(every):
            if index and _is_associated(series):
                continue
            limits.check_shape(series.shape)
            pixels.require_complete(tiff, series)
            data = pixels.of_series(tiff, series, options, index)
            picture = _described(tiff, series, data, root, next(iter(images[index:]), None))
            files = [series.keyframe, *(series if series.is_multifile else ())]
            members = sorted({Path(page.parent.filehandle.path) for page in files})
            members += [each.resolve() for each in masters if each.resolve() not in members]
            levels = [pixels.of_series(tiff, each, options, index) for each in series.levels[1:]]
            picture = replace(picture, levels=tuple(levels), members=tuple(members))
            if stacked := index == 0 and _appended_one_by_one(every):
                for other in every:
                    pixels.require_complete(tiff, other)
                data = pixels.of_pages([other.keyframe for other in every])
                picture = replace(picture, data=data, axes=f"Q{picture.axes}")
            page = series.keyframe
            picture = colours.interpreted(picture, page, "flavour" in picture.native)
            picture = imagej.calibrated(picture, picture.native.get("imagej", {}))
            pictures.append(colours.upright(picture, page.tags.valueof(274, 1)))
            if stacked:
                break
    return pictures


def read_record(path: Path) -> str | None:
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.tags.valueof(RECORD_TAG)
