"""Parts of an image that the preview has filtered, kept to be used again."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from napari.types import ArrayLike

from ...engine.layout import Region, extent, overlap, within
from ...plan.declare import Values

# Enough for a dozen strengths on the largest view. The oldest part goes first.
_MOST_BYTES, _MOST_PARTS = 384 << 20, 48

Arrays = dict[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Part:
    """A filter's outputs on a region. ``subject`` identifies the request, apart from its strength.

    ``params`` are the resolved settings, and ``checksum`` is that of the source's pixels.
    """

    subject: object
    strength: float
    params: Values
    checksum: int
    region: Region
    arrays: Arrays


class Parts:
    """A cache of parts. It needs no lock, as its list is replaced and never changed in place."""

    def __init__(self) -> None:
        self._parts: list[Part] = []

    def touching(self, subject: object, region: Region) -> list[Part]:
        return [p for p in self._parts if size(overlap(p.region, region)) and p.subject == subject]

    def add(self, new: Part) -> None:
        def is_replaced(part: Part) -> bool:
            alike = (part.strength, part.subject) == (new.strength, new.subject)
            return alike and overlap(part.region, new.region) == part.region

        parts = [*(part for part in self._parts if not is_replaced(part)), new][-_MOST_PARTS:]
        sizes = [sum(array.nbytes for array in part.arrays.values()) for part in parts]
        self._parts = [p for i, p in enumerate(parts) if p is new or sum(sizes[i:]) <= _MOST_BYTES]


def size(region: Region) -> int:
    return math.prod(extent(region))


def _around(region: Region, hole: Region) -> list[Region]:
    if not size(shared := overlap(region, hole)):
        return [region]
    sides = [
        (*shared[:axis], side, *region[axis + 1 :])
        for axis, (whole, part) in enumerate(zip(region, shared, strict=True))
        for side in (slice(whole.start, part.start), slice(part.stop, whole.stop))
    ]
    return [side for side in sides if size(side)]


def uncovered(region: Region, parts: Iterable[Part]) -> list[Region]:
    """What the parts leave of a region, as boxes that do not overlap."""
    left = [region]
    for part in sorted(parts, key=lambda part: -size(overlap(part.region, region))):
        left = [side for box in left for side in _around(box, part.region)]
    return left


def paste(target: np.ndarray, region: Region, array: np.ndarray, place: Region) -> None:
    """Copy the overlap from ``array``, which covers ``place``, to ``target``, on ``region``."""
    if size(shared := overlap(region, place)):
        target[within(shared, region)[: target.ndim]] = array[within(shared, place)[: array.ndim]]


def joined(region: Region, pieces: Sequence[tuple[Region, Arrays]]) -> Arrays:
    """The outputs on a region, from pieces that cover it."""
    for place, arrays in pieces:
        if overlap(place, region) == region:
            return {name: array[within(region, place)] for name, array in arrays.items()}
    whole = {
        name: (np.ma.masked_all if np.ma.isMaskedArray(a) else np.empty)(extent(region), a.dtype)
        for name, a in pieces[0][1].items()
    }
    for place, arrays in pieces:
        for name, array in arrays.items():
            paste(whole[name], region, array, place)
    return whole
