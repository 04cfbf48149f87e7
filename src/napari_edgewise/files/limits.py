"""How large an image may claim to be. Each limit lies well above real use."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from .picture import Picture

MOST_PIXELS = 10**12
# Each plane of a TIFF and each chunk of a store takes some memory before any pixel is read.
MOST_PIECES = 5_000_000
MOST_CHANNELS = 10_000
MOST_AXES = 8
# Writing is refused if the result would not fit on the disk even when compressed by this factor.
BEST_COMPRESSION = 20


def require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"It claims {count:,} {what}, and the limit is {most:,}.")


def check_shape(shape: Sequence[int]) -> None:
    require_at_most(len(shape), MOST_AXES, "axes")
    require_at_most(math.prod(shape), MOST_PIXELS, "pixels")
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError(f"It holds no image: its shape is {tuple(shape)}.")


def check(picture: Picture) -> None:
    data = picture.data
    check_shape(data.shape)
    require_at_most(picture.length(picture.channel_letter), MOST_CHANNELS, "channels")
    if data.dtype.kind not in "biufc":
        raise ValueError(f"It holds values of type {data.dtype}, which are not numbers.")
    sides = getattr(data, "chunksize", None) or getattr(data, "chunks", data.shape)
    pieces = math.prod(-(-length // side) for length, side in zip(data.shape, sides, strict=True))
    require_at_most(pieces, MOST_PIECES, "chunks")


def require_disk(folder: Path, needed: float) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"The disk has no space for the result: writing it needs {needed / 2**20:,.0f} MiB, "
            f"and {free / 2**20:,.0f} MiB is free."
        )
