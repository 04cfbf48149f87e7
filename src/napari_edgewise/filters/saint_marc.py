"""Saint-Marc's adaptive smoothing."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from ..engine.geometry import Geometry, Reach, box_points
from ..engine.sample import Sample
from ..engine.tile import Stage, Tile
from ..kernels.diffusion import saint_marc_step
from ..kernels.jit import Buffer
from ..kernels.linear import gradient_norm
from ..plan.choose import passes_to_converge, settle
from ..plan.declare import Filter
from ..plan.parameters import PASSES_OR_CONVERGE, Number
from ..plan.public import public_function
from ..plan.setting import Setting

# The automatic settings are judged by `scripts/benchmark quality`.
# The gradients of noise alone stay well under this many sigmas, so they get almost full weight.
_K_IN_SIGMAS = 2.0
_PASSES = (1, 2, 3, 5, 8, 14)


class SaintMarc(Filter):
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

    title = "Saint-Marc"
    stabilises = True

    k: Setting[float] = Setting(Number("Steeper gradients are kept.", unit="image units per px"))
    iterations: Setting[int | Literal["converge"]] = Setting(PASSES_OR_CONVERGE)

    def resolve(self, sample: Sample) -> Self:
        converge = self.iterations == "converge"

        def candidates_for(sigma: float) -> list[SaintMarc]:
            counts = _PASSES[:1] if converge else _PASSES
            return [SaintMarc(k=_K_IN_SIGMAS * sigma, iterations=passes) for passes in counts]

        settled = settle(self, sample, self.k, candidates_for)
        if not converge:
            return settled
        return replace(
            settled, iterations=passes_to_converge(replace(settled, iterations=1), sample)
        )

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        count, one = int(self.iterations), geometry.adjacent
        if count == 0 or self.k == 0:
            return None
        points = box_points(one)
        # Neighbours along a coarse axis weigh less, so the blur is as wide in physical units.
        side = geometry.scales**2 / (3 - 2 * geometry.scales**2)
        closeness = np.where(points != 0, side, 1).prod(axis=1).astype(np.float32)

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            gradient, axes = tile.empty(), tile.axes(geometry)
            window = tile.offsets(points), closeness, tile.units.scaled(self.k)

            def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
                tile.run(gradient_norm, far + one, source, gradient, *axes)
                tile.run(saint_marc_step, far, source, target, tile.mirror(gradient), *window)

            return {"image": tile.iterate(source, count, 2 * one, reach, advance)}

        return Stage(apply, halo=2 * one * count, pad=one)


saint_marc = public_function(SaintMarc)
