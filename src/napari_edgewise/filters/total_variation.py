"""Total-variation denoising."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach
from ..engine.tile import Stage, Tile
from ..kernels import diffusion
from ..kernels.jit import Buffer, floats
from ..plan.declare import Auto, AutoCount, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import IMAGE_UNITS, Choice, Number, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene

# A pass carries a change one pixel, but it has died out long before these distances.
_HALO = {2: 96, 3: 24}
# As many as keep their rows in the cache of one core.
_PASSES_A_SWEEP = 10
_LADDER = [
    {"weight": weight, "iterations": passes}
    for weight, passes in [
        (0.25, 20),
        (0.38, 20),
        (0.55, 24),
        (0.8, 24),
        (1.15, 32),
        (1.7, 40),
        (2.5, 50),
        (3.6, 60),
    ]
]


def _resolve(values: Values, scene: Scene) -> Values:
    return scene.settle(values, "weight", _LADDER, usual=2)


def _rof(tile: Tile, source: Buffer, reach: Reach, values: Values, geometry: Geometry) -> Buffer:
    """Chambolle and Pock's accelerated primal-dual method."""
    strides, scales = tile.axes(geometry)
    estimate, leading, duals = tile.copy(source), tile.copy(source), tile.full(0, geometry.ndim)
    weight, norm = tile.scaled(values["weight"]), 4 * float(np.sum(scales**2))
    tau, steps = 1.0, []
    for _ in range(values["iterations"]):
        momentum = 1 / math.sqrt(1 + 0.7 * tau)
        steps.append((1 / (norm * tau), tau / (1 + tau), momentum))
        tau *= momentum
    for first in range(0, len(steps), _PASSES_A_SWEEP):
        tile.check(first / len(steps))
        far = reach + geometry.adjacent * (len(steps) - first)
        top, bottom = tile.bounds(far)[1]
        lag = bottom - top if geometry.ndim == 3 else 1
        sweep = floats(steps[first : first + _PASSES_A_SWEEP])
        buffers = source, estimate, leading, duals
        diffusion.rof_steps(*tile.span(far), *buffers, strides, scales, weight, sweep, lag)
    return estimate


def _digital(
    tile: Tile, source: Buffer, reach: Reach, values: Values, geometry: Geometry
) -> Buffer:
    axes, inverse, one = tile.axes(geometry), tile.empty(), geometry.adjacent
    weight = tile.scaled(values["weight"])
    # The local variation counts each difference twice; this makes the weight match ROF's.
    fidelity = np.float32(math.sqrt(2)) / weight

    def advance(current: Buffer, target: Buffer, far: Reach, index: int) -> None:
        tile.run(diffusion.inverse_variation, far + one, current, inverse, *axes, weight / 20)
        tile.mirror(inverse, one)
        tile.run(diffusion.digital_step, far, current, target, source, inverse, *axes, fidelity)

    return tile.iterate(source, values["iterations"], 2 * one, reach, advance)


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    if values["iterations"] == 0 or values["weight"] == 0:
        return None
    solve, per_pass = (_rof, 1) if values["scheme"] == "rof" else (_digital, 2)
    full = per_pass * values["iterations"]
    halo = min(full, _HALO[geometry.ndim])
    return Stage(
        lambda tile, source, reach: {"image": solve(tile, source, reach, values, geometry)},
        geometry.adjacent * halo,
        geometry.adjacent,
        buffers=6,
        exact=halo == full,
    )


@Filter("Total variation", _resolve, _stage, stabilises=True)
def total_variation(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    weight: Annotated[Auto, Number("Weight of the total variation.", unit=IMAGE_UNITS)] = None,
    iterations: Annotated[AutoCount, iterations_of()] = None,
    scheme: Annotated[
        Literal["rof", "digital"],
        Choice("Rudin, Osher and Fatemi's, or Chan, Osher and Shen's.", ("rof", "digital")),
    ] = "rof",
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Make regions flat and keep their outlines.

    Notes
    -----
    Minimises ``|u - u0|**2 / 2 + weight * TV(u)``. The ``weight`` is that of scikit-image's
    ``denoise_tv_chambolle``.

    References
    ----------
    .. [1] L. I. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal
       algorithms", Physica D 60, 1992.
    .. [2] T. F. Chan, S. Osher and J. Shen, "The digital TV filter and nonlinear denoising", IEEE
       Transactions on Image Processing 10(2), 2001.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(total_variation(noisy).std() < 2.5)
    True
    """
    return run(total_variation, locals())
