"""JPEG, which is read but never written: its compression would add noise of its own."""

from pathlib import Path

import numpy as np
from PIL import JpegImagePlugin

from ..engine.job import require_memory
from .picture import Picture
from .resolution import without_print_size
from .tiff.colours import upright

_ORIENTATION_TAG = 274


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == b"\xff\xd8\xff"


def read(path: Path) -> list[Picture]:
    with JpegImagePlugin.JpegImageFile(path) as image:
        require_memory(8 * image.width * image.height, "Convert it to a tiled TIFF.")
        is_grey, is_cmyk = image.mode == "L", image.mode == "CMYK"
        data = np.array(image if is_grey else image.convert("RGB"))
        # Without a density of its own, Pillow reports 72 to the inch.
        dots = image.info.get("dpi", ()) if image.info.get("jfif_unit") else ()
        orientation = image.getexif().get(_ORIENTATION_TAG, 1)
    sizes = {axis: 25.4 / count for axis, count in zip("XY", dots, strict=False) if count > 1}
    picture = Picture(data, "YXS"[: data.ndim], sizes, dict.fromkeys(sizes, "mm"), rgb=not is_grey)
    picture = picture.noting("its CMYK colours were converted to RGB") if is_cmyk else picture
    return [upright(without_print_size(picture, is_calibration=False), orientation)]
