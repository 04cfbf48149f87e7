"""Perona-Malik diffusion."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach
from ..engine.tile import Stage, Tile
from ..kernels.diffusion import perona_malik_step
from ..kernels.jit import Buffer
from ..plan.declare import Auto, AutoCount, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import Choice, Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene, fill

_LADDER = [{"k": 1.4, "iterations": passes} for passes in (2, 3, 4, 6, 8, 11, 16, 24, 36)]


def _resolve(values: Values, scene: Scene) -> Values:
    stable = 0.5 / float(np.sum(scene.geometry.scales**2))
    if values["step"] is not None and values["step"] > stable + 1e-9:
        raise ValueError(f"step must be at most {stable:.4g} here, or the diffusion is unstable.")
    # The exponential conductance closes much sooner.
    wider = 2.0 if values["conductance"] == "exponential" else 1.0
    ladder = [rung | {"k": rung["k"] * wider} for rung in _LADDER]
    return scene.settle(fill(values, {"step": 0.8 * stable}), "k", ladder, usual=2)


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    count, one = values["iterations"], geometry.adjacent
    if count == 0 or values["k"] == 0:
        return None

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        strides, scales = tile.axes(geometry)
        rates, steps = (scales / tile.scaled(values["k"])) ** 2, scales**2 * values["step"]
        exponential = values["conductance"] == "exponential"

        def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
            tile.run(perona_malik_step, far, source, target, strides, rates, steps, exponential)

        return {"image": tile.iterate(source, count, one, reach, advance)}

    return Stage(apply, one * count, one)


@Filter("Perona-Malik", _resolve, _stage, stabilises=True)
def perona_malik(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    k: Annotated[Auto, Number("Steeper gradients are kept.", unit="image units per px")] = None,
    iterations: Annotated[AutoCount, iterations_of()] = None,
    conductance: Annotated[
        Literal["rational", "exponential"],
        Choice("How diffusion falls off with the gradient.", ("rational", "exponential")),
    ] = "rational",
    step: Annotated[
        Auto,
        Number("Time step; by default 80% of the stable limit.", 0, 0.5, "px²", above_low=True),
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Diffuse everywhere but across edges.

    Notes
    -----
    Explicit steps on the nearest neighbours. For a difference s, the conductance is
    ``1 / (1 + (s / k)**2)`` or ``exp(-(s / k)**2)``.

    References
    ----------
    .. [1] P. Perona and J. Malik, "Scale space and edge detection using anisotropic diffusion",
       IEEE Transactions on Pattern Analysis and Machine Intelligence 12(7), 1990.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(perona_malik(noisy).std() < 2.5)
    True
    """
    return run(perona_malik, locals())
