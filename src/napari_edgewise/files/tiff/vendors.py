"""Calibration and channel names from the instrument makers' own tags, which tifffile parses."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPageSeries

from .. import ome_xml, units
from ..picture import Metadata, Picture, even_step

# Zeiss's "Pixel Size" is that of the operator's screen, which is this many pixels wide.
_SEM_SCREEN_WIDTH = 1024


@dataclass
class Stated:
    """What a maker's tags say. ``steps`` has a size and its unit for each axis letter.

    A size of 0 says that the instrument was not calibrated. ``stack`` is the letter of an axis
    that tifffile could not name.
    """

    steps: dict[str, tuple[object, str]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    colours: list[list[int]] = field(default_factory=list)
    remark: str = ""
    stack: str = "Q"


def _lateral(x: object, y: object, unit: str) -> dict[str, tuple[object, str]]:
    return {"X": (x, unit), "Y": (y or x, unit)}


def _fei(tiff: TiffFile, _: TiffPageSeries) -> Stated:
    tags = tiff.fei_metadata
    scan: Metadata = next((tags[key] for key in ("Scan", "EScan", "IScan") if key in tags), {})
    stated = Stated(_lateral(scan.get("PixelWidth"), scan.get("PixelHeight"), "m"))
    scanned = tags.get("Image", {}).get("ResolutionY")
    if scanned and (rows := tiff.pages.first.imagelength - scanned) > 0:
        stated.remark = f"its last {rows} rows are the microscope's data bar, not the specimen"
    return stated


def _zeiss_sem(tiff: TiffFile, _: TiffPageSeries) -> Stated:
    tags = tiff.sem_metadata
    _, size, unit = tags.get("ap_image_pixel_size") or tags["ap_pixel_size"]
    if "ap_image_pixel_size" not in tags and "dp_image_store" in tags:
        size *= _SEM_SCREEN_WIDTH / tiff.pages.first.imagewidth
    return Stated(_lateral(size, size, unit))


def _olympus_sis(tiff: TiffFile, _: TiffPageSeries) -> Stated:
    tags = tiff.sis_metadata or {}
    is_calibrated = tags.get("pixelsizex", 1) != 1  # or else it says one metre
    return Stated(_lateral(tags["pixelsizex"], tags["pixelsizey"], "m") if is_calibrated else {})


def _olympus_fluoview(tiff: TiffFile, _: TiffPageSeries) -> Stated:
    dimensions = tiff.fluoview_metadata["Dimensions"]
    return Stated({d[0].upper(): (d[3], d[4]) for d in dimensions if d[0].upper() in list("XYZT")})


def _metamorph_stack(tiff: TiffFile, series: TiffPageSeries) -> Stated:
    tags, stated = tiff.stk_metadata, Stated(_lateral(0, 0, ""))
    if tags.get("SpatialCalibration", True):
        unit = tags.get("CalibrationUnits") or ""
        stated.steps = _lateral(tags.get("XCalibration"), tags.get("YCalibration"), unit)
    if "Z" in series.axes:
        stated.steps["Z"] = even_step(np.cumsum(tags["ZDistance"])), "µm"
    elif "T" in series.axes:
        stated.steps["T"] = even_step(tags["TimeCreated"]), "ms"
    return stated


def _plane_properties(xml: str) -> Metadata:
    return {each.get("id", ""): each.get("value") for each in ome_xml.parse(xml).iter()}


def _metamorph_series(tiff: TiffFile, series: TiffPageSeries) -> Stated:
    tags = tiff.metaseries_metadata["PlaneInfo"]
    stated = Stated(_lateral(0, 0, ""), [tags.get("_IllumSetting_", "")])
    if tags.get("spatial-calibration-state", True):
        x, y, unit = (tags.get(f"spatial-calibration-{key}", "") for key in ("x", "y", "units"))
        stated.steps = _lateral(x, y, unit)
    planes = [_plane_properties(page.aspage().description) for page in series]
    if depth := even_step([plane.get("z-position", 0) for plane in planes]):
        stated.steps["Z"], stated.stack = (depth, "µm"), "Z"
    return stated


def _zeiss_lsm(tiff: TiffFile, series: TiffPageSeries) -> Stated:
    tags = tiff.lsm_metadata
    # A line scan has no Y axis, though its tags give a size for one.
    stated = Stated({a: (tags[f"VoxelSize{a}"], "m") for a in "XYZ" if a in series.axes})
    if "T" in series.axes:
        times = tags.get("TimeStamps", ())
        stated.steps["T"] = even_step(times) if len(times) > 1 else tags["TimeIntervall"], "s"
    channels = tags.get("ChannelColors") or {}
    stated.names = channels.get("ColorNames", [])
    stated.colours = [colour[:3] for colour in channels.get("Colors", [])]
    return stated


def _micro_manager(tiff: TiffFile, series: TiffPageSeries) -> Stated:
    summary = (tiff.micromanager_metadata or {}).get("Summary") or {}
    own = tiff.pages.first.tags.valueof("MicroManagerMetadata") or {}
    given = [own.get("PixelSizeUm"), own.get("PixelSize_um"), summary.get("PixelSize_um")]
    size = next(filter(None, given), 0 if 0 in given else None)
    stated = Stated(_lateral(size, size, "µm"), summary.get("ChNames") or [])
    for letter, key, unit in ("Z", "z-step_um", "µm"), ("T", "Interval_ms", "ms"):
        if letter in series.axes and summary.get(key):
            stated.steps[letter] = summary[key], unit
    if series.kind == "ndtiff":  # its index names the channels, in the order of their first image
        index = tifffile.read_ndtiff_index(Path(tiff.filehandle.dirname) / "NDTiff.index")
        names = dict.fromkeys(entry[0].get("channel") for entry in index)
        stated.names = [name for name in names if isinstance(name, str)] or stated.names
    return stated


def _aperio(tiff: TiffFile, _: TiffPageSeries) -> Stated:
    size = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", tiff.pages.first.description)
    return Stated(_lateral(size[1].replace(",", "."), None, "µm") if size else {})


def _akoya(_: TiffFile, series: TiffPageSeries) -> Stated:
    pages = [ome_xml.parse(page.aspage().description) for page in series]
    colours = [page.findtext("Color") or "0,0,0" for page in pages]
    return Stated(
        names=[page.findtext("Name") or "" for page in pages],
        colours=[[int(part) for part in colour.split(",")] for colour in colours],
    )


# By the name of tifffile's flag for each kind of file.
_READERS: dict[str, Callable[[TiffFile, TiffPageSeries], Stated]] = {
    "fei": _fei, "sem": _zeiss_sem, "sis": _olympus_sis, "fluoview": _olympus_fluoview,
    "stk": _metamorph_stack, "metaseries": _metamorph_series, "lsm": _zeiss_lsm,
    "micromanager": _micro_manager, "svs": _aperio, "qpi": _akoya,
}  # fmt: skip


def applied(picture: Picture, stated: Stated, keep: Iterable[str] = ()) -> Picture:
    """The picture with what the tags state, except for the sizes of the axes in ``keep``."""
    if picture.axes.count("Q") == 1:
        picture = picture.renamed(picture.axes.replace("Q", stated.stack))
    sizes, named = dict(picture.sizes), dict(picture.units)
    for letter, (text, unit) in stated.steps.items():
        size, unit = abs(ome_xml.number(str(text)) or 0), units.symbol(unit)
        if text == 0 and letter not in keep:
            sizes.pop(letter, None)
        elif size and unit and letter not in keep:
            is_metres = unit == "m"
            sizes[letter] = units.convert(size, "m", "µm") if is_metres else size
            named[letter] = "µm" if is_metres else unit
    picture = replace(picture, sizes=sizes, units=named).with_channel_values(
        name=[str(name) or None for name in stated.names],
        colour=[colour if any(colour) else None for colour in stated.colours],
    )
    return picture.noting(stated.remark) if stated.remark else picture


def described(picture: Picture, tiff: TiffFile, series: TiffPageSeries, keep: str) -> Picture:
    for flag, reader in _READERS.items():
        if getattr(tiff, f"is_{flag}"):
            try:
                picture = applied(picture, reader(tiff, series), keep)
            except (LookupError, TypeError, ValueError, AttributeError):
                picture = picture.noting("the instrument's own calibration could not be read")
    return picture
