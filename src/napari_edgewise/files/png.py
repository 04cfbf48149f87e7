"""PNG, still or animated, through libpng: Pillow would cut 16-bit colour to 8 bits."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from ..engine.job import require_memory
from ..plan.rounding import rounding_loss
from . import limits, palette, units
from .picture import Picture
from .resolution import without_print_size
from .writing import Writing

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_BYTES = 33
_PALETTE = 3  # the header's colour type
_KEYWORD = b"edgewise\0"


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == _SIGNATURE


def _chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """The kind and content of each chunk that is not pixels."""
    with path.open("rb") as file:
        file.seek(len(_SIGNATURE))
        while len(start := file.read(8)) == 8:
            length, kind = struct.unpack(">I4s", start)
            if kind == b"IEND":
                return
            following = file.tell() + length + 4
            if kind not in (b"IDAT", b"fdAT"):
                yield kind, file.read(length)
            file.seek(following)
    raise ValueError("It is cut short.")


def _with_palette(picture: Picture, path: Path, entries: bytes) -> Picture:
    """Labels if a coloured palette image looks like a segmentation, or else the RGB ``picture``."""
    table = np.frombuffer(entries, np.uint8).reshape(-1, 3)
    with PngImagePlugin.PngImageFile(path) as image:
        indexed = replace(picture, data=np.array(image), axes="YX", rgb=False, alpha=False)
    if np.ptp(table, axis=1).any() and palette.holds_labels(indexed):
        return palette.as_labels(indexed, table)
    return picture.noting("its palette colours were converted to RGB")


def read(path: Path) -> list[Picture]:
    chunks = list(_chunks(path))
    width, height, depth, kind = struct.unpack(">IIBB", dict(chunks)[b"IHDR"][:10])
    delays = [struct.unpack(">HH", content[20:24]) for kind, content in chunks if kind == b"fcTL"]
    frames = max(len(delays), 1)
    limits.check_shape((frames, height, width))
    require_memory(frames * height * width * depth // 2, "Convert it to a tiled TIFF.")
    data = (imagecodecs.apng_decode if frames > 1 else imagecodecs.png_decode)(path.read_bytes())
    axes = ("TYXS" if frames > 1 else "YXS")[: data.ndim]
    x, y, is_metric = struct.unpack(">IIB", dict(chunks).get(b"pHYs", bytes(9)))
    sizes = {"X": 1000 / x, "Y": 1000 / y} if is_metric and x and y else {}
    seconds = {count / (per_second or 100) for count, per_second in delays}
    if frames > 1 and len(seconds) == 1:
        sizes["T"] = seconds.pop()
    samples = data.shape[-1] if "S" in axes else 1
    named = {"X": "mm", "Y": "mm", "T": "s"}
    picture = Picture(data, axes, sizes, named, rgb=samples > 2, alpha=samples in (2, 4))
    if read_record(path) is None:  # our own files never hold a print size
        picture = without_print_size(picture, is_calibration=False)
    if kind == _PALETTE and frames == 1:
        picture = _with_palette(picture, path, dict(chunks)[b"PLTE"])
    return [picture.noting("its frames last for unequal times") if len(seconds) > 1 else picture]


def read_record(path: Path) -> str | None:
    for kind, content in _chunks(path):
        if kind == b"tEXt" and content.startswith(_KEYWORD):
            return content[len(_KEYWORD) :].decode("latin-1")
    return None


def _whole_numbers(picture: Picture, values: np.ndarray, writing: Writing) -> np.ndarray:
    """Round to 8 or 16 bits, as in the source if possible. Values are never rescaled to fit."""
    for dtype in values.dtype, picture.source_type:
        if dtype is not None and dtype.char in "BH":
            return writing.rounded(values, dtype.char)
    low, high = float(values.min()), float(values.max())
    dtype = np.dtype(np.uint8 if high < 255.5 else np.uint16)
    if not -0.5 <= low <= high < 65535.5 or rounding_loss(values, dtype):
        raise ValueError(
            f"PNG holds whole numbers from 0 to 65535, which cannot stand for these values from "
            f"{low:.4g} to {high:.4g}. Write TIFF instead."
        )
    return writing.rounded(values, dtype)


def can_write(picture: Picture) -> bool:
    axes = set(picture.squeezed().axes)
    return axes <= set("TYXS") and (picture.rgb or picture.alpha or "S" not in axes)


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture = picture.squeezed().sorted_as("TYXS")
    if not can_write(picture):
        raise ValueError(
            f"PNG holds one plane or a movie, grey or RGB, not the axes {picture.axes}. Write TIFF "
            "instead."
        )
    pixels = _whole_numbers(picture, writing.in_memory(picture.data), writing)
    held, extra = [], []
    if "T" in picture.axes:
        delay, unit = 0, picture.units.get("T", "")  # a delay of 0 states no speed
        exact = units.convert(picture.sizes["T"], unit, "ms") if units.is_time(unit) else 0
        if exact == round(exact) and 0 < exact < 2**16:
            delay, held = round(exact), ["time step"]
        colours = imagecodecs.APNG.COLOR_TYPE["RGB" if picture.rgb else "GRAY"]
        encoded = imagecodecs.apng_encode(pixels, photometric=colours, delay=delay)
    else:
        encoded = imagecodecs.png_encode(pixels)
    if units.is_length(picture.units.get("X", "")) and "Y" in picture.sizes:
        counts = [1 / picture.size_in_metres(axis) for axis in "XY"]
        if all(500 < count < 2**31 for count in counts):  # whole pixels to the metre
            extra.append((b"pHYs", struct.pack(">IIB", *map(round, counts), 1)))
            held.append("pixel size")
    record = writing.full_record(replace(picture, data=pixels), "PNG", held)
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_BYTES])
        for kind, content in (b"tEXt", _KEYWORD + record.encode("ascii")), *extra:
            PngImagePlugin.putchunk(file, kind, content)
        file.write(encoded[_HEADER_BYTES:])
