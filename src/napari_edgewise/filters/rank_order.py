"""Vila and Bolon's adaptive rank-order filter."""

from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.geometry import Geometry, Reach, box_points
from ..engine.tile import Stage, Tile
from ..kernels import rank
from ..kernels.jit import Buffer, floats
from ..noise.impulses import MODES
from ..plan.declare import (
    AutoCount,
    Filter,
    FilterOptions,
    KnownNoise,
    Strength,
    Values,
    class_map,
    float_map,
)
from ..plan.parameters import HUGE, Choice, Number, Numbers
from ..plan.resolve import run
from ..plan.scene import Scene, fill
from ._segments import (
    ANISOTROPY,
    SEGMENT_RADIUS,
    VALUE_RANGE,
    Points,
    orient,
    segment_reach,
    segments,
    with_value_range,
)
from .anisotropy_map import anisotropy_stage

# Given thresholds, the filter is the paper's. Ours keeps more of a line that a segment misses.
_PUBLISHED = {"impulses": "keep", "lambdas": [0.0, 0.0, 1.0]}
_OURS = {"impulses": "clustered", "lambdas": [0.0, 0.0, 0.4]}
_MAPS = {
    "anisotropy": ANISOTROPY,
    "direction": float_map(
        "Angle of the chosen segment in degrees, 0 to 180, anticlockwise from the last axis.",
        "angle",
    ),
    "window_class": class_map("0 for the whole window, 1 for a band, 2 for a single segment."),
}


def _otsu(values: Values, scene: Scene) -> list[float]:
    from skimage.filters import threshold_multiotsu

    stage = anisotropy_stage(values, scene.geometry)
    anisotropy = scene.survey.run(stage, scene.survey.crops, "anisotropy")
    # Bins are off round fractions, on which the anisotropy of whole numbers often falls.
    counts, edges = np.histogram(anisotropy[~np.isnan(anisotropy)], 251, (-0.00137, 1.00211))
    if np.count_nonzero(counts) < 3:
        return [float(edges[1]), float(edges[1])]
    low, high = threshold_multiotsu(hist=(counts / counts.sum(), edges[1:])).tolist()
    # Among many lines, Otsu's upper threshold falls on the lines, and a band's median erases them.
    return [low, (low + high) / 2]


def _resolve(values: Values, scene: Scene) -> Values:
    automatic = values["thresholds"] is None
    values = fill(values, _OURS if automatic else _PUBLISHED)
    if values["radius"] is None:
        # Correlated noise comes in grains, which the window must outgrow.
        grain = 1 + max(*scene.noise.correlation, 0) if automatic else 1
        values = values | {"radius": min(max(round(3 * grain * scene.strength**0.5), 1), 7)}
    if values["trim"] >= values["radius"]:
        raise ValueError(f"trim must be less than the radius, {values['radius']}.")
    if values["impulses"] != "keep":
        scene.noise  # noqa: B018  (impulses are told by it, so it joins the parameters)
    values = with_value_range(values, scene)
    if not automatic:
        return values
    key = "otsu", values["radius"], *values["value_range"]
    thresholds = scene.survey.remember(key, lambda: _otsu(values, scene))
    return values | {"thresholds": [min(max(t * scene.strength, 0), 1.0) for t in thresholds]}


def _bands(lines: Points, geometry: Geometry, radius: int) -> list[tuple[Points, Buffer]]:
    """Each segment with its parallels across its longest axis, and their share of the result.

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


def _l_weights(size: int, spread: float) -> tuple[NDArray[np.int64], Buffer]:
    """The sorting network and the weights of an L-filter."""
    middle = size // 2
    weights = np.maximum(1 - np.abs(np.arange(size) - middle) / max(spread * middle, 1e-9), 0)
    first = int(np.flatnonzero(weights)[0])
    return rank.sorting_network(size, first, size - 1 - first), floats(
        weights[weights > 0] / weights.sum()
    )


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage:
    radius = values["radius"]
    lines, whole = segments(radius, geometry), box_points(geometry.radii(radius))
    windows = [(2, lines, np.ones(len(lines), np.float32))]
    windows += [(1, *band) for band in _bands(lines, geometry, radius)]
    _, y, x = (lines[:, -1] / np.where(geometry.scales, geometry.scales, 1)).T
    angles = np.float32(np.degrees(np.arctan2(-y, x)) % 180)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        direction, anisotropy = orient(tile, source, reach, lines, values)
        low, high = values["thresholds"]
        classes = np.add(anisotropy > low, anisotropy > high, out=tile.empty(), dtype=np.float32)
        target = tile.empty()
        tile.run(
            rank.l_filter_whole, reach, source, target, classes, tile.offsets(whole),
            *_l_weights(len(whole), values["lambdas"][0]), cost=10 * len(whole),
        )  # fmt: skip
        for kind, points, shares in windows:
            size = points.shape[1]
            tile.run(
                rank.l_filter_oriented, reach, source, target, classes, kind, direction,
                tile.offsets(points), shares, *_l_weights(size, values["lambdas"][kind]),
                cost=10 * size,
            )  # fmt: skip
        results = {"image": target, "anisotropy": anisotropy, "window_class": classes}
        if "direction" in maps:
            results["direction"] = angles.take(direction.astype(np.int32), mode="clip")
        return results

    far = np.max([segment_reach(points) for _, points, _ in windows], axis=0)
    return Stage(apply, far, far, buffers=7)


@Filter("Adaptive rank order", _resolve, _stage, _MAPS)
def rank_order(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    radius: Annotated[AutoCount, SEGMENT_RADIUS] = None,
    criterion: Annotated[
        Literal["centre", "range", "variance", "gradient"],
        Choice('What makes a segment uniform; the paper uses "range".', rank.CRITERIA),
    ] = "centre",
    trim: Annotated[
        int, Number('Extremes that "range" ignores at each end.', 0, 29, "values", True)
    ] = 0,
    lambdas: Annotated[
        Sequence[Any] | None,
        Numbers("For each window class: 0 is the median, infinity the mean.", 0, HUGE, count=3),
    ] = None,
    thresholds: Annotated[
        Sequence[Any] | None,
        Numbers(
            "Anisotropies that part the three classes; by default after Otsu.",
            0,
            HUGE,
            ascending=True,
        ),
    ] = None,
    value_range: Annotated[Sequence[Any] | None, VALUE_RANGE] = None,
    impulses: Annotated[
        Literal["keep", "isolated", "clustered", "dense"] | None,
        Choice('Impulses to replace first; "clustered" unless thresholds are given.', MODES),
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Remove impulses and hot pixels, and keep lines one pixel wide.

    Notes
    -----
    A median, or an L-filter, over the whole window where the image is isotropic, over a band
    along an edge, and over a single segment along a line. Order statistics are exact.

    References
    ----------
    .. [1] J.-L. Vila and P. Bolon, "Filtrage d'ordre adaptatif pour le prétraitement d'images
       naturelles".

    Examples
    --------
    >>> image = np.zeros((16, 16))
    >>> image[8], image[2, 2] = 100, 100
    >>> clean = rank_order(image)
    >>> float(clean[8, 8]), float(clean[2, 2])
    (100.0, 0.0)
    """
    return run(rank_order, locals())
