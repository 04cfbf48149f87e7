"""Each object's mean, sum and peak in two images."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from napari.types import ArrayLike

from ...engine.job import read
from ...engine.threads import Progress
from ...plan.declare import Values
from ..canvas.masks import Objects
from .tables import Rows

FIGURES = ("mean", "sum", "peak")
_COLOURS = ("red", "green", "blue")


def _by_group(
    keys: np.ndarray, pair: list[np.ndarray]
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """For each distinct column of ``keys``: the count, then two sums, then two peaks."""
    usable = np.isfinite(pair[0]) & np.isfinite(pair[1])
    if not usable.any():
        return
    keys, pair = keys[:, usable], [values[usable] for values in pair]
    order = np.lexsort(keys)
    keys, pair = keys[:, order], [values[order] for values in pair]
    starts = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
    counts = np.diff(starts, append=keys.shape[1])
    reduced = [how.reduceat(values, starts) for how in (np.add, np.maximum) for values in pair]
    yield from zip(
        map(tuple, keys[:, starts].T.tolist()), np.transpose([counts, *reduced]), strict=True
    )


def _row(place: Values, totals: np.ndarray) -> Values:
    count, sums, peaks = totals[0], totals[1:3], totals[3:]
    row = place | {"pixels": int(count)}
    for figure, (before, after) in zip(FIGURES, (sums / count, sums, peaks), strict=True):
        change = 100 * (after - before) / abs(before) if before else math.nan
        row |= {f"{figure} before": float(before), f"{figure} after": float(after)}
        row[f"{figure} change (%)"] = float(change)
    return row


def measure(
    images: list[ArrayLike],
    rgb: bool,
    apart: dict[int, str],
    make_objects: Callable[[], Objects],
    progress: Progress,
) -> Rows:
    """One row for each object and each place along the named axes, which are kept ``apart``.

    The images are read a plane at a time. A pixel that is missing in either counts in neither.
    """
    objects, totals = make_objects(), dict[tuple[int, ...], np.ndarray]()
    stack = images[0].shape[: images[0].ndim - rgb - 2]
    for done, plane in enumerate(np.ndindex(stack)):
        progress(done / math.prod(stack))
        numbers, rows, columns = objects(plane)
        if not len(numbers):
            continue
        box = [slice(int(along.min()), int(along.max()) + 1) for along in (rows, columns)]
        region = (*(slice(index, index + 1) for index in plane), *box)
        inside: tuple[int | np.ndarray, ...] = (
            *[0] * len(plane),
            rows - box[0].start,
            columns - box[1].start,
        )
        pair = [np.ma.filled(read(a, region)[inside].astype(np.float64), np.nan) for a in images]
        places = [np.broadcast_to((*plane, rows, columns)[axis], len(numbers)) for axis in apart]
        keys = np.array([numbers, *places], np.int64)
        for colour in range(len(_COLOURS)) if rgb else [0]:
            for key, new in _by_group(keys, [v[:, colour] if rgb else v for v in pair]):
                old = totals.get((*key, colour))
                merged = new if old is None else np.r_[(old + new)[:3], np.maximum(old, new)[3:]]
                totals[*key, colour] = merged
    if not totals:
        raise ValueError("No object covers a pixel of the image. Draw or paint some first.")
    names = ["object", *apart.values()]
    return [
        _row(
            dict(zip(names, key, strict=True)) | ({"colour": _COLOURS[colour]} if rgb else {}), each
        )
        for (*key, colour), each in sorted(totals.items())
    ]


def verdict(rows: Rows) -> str:
    count = len({row["object"] for row in rows})
    sentences = [f"{count:,} object{'s' * (count != 1)}."]
    for figure, name in ("mean", "Means and sums"), ("peak", "Peaks"):
        changes = np.array([row[f"{figure} change (%)"] for row in rows])
        if (changes := changes[np.isfinite(changes)]).size:
            largest = changes[np.abs(changes).argmax()]
            sentences.append(
                f"{name} moved by {np.median(changes):+.1f}% (median), at most {largest:+.1f}%."
            )
    return " ".join([*sentences, "Noise raises a peak, so some fall is to be expected."])


def draw(rows: Rows, plot: Axes) -> None:
    plot.axhline(0, color="gray", linewidth=0.6)
    levels = [row["mean before"] for row in rows]
    for figure, name, marker in ("mean", "mean and sum", "o"), ("peak", "peak", "x"):
        plot.plot(levels, [row[f"{figure} change (%)"] for row in rows], marker, ms=3, label=name)
    plot.set(xlabel="the object's mean before", ylabel="change (%)")
    plot.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2)
