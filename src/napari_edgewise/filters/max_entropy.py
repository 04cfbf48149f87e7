"""Maximum-entropy smoothing."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach, neighbours
from ..engine.tile import Stage, Tile
from ..kernels.bilateral import bilateral, bilateral_plane
from ..kernels.jit import Buffer
from ..plan.declare import Auto, AutoCount, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import RADIUS, Choice, Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene, fill

_LOG2_E = math.log2(math.e)
# Radius, alpha and beta of the papers' figures, for 8-bit images with noise of about 2 levels.
_PRESETS = {"office": (12, 0.1, 0.1), "ramp": (4, 0.1, 0.1), "ct": (4, 0.05, 0.05)}
_LADDER = [
    {"alpha": alpha, "beta": 0.5 / sigma_range**2, "iterations": passes}
    for alpha, sigma_range, passes in [
        (0.5, 1.8, 1),
        (0.3, 2.2, 1),
        (0.35, 1.7, 2),
        (0.25, 2.2, 2),
        (0.15, 2.6, 2),
        (0.08, 2.6, 2),
        (0.04, 2.6, 2),
    ]
]


def _with_radius(values: Values) -> Values:
    """The window ends where the spatial weight has fallen to about 3%."""
    return fill(values, {"radius": min(math.ceil(math.sqrt(2.6 / max(values["alpha"], 0.01))), 12)})


def _resolve(values: Values, scene: Scene) -> Values:
    if values["preset"] != "none":
        radius, alpha, beta = _PRESETS[values["preset"]]
        if values["beta"] is None:
            beta /= max(scene.grey_level * scene.strength, 1e-150) ** 2
        preset = {"radius": radius, "alpha": alpha, "beta": beta, "iterations": "converge"}
        values = fill(values, preset)
    ladder, usual = (_LADDER[1:2], 0) if values["iterations"] == "converge" else (_LADDER, 1)
    return scene.converged(scene.settle(values, "beta", ladder, usual, -2, _with_radius))


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    radii, count = geometry.radii(values["radius"]), values["iterations"]
    points = neighbours(radii)
    distances = geometry.squared_distances(points)
    if values["footprint"] == "disk":
        inside = distances <= values["radius"] ** 2 + 1e-6
        points, distances = points[inside], distances[inside]
    if count == 0 or len(points) == 0 or values["beta"] > 1e290:
        return None
    closeness = np.maximum(-values["alpha"] * _LOG2_E * distances, -200).astype(np.float32)

    half = len(points) // 2
    # Storing weights pays once there are many, and for as long as they stay in cache.
    shared = 16 <= half <= 600

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        scale = max(1 / tile.scaled((values["beta"] * _LOG2_E + 1e-300) ** -0.5), np.float32(1e-12))
        window: tuple[Any, ...]
        if shared and radii[0] == 0 and tile.shape[0] == 1:
            later = np.ascontiguousarray(points[half:, 1:])
            kernel, window = bilateral_plane, (later, closeness[half:], scale, tile.strides[1])
        else:
            kernel, window = bilateral, (tile.offsets(points), closeness, scale)

        def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
            tile.run(kernel, far, source, target, *window, cost=half // 2)

        return {"image": tile.iterate(source, count, radii, reach, advance)}

    return Stage(apply, radii * count, radii * [1, 1, 1 + shared])


@Filter("Maximum entropy", _resolve, _stage, stabilises=True)
def max_entropy(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    preset: Annotated[
        Literal["none", "office", "ramp", "ct"],
        Choice("The papers' settings, for the values left automatic.", ("none", *_PRESETS)),
    ] = "none",
    alpha: Annotated[Auto, Number("How fast weights fall with distance.", unit="1 / px²")] = None,
    beta: Annotated[
        Auto, Number("How fast weights fall with a difference in value.", unit="1 / image units²")
    ] = None,
    radius: Annotated[AutoCount, RADIUS] = None,
    iterations: Annotated[
        AutoCount | Literal["converge"],
        iterations_of('Passes; "converge" stops once under 2% of pixels move.', ("converge",)),
    ] = None,
    footprint: Annotated[
        Literal["square", "disk"], Choice("Shape of the window.", ("square", "disk"))
    ] = "square",
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Smooth gentle gradients without turning them into stairs, and keep steps.

    Notes
    -----
    Each pass takes the window's mean under the weights
    ``exp(-alpha * |y - x|**2 - beta * (u(y) - u(x))**2)``: an iterated bilateral filter.

    References
    ----------
    .. [1] B. Migeon and V. Serfaty, INRIA report RR-2174, 1994, and Traitement du Signal 12(1),
       1995.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(max_entropy(noisy).std() < 2.5)
    True
    """
    return run(max_entropy, locals())
