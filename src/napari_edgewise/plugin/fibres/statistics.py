"""The mean angle and the alignment of fibres, and their rose plot.

An orientation repeats every 180 degrees, so the angles are doubled before they are averaged as
unit vectors. The length of that mean is the alignment, also called the nematic order parameter.
"""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from napari.types import ArrayLike

from ...engine.threads import Progress
from ..canvas.masks import Objects
from ..canvas.regions import groups, values_inside

# Noise alone reaches this coherence in under one pixel of a thousand.
MIN_COHERENCE = 0.25
# If a smaller fraction of the pixels reaches MIN_COHERENCE, the summary warns that it may be noise.
_DOUBTFUL_FRACTION = 0.003
_BIN_DEGREES = 10
_ANGLES = np.arange(0, 180, _BIN_DEGREES)
# More curves than this could not be told apart, so the regions are then pooled.
_MOST_CURVES = 6


@dataclass(frozen=True)
class Distribution:
    """Counts of pixels, and sums of their angles weighted by coherence. Two can be added."""

    pixels: int
    oriented: int
    resultant: complex
    histogram: np.ndarray

    @classmethod
    def of(cls, degrees: np.ndarray, coherence: np.ndarray) -> "Distribution":
        kept = coherence >= MIN_COHERENCE
        degrees, weights = degrees[kept], coherence[kept]
        bins = np.rint(degrees / _BIN_DEGREES).astype(int) % len(_ANGLES)
        resultant = complex(weights @ np.exp(2j * np.radians(degrees)))
        return cls(len(kept), len(weights), resultant, np.bincount(bins, weights, len(_ANGLES)))

    def __add__(self, other: "Distribution") -> "Distribution":
        return Distribution(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def weight(self) -> float:
        """The total coherence, or NaN if no pixel is oriented, so that the figures are NaN too."""
        return float(self.histogram.sum()) or math.nan

    @property
    def angle(self) -> float:
        return float(np.angle(self.resultant / self.weight, deg=True) / 2 + 180) % 180

    @property
    def alignment(self) -> float:
        return abs(self.resultant) / self.weight

    def columns(self) -> dict[str, float]:
        percents = (100 * self.histogram / self.weight).tolist()
        return {
            "mean angle (degrees)": self.angle,
            "alignment (0 to 1)": self.alignment,
            "oriented area (%)": 100 * self.oriented / (self.pixels or math.nan),
        } | {f"at {angle} degrees (%)": p for angle, p in zip(_ANGLES, percents, strict=True)}

    def in_words(self) -> str:
        if not self.oriented:
            return "Nothing stands out from the noise: try a larger scale."
        doubt = " Very few pixels have a direction, so this may be noise."
        return (
            f"Mean angle {round(self.angle) % 180}° anticlockwise from horizontal. Alignment "
            f"{self.alignment:.2f}, where 0 is random and 1 is parallel."
        ) + doubt * (self.oriented < _DOUBTFUL_FRACTION * self.pixels)


EMPTY = Distribution.of(np.empty(0), np.empty(0))


def turned(degrees: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Orientations after a linear map of their (right, up) components."""
    right, up = matrix @ [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    return np.degrees(np.arctan2(up, right)) % 180


def measure(
    maps: list[ArrayLike],
    objects: Objects,
    apart: list[int],
    margins: dict[int, float],
    to_screen: np.ndarray,
    progress: Progress,
) -> dict[tuple[int, ...], Distribution]:
    """The angles' distribution for each object and each position along the ``apart`` axes.

    The ``margins`` of the image are left out, since mirroring at the border bends fibres there.
    """
    found: dict[tuple[int, ...], Distribution] = {}
    shape = maps[0].shape
    for numbers, places, (degrees, coherence) in values_inside(maps, shape[:-2], objects, progress):
        inner = np.ones(len(numbers), bool)
        for axis, margin in margins.items():
            inner &= np.minimum(places[axis], shape[axis] - 1 - places[axis]) >= margin
        degrees = turned(degrees, to_screen)
        for key, members in groups(np.vstack([numbers, places[apart]])):
            own = members[inner[members]]
            found[key] = found.get(key, EMPTY) + Distribution.of(degrees[own], coherence[own])
    return dict(sorted(found.items()))


def draw_rose(curves: dict[str, Distribution], to_screen: np.ndarray, plot: Axes) -> None:
    """A single distribution has bars in the image's hues, and several have an outline each."""
    figure = plot.figure
    plot.remove()
    rose = figure.add_subplot(projection="polar")
    rose.set(xticks=np.radians(np.arange(0, 360, 45)), yticks=[])
    rose.set_xticklabels([f"{angle % 180}°" for angle in range(0, 360, 45)])
    rose.tick_params(pad=-1)
    rose.grid(alpha=0.3)
    around = np.radians(np.arange(0, 361, _BIN_DEGREES))
    if len(curves) in range(2, _MOST_CURVES + 1):
        for name, each in curves.items():
            label = f" {name[-16:]}: {each.angle:.0f}°, {each.alignment:.2f}"
            rose.plot(around, np.resize(each.histogram / each.weight, len(around)), label=label)
        rose.legend(loc="center left", bbox_to_anchor=(1.15, 0.5), handlelength=0.8)
        return
    pooled = sum(curves.values(), EMPTY)
    hues = colormaps["hsv"](turned(np.degrees(around[1:]), np.linalg.inv(to_screen)) / 180)
    heights = np.resize(pooled.histogram, len(around))[1:]
    rose.bar(around[1:], heights, np.radians(_BIN_DEGREES), color=hues)
