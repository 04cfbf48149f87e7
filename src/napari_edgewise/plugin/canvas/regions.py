"""The values of images inside numbered objects, read a plane at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.types import ArrayLike
from napari.viewer import Viewer

from ...engine.job import read
from ...engine.layout import Region
from ...engine.threads import Progress
from .masks import ObjectPixels, Objects
from .meaning import meaning_of

_NOUNS = {"T": "time point", "C": "channel", "Z": "plane"}
_NO_PIXELS: ObjectPixels = (np.empty(0, int),) * 3


def separate_axes(image: Image, objects: Layer, viewer: Viewer) -> dict[int, str]:
    """The axes along which each position is measured on its own, with their column headings.

    Only depth is pooled, and only where the objects' layer has depth too.
    """
    meaning = meaning_of(image, viewer)
    depth = meaning.letters.index("Z") if "Z" in meaning.letters else meaning.only_possible_depth
    apart = {
        axis: _NOUNS.get(meaning.letters[axis], f"axis {axis}")
        for axis in meaning.stacked
        if axis != depth or axis < image.ndim - objects.ndim
    }
    return apart if len(set(apart.values())) == len(apart) else {a: f"axis {a}" for a in apart}


def grid_in(region: Region, steps: Sequence[int]) -> Objects:
    """One object, of evenly spaced pixels of a region."""
    spans = [range(p.start, p.stop)[s // 2 :: s] for p, s in zip(region, steps, strict=True)]

    def in_plane(plane: tuple[int, ...]) -> ObjectPixels:
        if not all(index in span for index, span in zip(plane, spans, strict=False)):
            return _NO_PIXELS
        rows, columns = (each.ravel() for each in np.meshgrid(*spans[-2:], indexing="ij"))
        return np.ones(len(rows), int), rows, columns

    return in_plane


def through_time(objects: Objects, stack: tuple[int, ...], axis: int) -> Objects:
    """Repeat in every frame each object that was drawn in only one. Others stay as drawn."""
    frames: dict[int, set[int]] = {}
    for plane in np.ndindex(stack):
        for number in np.unique(objects(plane)[0]).tolist():
            frames.setdefault(number, set()).add(plane[axis])
    drawn_in = {number: min(own) for number, own in frames.items() if len(own) == 1}

    def in_plane(plane: tuple[int, ...]) -> ObjectPixels:
        parts = []
        for frame in {plane[axis], *drawn_in.values()}:
            pixels = np.array(objects((*plane[:axis], frame, *plane[axis + 1 :])), np.int64)
            wanted = [number for number in frames if drawn_in.get(number, plane[axis]) == frame]
            parts.append(pixels[:, np.isin(pixels[0], wanted)])
        numbers, rows, columns = np.hstack(parts)
        return numbers, rows, columns

    return in_plane


def values_inside(
    images: list[ArrayLike],
    stack: tuple[int, ...],
    objects: Objects,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
    """For each plane: the pixels' object numbers, their coordinates, and each image's values.

    ``stack`` is the shape without the last two axes and any colours. Missing pixels are NaN.
    """
    for done, plane in enumerate(np.ndindex(stack)):
        progress(done / math.prod(stack))
        numbers, rows, columns = objects(plane)
        if not len(numbers):
            continue
        box = [slice(int(along.min()), int(along.max()) + 1) for along in (rows, columns)]
        region = (*(slice(index, index + 1) for index in plane), *box)
        inside: tuple[Any, ...] = (*[0] * len(plane), rows - box[0].start, columns - box[1].start)
        values = [np.ma.filled(read(a, region)[inside].astype(np.float64), np.nan) for a in images]
        places = np.array(np.broadcast_arrays(*plane, rows, columns))
        yield numbers.astype(np.int64), places, values


def groups(keys: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each distinct column of ``keys``, with the indices at which it occurs."""
    order = np.lexsort(keys)
    starts = np.flatnonzero((np.diff(keys[:, order]) != 0).any(axis=0)) + 1
    for members in np.split(order, starts) if len(order) else ():
        yield tuple(keys[:, members[0]].tolist()), members
