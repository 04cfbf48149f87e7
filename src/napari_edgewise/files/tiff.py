"""TIFF: plain, ImageJ and OME. An output has the flavour of its input where that can hold it."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..engine.layout import Region
from .picture import LONG_UNITS, METRES, Picture, short_unit

SUFFIXES = (".tif", ".ome.tif", ".ome.tiff", ".tiff")
LAZY_BYTES = 512 << 20
_RECORD_TAG = 65017
_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "µm"}
_OME_KEYS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}


def _ome_calibration(xml: str) -> tuple[dict[str, float], dict[str, str], dict[str, Any]]:
    image = tifffile.xml2dict(xml)["OME"]["Image"]
    pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
    sizes = {axis: float(pixels[key]) for axis, key in _OME_KEYS.items() if key in pixels}
    units = {a: pixels.get(f"{_OME_KEYS[a]}Unit", "s" if a == "T" else "µm") for a in sizes}
    channels = pixels.get("Channel", [])
    names = [each.get("Name") for each in (channels if isinstance(channels, list) else [channels])]
    return sizes, units, {"ome": True, "channels": [str(n) for n in names] if all(names) else []}


def _calibration(tiff: Any) -> tuple[dict[str, float], dict[str, str], dict[str, Any]]:
    if tiff.is_ome:
        return _ome_calibration(tiff.ome_metadata)
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    sizes = {a: 1 / count for a, count in zip("XY", page.resolution, strict=True) if count > 0}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
    if unit is None or 282 not in page.tags:
        sizes = {axis: size for axis, size in sizes.items() if size != 1}
    elif imagej:
        sizes["Z"] = 1.0  # ImageJ leaves out a spacing of one unit
    for axis, key in ("Z", "spacing"), ("T", "finterval"):
        if imagej.get(key):
            sizes[axis] = abs(float(imagej[key]))
    units = {a: imagej.get(f"{a.lower()}unit", "s" if a == "T" else unit) for a in sizes}
    return sizes, {a: u for a, u in units.items() if u}, {"imagej": imagej} if imagej else {}


def _letters(axes: str) -> str:
    return "".join(axis if axis in "TZCYXS" else "Q" for axis in axes)


def header(path: Path) -> Picture:
    """The first image as tifffile returns it, with a stand-in of its shape for the pixels."""
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        sizes, units, _ = _calibration(tiff)
        stand_in = np.broadcast_to(np.zeros((), series.dtype), series.shape)
        return Picture(stand_in, _letters(series.axes), sizes, units)


def read(path: Path) -> Picture:
    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("The file holds no image.")
        series, page = tiff.series[0], tiff.pages.first
        sizes, units, native = _calibration(tiff)
        native["alpha"] = any(sample in (1, 2) for sample in page.extrasamples)
        native["rgb"] = page.photometric in (2, 6)
        others = len(tiff.series) - 1
        remark = f"only the first of its {others + 1} images was filtered" if others else ""
        data = series.asarray() if series.nbytes < LAZY_BYTES else _Pages(path, series)
        return Picture(data, series.axes, sizes, units, native, remark)


class _Pages:
    """A large TIFF as a chunked array that opens the file for each read, on any worker."""

    def __init__(self, path: Path, series: Any) -> None:
        self.path, self.shape, self.dtype = path.resolve(), series.shape, series.dtype
        self.ndim = len(self.shape)
        sides = zip(series.axes, self.shape, strict=True)
        self.chunks = tuple(min(n, 2048) if axis in "YXS" else 1 for axis, n in sides)

    def __getitem__(self, region: Region) -> np.ndarray:
        import zarr

        with tifffile.TiffFile(self.path) as tiff, tiff.series[0].aszarr(level=0) as store:
            return zarr.open_array(store, mode="r")[region]


def read_record(path: Path) -> str | None:
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.tags.valueof(_RECORD_TAG)


def _imagej_options(picture: Picture, record: str) -> dict[str, Any]:
    kept = ("mode", "fps", "Labels", "LUTs", "xorigin", "yorigin", "zorigin")
    original = picture.native["imagej"]
    metadata = {key: original[key] for key in kept if key in original}
    metadata["Info"] = f"{original.get('Info', '')}\nedgewise = {record}".strip()
    for axis, unit in picture.units.items():
        if axis == "X" or unit != picture.units.get("X"):
            metadata["unit" if axis == "X" else f"{axis.lower()}unit"] = unit
    for axis, key in ("Z", "spacing"), ("T", "finterval"):
        if axis in picture.sizes:
            metadata[key] = picture.sizes[axis]
    return {"imagej": True, "metadata": metadata}


def _ome_options(picture: Picture, record: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Description": record}
    for axis, size in picture.sizes.items():
        if axis in _OME_KEYS:
            unit = short_unit(picture.units.get(axis, ""))
            unknown = "s" if axis == "T" else "pixel"
            metadata[_OME_KEYS[axis]] = size
            metadata[f"{_OME_KEYS[axis]}Unit"] = unit if unit in LONG_UNITS else unknown
    if picture.native.get("channels"):
        metadata["Channel"] = {"Name": picture.native["channels"]}
    return {"ome": True, "metadata": metadata}


def write(picture: Picture, path: Path, record: str, store: Any) -> None:
    native, kind = picture.native, picture.data.dtype.char
    planes_last = picture.axes.replace("S", "").endswith("YX")
    if "imagej" in native and kind in ("B" if "S" in picture.axes else "BHf"):
        options = _imagej_options(picture, record)
    elif (
        native.get("ome") or "imagej" in native or set(picture.sizes) - set("XY") or not planes_last
    ):
        if not planes_last or set(picture.axes) - set("TZCYXS"):
            picture = picture.in_order("TZCYXS")
        options = _ome_options(picture, record)
    else:
        options = {"ome": False, "metadata": {}}
    options["metadata"]["axes"] = picture.axes
    if "X" in picture.sizes and "Y" in picture.sizes:
        unit = short_unit(picture.units.get("X", ""))
        sizes = [picture.sizes["X"], picture.sizes["Y"]]
        if "imagej" not in options and unit in METRES:
            options["resolutionunit"] = "INCH" if unit == "in" else "CENTIMETER"
            sizes = (
                sizes if unit in ("in", "cm") else [100 * picture.size_in_metres(a) for a in "XY"]
            )
        elif "imagej" not in options:
            options["resolutionunit"] = "NONE"
        options["resolution"] = tuple(1 / size for size in sizes)
    if "S" in picture.axes:
        options["planarconfig"] = "contig" if picture.axes.endswith("S") else "separate"
    colour = "S" in picture.axes and native.get("rgb")
    target = tifffile.memmap(
        path,
        shape=picture.data.shape,
        dtype=picture.data.dtype.newbyteorder("="),
        photometric="rgb" if colour else "minisblack",
        extratags=[(_RECORD_TAG, "s", 0, record, True)],
        **options,
    )
    store(picture.data, target)
    target.flush()
