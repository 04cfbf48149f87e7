"""Each object's mean, sum and peak in two images."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from napari.types import ArrayLike

from ...batch.spreadsheet import Rows
from ...engine.threads import Progress
from ...plan.declare import Values
from ..canvas.masks import Objects
from ..canvas.regions import groups, values_inside

FIGURES = ("mean", "sum", "peak")
_COLOURS = ("red", "green", "blue")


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
    totals: dict[tuple[int, ...], np.ndarray] = {}
    stack = images[0].shape[: images[0].ndim - rgb - 2]
    for numbers, places, values in values_inside(images, stack, make_objects(), progress):
        keys = np.vstack([numbers, places[list(apart)]])
        for colour in range(len(_COLOURS)) if rgb else [0]:
            pair = np.array([each[:, colour] if rgb else each for each in values])
            usable = np.isfinite(pair).all(axis=0)
            pair = pair[:, usable]
            for key, members in groups(keys[:, usable]):
                inside = pair[:, members]
                new = np.array([len(members), *inside.sum(axis=1), *inside.max(axis=1)])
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
