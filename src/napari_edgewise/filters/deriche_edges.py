"""Deriche's edge detector."""

import math
from collections.abc import Callable, Collection
from typing import Annotated, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.geometry import Geometry, Reach, Taps, box_points, neighbours, taps_reach
from ..engine.job import Finish, Output
from ..engine.threads import run_tasks
from ..engine.tile import NOTHING, Stage, Tile
from ..kernels import edges
from ..kernels.jit import Buffer
from ..noise.model import correlation_at
from ..plan.declare import Auto, Filter, KnownNoise, Map, Options, Values, float_map
from ..plan.parameters import Number
from ..plan.resolve import run
from ..plan.scene import Scene

_MAPS = {"gradient": float_map("Length of the gradient, in image units per pixel.", "amount")}
_RESULT = Map("True on edges.", "labels", Output(np.dtype(bool), 0))
_BAND_PIXELS = 250_000
_STACK = 1 << 18


def _follow(ridges: NDArray[np.uint8], rows: tuple[int, int] | None = None) -> None:
    every, pending = (0, ridges.shape[0] * ridges.shape[1]), np.empty((_STACK, 3), np.int64)
    while not edges.follow_edges(ridges, *(rows or every), pending):
        rows = None


def _hysteresis(marks: NDArray[np.bool_], workers: int) -> None:
    """Keep the ridges that touch a strong one: in bands, and then across their seams."""
    ridges = marks.view(np.uint8)
    depth, height, _ = ridges.shape
    axis, rows = (0, height) if depth > 1 else (1, 1)
    count = min(ridges.size // _BAND_PIXELS + 1, 4 * workers, ridges.shape[axis])
    bands = np.array_split(ridges, count, axis)

    def in_bands(work: Callable[[NDArray[np.uint8]], object]) -> None:
        run_tasks(lambda band, report: work(band), bands, count, workers, None)

    in_bands(_follow)
    for seam in np.cumsum([band.shape[axis] for band in bands[:-1]]).tolist():
        _follow(ridges, ((seam - 1) * rows, (seam + 1) * rows))
    in_bands(lambda band: np.equal(band, edges.STRONG, out=band.view(bool)))


# In a chunk or a preview, a weak edge is followed this far beyond it to find a strong one.
_FINISH = Finish(_hysteresis, halo=32)


def _operators(alpha: float, geometry: Geometry) -> dict[int, Taps]:
    """For each axis, the derivative along it and the smoothing along the others.

    They are cut where under a millionth of their weight is left, which makes them local.
    """
    smoothing, derivative = [np.ones(1)] * 3, {}
    for axis in np.flatnonzero(geometry.scales):
        rate = min(alpha / geometry.scales[axis], 30)
        radius = max(math.ceil(15 / rate), 1)
        x = np.arange(-radius, radius + 1)
        decay = np.exp(-rate * np.abs(x))
        smoothing[axis] = (rate * np.abs(x) + 1) * decay / np.sum((rate * np.abs(x) + 1) * decay)
        derivative[int(axis)] = x * decay / np.sum(x * x * decay) * geometry.scales[axis]
    return {
        axis: [*smoothing[:axis], taps, *smoothing[axis + 1 :]] for axis, taps in derivative.items()
    }


def _noise_gradient(alpha: float, scene: Scene) -> float:
    """Standard deviation of one component of the gradient of the noise alone."""
    lags, variances = box_points(3 * scene.geometry.adjacent), []
    for taps in _operators(alpha, scene.geometry).values():
        overlaps = [
            np.pad(np.correlate(t, t, "full"), 3)[len(t) + 2 + lag]
            for t, lag in zip(taps, lags.T, strict=True)
        ]
        variances.append(np.prod(overlaps, axis=0) @ correlation_at(scene.noise, lags))
    return scene.noise.sigma * math.sqrt(max(*variances, 0))


def _automatic_high(values: Values, scene: Scene) -> float:
    """Clear of the noise, and among the image's stronger gradients."""

    def strong() -> float:
        stage = _stage(values | {"low": 0, "high": 0}, scene.geometry, ("gradient",))
        gradient = np.nan_to_num(scene.survey.run(stage, scene.survey.crops, "gradient"))
        return 0.25 * float(np.quantile(gradient, 0.98))

    low, high = scene.survey.values.min(), scene.survey.values.max()
    contrast = scene.survey.remember(("gradient", values["alpha"]), strong)
    return max(5 * _noise_gradient(values["alpha"], scene), contrast, 1e-5 * float(high - low))


def _resolve(values: Values, scene: Scene) -> Values:
    low, high = values["low"], values["high"]
    if high is None:
        high = max(_automatic_high(values, scene) * scene.strength, low or 0)
    if low is None:
        low = high / 2
    if low > high:
        raise ValueError(f"low ({low:g}) must not be above high ({high:g}).")
    return values | {"low": low, "high": high}


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage:
    operators, one = _operators(values["alpha"], geometry), geometry.adjacent
    points, far = neighbours(one), taps_reach(operators[2])

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        norm, ridges = tile.empty(), tile.empty()
        slopes = [
            tile.blur(source, operators[axis], reach + one) if axis in operators else NOTHING
            for axis in range(3)
        ]
        tile.run(edges.magnitude, reach + one, *slopes, norm)
        tile.run(
            edges.suppress, reach, *slopes, tile.mirror(norm, one), ridges, tile.offsets(points),
            points.astype(np.float32, "C"), np.float32(geometry.scales),
            tile.scaled(values["low"]), tile.scaled(values["high"]), cost=3 * len(points),
        )  # fmt: skip
        if "gradient" in maps:
            np.divide(norm, np.float64(tile.gain), out=norm, casting="unsafe")
        return {"image": ridges, "gradient": norm}

    return Stage(apply, far + one, far, buffers=8)


@Filter("Deriche edges", _resolve, _stage, _MAPS, result=_RESULT, finish=_FINISH)
def deriche_edges(
    image: ArrayLike,
    *,
    strength: Annotated[
        float, Number("Multiplies the automatic thresholds: more finds fewer edges.", 0, 100)
    ] = 1.0,
    alpha: Annotated[float, Number("Sharpness: less smooths more.", 0.05, 100, "1 / px")] = 1.5,
    low: Annotated[
        Auto, Number("An edge goes on while its gradient is above this.", unit="image units per px")
    ] = None,
    high: Annotated[
        Auto, Number("An edge starts where its gradient is above this.", unit="image units per px")
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[Options],
) -> Any:
    """Trace edges one pixel wide.

    Notes
    -----
    Smoothing by ``(alpha * |x| + 1) * exp(-alpha * |x|)`` and the derivative
    ``x * exp(-alpha * |x|)``, then non-maximum suppression and hysteresis.

    References
    ----------
    .. [1] R. Deriche, "Détection optimale de contours avec une mise en œuvre récursive", GRETSI,
       1987.

    Examples
    --------
    >>> step = np.repeat([[0, 0, 0, 0, 9, 9, 9, 9]], 8, axis=0)
    >>> deriche_edges(step)[4].astype(int).tolist()
    [0, 0, 0, 0, 1, 0, 0, 0]
    """
    return run(deriche_edges, locals())
