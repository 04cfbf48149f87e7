"""Vila and Bolon's adaptive rank-order filter."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...defects.outliers import MODES, replace_outliers
from ...engine.frames import MergeFrames
from ...engine.geometry import Geometry, Reach, box_points
from ...engine.sample import Sample
from ...engine.steps import Step
from ...engine.tile import Stage, Tile
from ...kernels import rank
from ...kernels.jit import Buffer, Indices, floats
from ...plan.declare import Filter
from ...plan.maps import class_map, float_map
from ...plan.parameters import HUGE, Choice, Number, Numbers
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from .anisotropy_map import AnisotropyMap
from .segments import (
    ANISOTROPY,
    PRESMOOTH,
    SEGMENT_RADIUS,
    VALUE_RANGE,
    Points,
    orient,
    segment_reach,
    segments,
)

# On a single segment the paper's lambda is 1. Ours is nearer the median, so it keeps more of a line
# that the segment misses in places (the table of thin lines in `scripts/benchmark quality`).
_PUBLISHED_LAMBDAS, _OUR_LAMBDAS = [0.0, 0.0, 1.0], [0.0, 0.0, 0.4]
# The radius for white noise at a strength of 1, and its limit, as the cost grows with its square.
_USUAL_RADIUS, _WIDEST_RADIUS = 3, 7
# The histogram's edges avoid round fractions, on which the anisotropy of integers often falls.
_OTSU_BINS = 251, (-0.00137, 1.00211)


def _otsu(anisotropy: AnisotropyMap, sample: Sample) -> list[float]:
    from skimage.filters import threshold_multiotsu

    values = sample.run(anisotropy.stage(sample.geometry, ()), sample.crops, "anisotropy")
    counts, edges = np.histogram(values[~np.isnan(values)], *_OTSU_BINS)
    if np.count_nonzero(counts) < 3:
        return [float(edges[1]), float(edges[1])]
    low, high = threshold_multiotsu(hist=(counts / counts.sum(), edges[1:])).tolist()
    # Among many lines, Otsu's upper threshold falls on the lines, and a band's median erases them.
    return [low, (low + high) / 2]


def _bands(lines: Points, geometry: Geometry, radius: int) -> list[tuple[Points, Buffer]]:
    """Each segment with its parallels across its longest axis, and their weight in the result.

    In a volume, diagonals have several longest axes, and none is favoured: the results are mixed.
    """
    axes = np.flatnonzero(geometry.radii(radius))
    lengths = np.abs(lines[:, -1])
    longest = lengths == lengths.max(axis=1, keepdims=True)
    if len(axes) < 3:
        longest &= np.cumsum(longest[:, ::-1], axis=1)[:, ::-1] == 1
    bands = []
    for axis in axes:
        across = np.eye(3, dtype=np.int64)[axes[axes != axis]]
        shifts = np.concatenate([np.zeros((1, 3), np.int64), across, -across])
        band = (lines[:, None] + shifts[:, None]).reshape(len(lines), -1, 3)
        bands.append((band, (longest[:, axis] / longest.sum(axis=1)).astype(np.float32)))
    return bands


def _l_weights(size: int, spread: float) -> tuple[Indices, Buffer]:
    """The sorting network and the weights of an L-filter."""
    middle = size // 2
    weights = np.maximum(1 - np.abs(np.arange(size) - middle) / max(spread * middle, 1e-9), 0)
    first = int(np.flatnonzero(weights)[0])
    return rank.sorting_network(size, first, size - 1 - first), floats(
        weights[weights > 0] / weights.sum()
    )


def _whole_window(tile: Tile, points: Points, sharpness: float) -> tuple[Indices | Buffer, ...]:
    """The kernel's tables. If few ranks count, adjacent windows sort their shared pixels once."""
    network, weights = _l_weights(len(points), sharpness)
    is_top = points[:, 1] == points[:, 1].min()
    extra = int(is_top.sum())
    if len(weights) + 2 * extra > len(points) // 2:
        no_own, no_network = np.empty((2, 0), np.int64), np.empty((0, 2), np.int64)
        return tile.offsets(points), network, no_own, no_network, weights
    top, side = points[is_top], np.array([0, np.ptp(points[:, 1]) + 1, 0])

    def middle(count: int, wanted: int) -> Indices:
        return rank.sorting_network(count, (count - wanted) // 2, (count + wanted) // 2 - 1)

    kept, own = len(weights) + extra, tile.offsets(np.array([top, top + side]))
    first, second = middle(len(points) - extra, kept), middle(kept + extra, len(weights))
    return tile.offsets(points[~is_top]), first, own, second, weights


class RankOrder(Filter):
    """Remove impulses and hot pixels, and keep lines one pixel wide.

    Notes
    -----
    A median, or an L-filter, over the whole window where the image is isotropic, over a band
    along an edge, and over a single segment along a line. Order statistics are exact.

    References
    ----------
    .. [1] J.-L. Vila and P. Bolon, "Filtrage d'ordre adaptatif pour le prétraitement d'images
       naturelles".
    .. [2] P.-S. Liao, T.-S. Chen and P.-C. Chung, "A fast algorithm for multilevel thresholding",
       Journal of Information Science and Engineering 17(5), 2001.

    Examples
    --------
    >>> image = np.zeros((16, 16))
    >>> image[8], image[2, 2] = 100, 100
    >>> clean = rank_order(image)
    >>> float(clean[8, 8]), float(clean[2, 2])
    (100.0, 0.0)
    """

    title = "Adaptive rank order"
    maps: ClassVar = {
        "anisotropy": ANISOTROPY,
        "direction": float_map(
            "Angle of the chosen segment in degrees, 0 to 180, anticlockwise from the last axis.",
            "angle",
        ),
        "window_class": class_map("0 for the whole window, 1 for a band, 2 for a single segment."),
    }

    radius: Setting[int] = Setting(SEGMENT_RADIUS)
    criterion: Setting[str] = Setting(
        Choice('What makes a segment uniform; the paper uses "range".', rank.CRITERIA), "centre"
    )
    trim: Setting[int] = Setting(
        Number('Extremes that "range" ignores at each end.', 0, 29, "values", True), 0
    )
    lambdas: Setting[Sequence[float]] = Setting(
        Numbers("For each window class: 0 is the median, infinity the mean.", 0, HUGE, count=3)
    )
    thresholds: Setting[Sequence[float]] = Setting(
        Numbers(
            "Anisotropies that separate the three classes; by default from Otsu's method.",
            0,
            HUGE,
            ascending=True,
        )
    )
    value_range: Setting[Sequence[float]] = Setting(VALUE_RANGE)
    presmooth: Setting[float] = Setting(PRESMOOTH)
    impulses: Setting[str] = Setting(
        Choice('Impulses to replace first; "clustered" unless thresholds are given.', MODES)
    )

    def resolve(self, sample: Sample) -> Self:
        automatic = is_open(self.thresholds)
        # Given thresholds, the filter is the paper's.
        asked = self.filled(
            RankOrder(impulses="clustered", lambdas=_OUR_LAMBDAS)
            if automatic
            else RankOrder(impulses="keep", lambdas=_PUBLISHED_LAMBDAS)
        )
        if asked.impulses != "keep" or automatic:
            asked = asked.with_noise(sample)
        # Correlated noise forms blobs, and the window must be wider than they are.
        widening = 1 + max([*asked.noise.correlation, 0]) if automatic and asked.noise else 1
        radius = min(max(round(_USUAL_RADIUS * widening * self.strength**0.5), 1), _WIDEST_RADIUS)
        asked = asked.filled(RankOrder(radius=radius))
        if self.trim >= asked.radius:
            raise ValueError(f"trim must be less than the radius, {asked.radius}.")
        # With thresholds of the user's own, the anisotropy is the paper's, on the raw values.
        value_range = self.value_range or (None if automatic else list(sample.value_range))
        anisotropy = AnisotropyMap(
            radius=asked.radius,
            value_range=value_range,
            presmooth=self.presmooth,
            noise=asked.noise,
        ).resolve(sample)
        asked = replace(asked, value_range=anisotropy.value_range, presmooth=anisotropy.presmooth)
        if not automatic:
            return asked
        otsu = sample.remember(("otsu", repr(anisotropy)), lambda: _otsu(anisotropy, sample))
        return replace(asked, thresholds=[min(max(t * self.strength, 0), 1.0) for t in otsu])

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step | MergeFrames]:
        first = replace_outliers(self.impulses, "keep", self.native_noise, geometry)
        return [*first, *super().steps(geometry, maps)]

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        lines, whole = segments(self.radius, geometry), box_points(geometry.radii(self.radius))
        windows = [(2, lines, np.ones(len(lines), np.float32))]
        windows += [(1, *band) for band in _bands(lines, geometry, self.radius)]
        _, y, x = (lines[:, -1] / np.where(geometry.scales, geometry.scales, 1)).T
        angles = np.float32(np.degrees(np.arctan2(-y, x)) % 180)
        guide = AnisotropyMap(
            radius=self.radius, value_range=self.value_range, presmooth=self.presmooth
        )
        guided = guide.stage(geometry, ()) if self.presmooth else None

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            direction, anisotropy = orient(
                tile, source, reach, lines, self.value_range, self.criterion, self.trim
            )
            if guided:
                anisotropy = guided.apply(tile, source, reach)["anisotropy"]
            low, high = self.thresholds
            classes = np.add(
                anisotropy > low, anisotropy > high, out=tile.empty(), dtype=np.float32
            )
            target = tile.empty()
            tile.run(
                rank.l_filter_whole, reach, source, target, classes, tile.strides[1],
                *_whole_window(tile, whole, self.lambdas[0]), cost=10 * len(whole),
            )  # fmt: skip
            for kind, points, weights in windows:
                size = points.shape[1]
                tile.run(
                    rank.l_filter_oriented, reach, source, target, classes, kind, direction,
                    tile.offsets(points), weights, *_l_weights(size, self.lambdas[kind]),
                    cost=10 * size,
                )  # fmt: skip
            results = {"image": target, "anisotropy": anisotropy, "window_class": classes}
            if "direction" in maps:
                results["direction"] = angles.take(direction.astype(np.int32), mode="clip")
            return results

        far = np.max([segment_reach(points) for _, points, _ in windows], axis=0)
        far = np.maximum(far, guided.halo) if guided else far
        return Stage(apply, halo=far, pad=far, buffers=10)


rank_order = public_function(RankOrder)
