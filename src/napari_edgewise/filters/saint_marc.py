"""Saint-Marc's adaptive smoothing."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach, box_points
from ..engine.tile import Stage, Tile
from ..kernels.diffusion import saint_marc_step
from ..kernels.jit import Buffer
from ..kernels.linear import gradient_norm
from ..plan.declare import Auto, AutoCount, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene

_LADDER = [{"k": 2.0, "iterations": passes} for passes in (1, 2, 3, 5, 8, 14)]


def _resolve(values: Values, scene: Scene) -> Values:
    ladder = _LADDER[:1] if values["iterations"] == "converge" else _LADDER
    return scene.converged(scene.settle(values, "k", ladder))


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    count, one = values["iterations"], geometry.adjacent
    if count == 0 or values["k"] == 0:
        return None
    points = box_points(one)
    # Along a coarse axis, the weights that give a 3-pixel mean's spread in physical units.
    side = geometry.scales**2 / (3 - 2 * geometry.scales**2)
    closeness = np.where(points != 0, side, 1).prod(axis=1).astype(np.float32)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        gradient, axes = tile.empty(), tile.axes(geometry)
        window = tile.offsets(points), closeness, tile.scaled(values["k"])

        def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
            tile.run(gradient_norm, far + one, source, gradient, *axes)
            tile.run(saint_marc_step, far, source, target, tile.mirror(gradient), *window)

        return {"image": tile.iterate(source, count, 2 * one, reach, advance)}

    return Stage(apply, 2 * one * count, one)


@Filter("Saint-Marc", _resolve, _stage, stabilises=True)
def saint_marc(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    k: Annotated[Auto, Number("Steeper gradients are kept.", unit="image units per px")] = None,
    iterations: Annotated[
        AutoCount | Literal["converge"],
        iterations_of('Passes; "converge" stops once under 2% of pixels move.', ("converge",)),
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Flatten regions and sharpen the borders between them.

    Notes
    -----
    Each pass is a 3 x 3 mean in which a neighbour weighs ``exp(-|grad u|**2 / (2 * k**2))``.

    References
    ----------
    .. [1] P. Saint-Marc's adaptive smoothing, as described by B. Migeon and V. Serfaty,
       Traitement du Signal 12(1), 1995.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(saint_marc(noisy).std() < 2.5)
    True
    """
    return run(saint_marc, locals())
