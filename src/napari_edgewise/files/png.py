"""PNG, through libpng: Pillow would cut 16-bit colour to 8 bits."""

import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from .picture import METRES, Picture, short_unit

SUFFIXES = (".png",)
_HEADER_BYTES = 33


def _info(path: Path) -> dict[Any, Any]:
    with PngImagePlugin.PngImageFile(path) as image:
        return image.info


def read(path: Path) -> Picture:
    data = imagecodecs.png_decode(path.read_bytes())
    dots = dict(zip("XY", _info(path).get("dpi", ()), strict=False))
    sizes = {axis: 25.4 / count for axis, count in dots.items() if count}
    channels = data.shape[2] if data.ndim == 3 else 1
    native = {"alpha": channels in (2, 4), "rgb": channels > 2}
    return Picture(data, "YXS"[: data.ndim], sizes, dict.fromkeys(sizes, "mm"), native)


def read_record(path: Path) -> str | None:
    return _info(path).get("edgewise")


def write(picture: Picture, path: Path, record: str, store: Any) -> None:
    if picture.axes not in ("YX", "YXS") or picture.data.dtype.char not in "BH":
        raise ValueError(
            f"PNG holds one plane of 8 or 16 bits, not {picture.axes} of {picture.data.dtype}. "
            "Write TIFF instead."
        )
    pixels = np.empty(picture.data.shape, picture.data.dtype.char)
    store(picture.data, pixels)
    encoded = bytes(imagecodecs.png_encode(pixels))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_BYTES])
        PngImagePlugin.putchunk(file, b"tEXt", b"edgewise\0" + record.encode("ascii"))
        if short_unit(picture.units.get("X", "")) in METRES and "Y" in picture.sizes:
            counts = [min(round(1 / picture.size_in_metres(axis)), 2**31 - 1) for axis in "XY"]
            PngImagePlugin.putchunk(file, b"pHYs", struct.pack(">IIB", *counts, 1))
        file.write(encoded[_HEADER_BYTES:])
