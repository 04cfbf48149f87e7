"""From the user's values to float32 buffers, and back."""

import numpy as np
from numpy.typing import NDArray

from ..kernels import borders
from ..kernels.jit import Buffer
from .geometry import Reach, neighbours
from .tile import Tile
from .units import Units


def load(tile: Tile, block: np.ndarray) -> tuple[Buffer, NDArray[np.bool_] | None]:
    """Copy a block into a buffer, and say which of its pixels are missing, if any."""
    masked = np.ma.is_masked(block)
    values = np.ma.getdata(block)
    if masked:
        values = np.where(np.ma.getmaskarray(block), np.float64(np.nan), values)
    tile.units = units = Units.of(values)
    buffer = tile.empty()
    view = tile.view(buffer)
    if units != Units():
        values = np.subtract(values, units.offset, dtype=np.float64)
        values *= units.gain
    np.copyto(view, values, casting="unsafe")
    if values.dtype.itemsize < 4 and values.dtype.kind != "f":
        return buffer, None
    if not tile.series and borders.all_valid(*tile.span(tile.shape), buffer):
        return buffer, None
    missing = ~(np.abs(view) <= borders.LARGEST)
    return buffer, missing if missing.any() else None


def fill_missing(tile: Tile, buffer: Buffer, missing: NDArray[np.bool_], reach: Reach) -> None:
    """Grow the valid pixels into the holes, as far as a filter can see into them."""
    from scipy.ndimage import distance_transform_cdt

    if tile.series:
        single = tile.child(tile.shape, tile.core, tile.origin, tile.pad)
        for entry, holes in zip(buffer.reshape(len(missing), -1), missing, strict=True):
            if holes.any():
                fill_missing(single, entry, holes, reach)
        return
    tile.view(buffer)[missing] = 0
    if missing.all():
        return
    depth = np.full(tile.size, np.iinfo(np.int64).max)
    tile.view(depth)[...] = distance_transform_cdt(missing, metric="chessboard")
    holes = np.flatnonzero((depth > 0) & (depth <= reach.max()))
    order = holes[np.argsort(depth[holes], kind="stable")]
    borders.fill_inwards(buffer, depth, order, tile.offsets(neighbours(np.minimum(tile.pad, 1))))


def rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Floats rounded and clipped, so that they can be cast to ``dtype``."""
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # The largest 64-bit integers round up as floats, and would wrap.
        top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        return np.clip(np.rint(values, dtype=np.float64), limits.min, top)
    if dtype.itemsize == 2:
        return np.clip(values, np.finfo(np.float16).min, np.finfo(np.float16).max)
    return values


def unload(
    tile: Tile, result: Buffer, source: Buffer, block: np.ndarray, target: np.ndarray
) -> None:
    """Write the core of a filtered buffer in the user's units and the target's type."""
    values = tile.view(result)[tile.written]
    original = np.ma.getdata(block)[tile.written]
    converted = tile.units != Units()
    is_rounded = converted or not np.can_cast(original.dtype, np.float32)
    unchanged = values == tile.view(source)[tile.written] if is_rounded else None
    if converted:
        values = values.astype(np.float64) / tile.units.gain + tile.units.offset
    np.copyto(target, rounded(values, target.dtype), casting="unsafe")
    if unchanged is not None:  # a pixel that the filter left alone keeps every digit
        np.copyto(target, original, where=unchanged, casting="unsafe")
