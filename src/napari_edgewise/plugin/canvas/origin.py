"""What the file or the layer that a layer came from says about its axes."""

import itertools
import operator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from napari.layers import Layer

from ... import files
from ...files.units import symbol
from .record import record_of

# A length and its unit, which is empty where only the proportions are known.
Size = tuple[float, str]


@dataclass(frozen=True)
class Origin:
    """For each axis its length, its letter (Q if unknown) and its size, if known."""

    shape: tuple[int, ...]
    letters: str
    sizes: tuple[Size | None, ...]
    same_order: bool = True


@lru_cache(maxsize=64)
def _header(path: Path, changed: int) -> files.Picture | None:
    return files.header(path)


def _of_file(layer: Layer) -> Origin | None:
    source = layer.source
    while source.path is None and source.parent is not None and source.parent() is not None:
        source = source.parent().source  # a duplicate
    try:
        path = Path(source.path or "")
        picture = _header(path, path.stat().st_mtime_ns)
    except (OSError, ValueError):
        return None
    if picture is None:
        return None
    letters, shape = picture.axes, picture.data.shape
    if getattr(layer, "rgb", False) and letters[-1] != "X":
        letters, shape = letters[:-1], shape[:-1]
    sizes = tuple(
        (picture.sizes[a], symbol(picture.units.get(a, "")))
        if a in "ZYX" and picture.sizes.get(a)
        else None
        for a in letters
    )
    in_file_order = source.reader_plugin in (None, "napari")
    return Origin(shape, letters.replace("S", "C"), sizes, in_file_order)


def _of_record(layer: Layer) -> Origin | None:
    if not (stored := record_of(layer).get("axes")):
        return None
    sizes = tuple(size and (size[0], size[1]) for size in stored["sizes"])
    return Origin(tuple(stored["shape"]), stored["letters"], sizes)


def _matches(origin: Origin, shape: tuple[int, ...]) -> list[tuple[int | None, ...]]:
    """Every way in which the layer's axes can be the origin's, after a split or a crop."""
    count, added = len(origin.shape), len(shape) - len(origin.shape)
    if origin.same_order and added >= 0 and shape[added:] == origin.shape:
        return [(None,) * added + tuple(range(count))]  # more axes if opened as a stack of files
    plane = origin.letters.find("Y"), origin.letters.find("X")
    if -1 in plane or any(n > origin.shape[a] for n, a in zip(shape[-2:], plane, strict=True)):
        return []
    long = [axis for axis, length in enumerate(shape[:-2]) if length > 1]
    others = [axis for axis in range(count) if axis not in plane]
    for fits in operator.eq, operator.le:
        ways = [
            dict(zip(long, way, strict=True))
            for way in itertools.permutations(others, len(long))
            if all(fits(shape[a], origin.shape[b]) for a, b in zip(long, way, strict=True))
        ]
        if ways:
            return [(*map(way.get, range(len(shape) - 2)), *plane) for way in ways]
    return []


def inherited(layer: Layer, shape: tuple[int, ...]) -> Origin:
    """The letter and size of each axis, taken from the origin where all the matches agree."""
    origin = _of_record(layer) or _of_file(layer)
    letters, sizes = ["Q"] * len(shape), list[Size | None]([None] * len(shape))
    if origin is not None:
        for axis, found in enumerate(zip(*_matches(origin, shape), strict=True)):
            if len(set(found)) == 1 and found[0] is not None:
                letters[axis], whole = origin.letters[found[0]], origin.shape[found[0]]
                # An axis of half the length or less may be subsampled, so its size stays unknown.
                if shape[axis] == whole or shape[axis] > (whole + 1) // 2:
                    sizes[axis] = origin.sizes[found[0]]
    return Origin(shape, "".join(letters), tuple(sizes))
