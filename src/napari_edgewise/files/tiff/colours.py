"""What a TIFF's values mean as colours, and which way up it is."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from tifffile import PHOTOMETRIC, TiffPage

from .. import arrays, palette
from ..picture import Picture

# A step between neighbouring entries, out of 255, that no smooth colour map makes.
_JUMP = 48
# The banded colour maps of microscopy software make up to this many such steps.
_MOST_BANDS = 32
_JPEG = (6, 7, 33007, 34892)
_AS_THEY_ARE = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "MASK", "CFA", "LINEAR_RAW")


def _table(page: TiffPage) -> np.ndarray:
    """The palette as (entries, 3) bytes. TIFF asks for 16-bit entries, but some writers give 8."""
    table = np.asarray(page.colormap).T
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def _shows_intensities(table: np.ndarray, from_microscopy: bool) -> bool:
    """A colour map runs smoothly, while the palette of a photograph is in no order."""
    jumps = np.count_nonzero(np.abs(np.diff(table.astype(int), axis=0)).max(axis=1) > _JUMP)
    colours = len(np.unique(table, axis=0))
    return bool(jumps <= (_MOST_BANDS if from_microscopy else colours // _MOST_BANDS))


def _from_cmyk(inks: np.ndarray) -> np.ndarray:
    top = np.iinfo(inks.dtype).max
    reflected = top - inks[..., :4].astype(np.float32)
    rgb = np.rint(reflected[..., :3] * reflected[..., 3:] / top).astype(inks.dtype)
    return np.concatenate([rgb, inks[..., 4:]], axis=-1)


def _from_ycbcr(weights: np.ndarray, ranges: np.ndarray, values: np.ndarray) -> np.ndarray:
    (red, green, blue), black, white = weights, ranges[::2], ranges[1::2]
    luma, cb, cr = np.moveaxis((values - black) * [255, 127, 127] / (white - black), -1, 0)
    r, b = luma + cr * (2 - 2 * red), luma + cb * (2 - 2 * blue)
    rgb = np.stack([r, (luma - red * r - blue * b) / green, b], axis=-1)
    return np.rint(rgb).clip(0, 255).astype(np.uint8)


def _from_palette(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    return table.take(values[..., 0].astype(np.intp), axis=0, mode="clip")


def _rationals(page: TiffPage, tag: int, default: list[float]) -> np.ndarray:
    pairs = np.array(page.tags.valueof(tag, ()), float)
    return pairs[::2] / pairs[1::2] if pairs.size == 2 * len(default) else np.array(default)


def _as_rgb(
    picture: Picture,
    convert: Callable[[np.ndarray], np.ndarray],
    samples: int,
    dtype: DTypeLike,
    kind: str,
) -> Picture:
    data, axes = arrays.as_dask(picture.data), picture.axes
    data = np.moveaxis(data, axes.index("S"), -1) if "S" in axes else data[..., None]
    data = data.rechunk({data.ndim - 1: -1})
    meta = np.empty((0,) * data.ndim, dtype)
    data = data.map_blocks(convert, chunks=(*data.chunks[:-1], (samples,)), meta=meta)
    picture = replace(picture, data=data, axes=f"{axes.replace('S', '')}S", rgb=True, levels=())
    return picture.noting(f"its {kind} colours were converted to RGB")


def interpreted(picture: Picture, page: TiffPage, from_microscopy: bool) -> Picture:
    """Apply the colour tags, so that the values are intensities, RGB colours or label ids."""
    kind, dtype, samples = page.photometric, picture.data.dtype, picture.length("S")
    if "PhotometricInterpretation" not in page.tags:  # tifffile then reports 0, "white is zero"
        kind = PHOTOMETRIC.RGB if samples >= 3 else PHOTOMETRIC.MINISBLACK
    opacity = [int(extra) for extra in page.extrasamples[-1:] if extra in (1, 2)]
    picture = replace(
        picture,
        rgb=kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and samples >= 3,
        alpha=bool(opacity) and samples > 1,
        inverted=kind == PHOTOMETRIC.MINISWHITE,
        native=picture.native | {"premultiplied": opacity == [1]},
    )
    if page.colormap is not None and samples == 1:
        table = _table(page)
        if kind == PHOTOMETRIC.PALETTE and not _shows_intensities(table, from_microscopy):
            if palette.holds_labels(picture):
                return palette.as_labels(picture, table)
            return _as_rgb(picture, partial(_from_palette, table), 3, np.uint8, "palette")
        first = picture.channel(0)
        if picture.length("C") == 1 and not first.colour and not first.lut:
            table = table[np.linspace(0, len(table) - 1, 256).round().astype(int)]
            return replace(picture, channels=(first.with_colour_table(table),))
    if kind == PHOTOMETRIC.SEPARATED and samples >= 4 and dtype.kind == "u":
        return _as_rgb(picture, _from_cmyk, samples - 1, dtype, "CMYK")
    if kind == PHOTOMETRIC.YCBCR and page.compression in _JPEG and page.planarconfig == 1:
        return picture  # the decoder gives RGB
    if kind == PHOTOMETRIC.YCBCR and samples == 3 and dtype == np.uint8:
        weights = _rationals(page, 529, [0.299, 0.587, 0.114])
        ranges = _rationals(page, 532, [0, 255, 128, 255, 128, 255])
        return _as_rgb(picture, partial(_from_ycbcr, weights, ranges), 3, dtype, "YCbCr")
    if (name := getattr(kind, "name", kind)) not in _AS_THEY_ARE:
        raise ValueError(f"Its colours are stored as {name}, which is not read. Convert it to RGB.")
    return picture


def upright(picture: Picture, orientation: int) -> Picture:
    """Turned as the orientation tag of TIFF and Exif asks."""
    if orientation not in range(2, 9):
        return picture
    data, y, x = arrays.computable(picture.data), picture.axes.index("Y"), picture.axes.index("X")
    if orientation > 4:
        data = data.swapaxes(y, x)
        picture = picture.renamed(picture.axes.translate(str.maketrans("XY", "YX")))
        picture = replace(picture, axes=picture.axes.translate(str.maketrans("XY", "YX")))
    for axis, flipped in (y, (3, 4, 7, 8)), (x, (2, 3, 6, 7)):
        data = np.flip(data, axis) if orientation in flipped else data
    return replace(picture, data=data, levels=()).noting("turned upright, as its tag asks")
