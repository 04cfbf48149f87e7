"""ScanImage's two-photon recordings, whose pages run through channels, frames and slices."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPageSeries

from ..picture import Metadata, Picture
from . import pixels
from .vendors import Stated, applied


def _settings(tiff: TiffFile) -> Metadata:
    """The settings, keyed by the last one and two parts of their names: the rest varies."""
    page, found = tiff.pages.first, {}
    for line in f"{page.description}\n{page.software}".splitlines():
        name, _, value = (part.strip() for part in line.partition("="))
        with suppress(Exception):  # tifffile does not know all of MATLAB's syntax
            found[name] = tifffile.matlabstr2py(value)
    with suppress(ValueError):  # newer files also have them in a header of their own
        found |= tifffile.read_scanimage_metadata(tiff.filehandle)[0]
    return {".".join(name.split(".")[-n:]): v for name, v in found.items() for n in (1, 2)}


def _number(settings: Metadata, *names: str) -> float:
    """The first of these settings that is a finite number other than zero, or else 0."""
    values = (settings.get(name) for name in names)
    return next((v for v in values if isinstance(v, int | float) and v and math.isfinite(v)), 0)


def _layout(settings: Metadata, frames: int) -> tuple[dict[str, int], Stated]:
    """The axes that ``frames`` images of one channel form, and their steps."""
    averaged = _number(settings, "logAverageFactor", "loggingAverageFactor") or 1
    rate = _number(settings, "scanFrameRate", "acq.frameRate")
    period = averaged * (_number(settings, "scanFramePeriod") or (1 / rate if rate else 0))
    if settings.get("acq.averaging"):  # release 3 averages an unknown number of frames
        period = 0
    names = "actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices"
    slices = int(_number(settings, *names)) if settings.get("hStackManager.enable", True) else 1
    if slices <= 1:
        return {"T": frames}, Stated({"T": (period, "s")})
    depth = _number(settings, "actualStackZStepSize", "stackZStepSize", "acq.zStepSize")
    stated = Stated({"Z": (depth, "µm")})
    is_fast = _number(settings, "hFastZ.enable", "fastZEnable")
    repeats = _number(settings, "framesPerSlice", "acqNumFrames", "acq.numberOfFrames") or 1
    repeats = 1 if settings.get("acq.averaging") else max(int(repeats // averaged), 1)
    if is_fast and repeats == 1:
        stored = int(_number(settings, "numFramesPerVolumeWithFlyback", "numFramesPerVolume"))
        if stored > slices:
            stated.remark = f"the last {stored - slices} slice(s) of each volume are the flyback"
        slices = max(slices, stored)
        stated.steps["T"] = slices * period, "s"
    volumes, rest = divmod(frames, slices * repeats)
    if rest:
        remark = f"its {frames} frames are no whole number of volumes of {slices} slices"
        return {"Q": frames}, Stated(remark=remark)
    if volumes == 1 < repeats:
        stated.steps["T"] = period, "s"
        return {"Z": slices, "T": repeats}, stated
    return {"T": volumes, "Z": slices, "Q": repeats}, stated


def arranged(picture: Picture, tiff: TiffFile, series: TiffPageSeries) -> Picture:
    """Sort the pages into time, depth and channels by the settings. tifffile confuses these."""
    settings, pages = _settings(tiff), list(series)
    saved = np.ravel(settings.get("channelSave") or settings.get("channelsSave") or []).tolist()
    count = len(saved) or int(_number(settings, "numberOfChannelsSave"))
    if not count or series.keyframe.axes != "YX":
        return picture
    if len(pages) % count:
        return picture.noting(f"its {len(pages)} pages do not divide into its {count} channels")
    lengths, stated = _layout(settings, len(pages) // count)
    corners = np.array(settings.get("imagingFovUm", []), float)
    if corners.shape == (4, 2) and not settings.get("mroiEnable"):
        width, height = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
        stated.steps |= {"X": (width / picture.length("X"), "µm")}
        stated.steps |= {"Y": (height / picture.length("Y"), "µm")}
    names = settings.get("channelName", [])
    if isinstance(names, list) and all(0 < number <= len(names) for number in saved):
        stated.names = [names[int(number) - 1] for number in saved]
    lengths["C"] = count
    data, axes = pixels.Pages(pages, (*lengths.values(), *pages[0].shape)), "".join(lengths) + "YX"
    return applied(replace(picture, data=data, axes=axes).squeezed(), stated)
