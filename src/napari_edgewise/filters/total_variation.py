"""Total-variation denoising."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Self

import numpy as np

from ..engine.geometry import Geometry, Reach
from ..engine.sample import Sample
from ..engine.tile import Stage, Tile
from ..kernels import diffusion
from ..kernels.jit import Buffer, floats
from ..plan.choose import settle
from ..plan.declare import Filter
from ..plan.parameters import IMAGE_UNITS, Choice, Number, iterations_of
from ..plan.public import public_function
from ..plan.setting import Setting

# A pixel's influence spreads by one pixel a pass, but is negligible well within these distances.
_HALO = {2: 96, 3: 24}
# Passes that run together, while their rows are in one core's cache (`scripts/benchmark speed`).
_PASSES_A_SWEEP = 10
# The weight in sigmas, and the passes that it needs (`scripts/benchmark quality`).
_CANDIDATES = (
    (0.25, 20),
    (0.38, 20),
    (0.55, 24),
    (0.8, 24),
    (1.15, 32),
    (1.7, 40),
    (2.5, 50),
    (3.6, 60),
)
# Real fluorescence does best with this fraction of the weight that the risk estimate favours.
_WEIGHT_FACTOR = 0.88
# How fast the steps shorten: Chambolle and Pock's 2 gamma, which may be up to 2.
_ACCELERATION = 0.7
# The digital filter divides by the local variation, which is kept above weight / this number.
_SMOOTHING = 20


class TotalVariation(Filter):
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
    .. [3] A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
       applications to imaging", Journal of Mathematical Imaging and Vision 40, 2011.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(total_variation(noisy).std() < 2.5)
    True
    """

    title = "Total variation"
    stabilises = True

    weight: Setting[float] = Setting(Number("Weight of the total variation.", unit=IMAGE_UNITS))
    iterations: Setting[int] = Setting(iterations_of())
    scheme: Setting[str] = Setting(
        Choice("Rudin, Osher and Fatemi's, or Chan, Osher and Shen's.", ("rof", "digital")), "rof"
    )

    def resolve(self, sample: Sample) -> Self:
        def candidates_for(sigma: float) -> list[TotalVariation]:
            return [
                TotalVariation(weight=w * sigma, iterations=passes) for w, passes in _CANDIDATES
            ]

        settled = settle(self, sample, self.weight, candidates_for, usual=2)
        return (
            replace(settled, weight=settled.weight * _WEIGHT_FACTOR) if self.automatic else settled
        )

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.iterations == 0 or self.weight == 0:
            return None
        solve, per_pass = (self._rof, 1) if self.scheme == "rof" else (self._digital, 2)
        full = per_pass * self.iterations
        halo = min(full, _HALO[geometry.ndim])
        return Stage(
            lambda tile, source, reach: {"image": solve(tile, source, reach, geometry)},
            halo=geometry.adjacent * halo,
            pad=geometry.adjacent,
            buffers=6,
            exact=halo == full,
        )

    def _rof(self, tile: Tile, source: Buffer, reach: Reach, geometry: Geometry) -> Buffer:
        """Chambolle and Pock's accelerated primal-dual method."""
        strides, scales = tile.axes(geometry)
        estimate, extrapolated, duals = (
            tile.copy(source),
            tile.copy(source),
            tile.full(0, geometry.ndim),
        )
        weight, norm = tile.units.scaled(self.weight), 4 * float(np.sum(scales**2))
        tau, steps = 1.0, []
        for _ in range(self.iterations):
            momentum = 1 / math.sqrt(1 + _ACCELERATION * tau)
            steps.append((1 / (norm * tau), tau / (1 + tau), momentum))
            tau *= momentum
        for first in range(0, len(steps), _PASSES_A_SWEEP):
            tile.check(first / len(steps))
            far = reach + geometry.adjacent * (len(steps) - first)
            top, bottom = tile.bounds(far)[1]
            lag = bottom - top if geometry.ndim == 3 else 1
            sweep = floats(steps[first : first + _PASSES_A_SWEEP])
            buffers = source, estimate, extrapolated, duals
            diffusion.rof_steps(*tile.span(far), *buffers, strides, scales, weight, sweep, lag)
        return estimate

    def _digital(self, tile: Tile, source: Buffer, reach: Reach, geometry: Geometry) -> Buffer:
        axes, inverse, one = tile.axes(geometry), tile.empty(), geometry.adjacent
        weight = tile.units.scaled(self.weight)
        # The local variation counts each difference twice; this makes the weight match ROF's.
        fidelity, softness = np.float32(math.sqrt(2)) / weight, weight / _SMOOTHING

        def advance(current: Buffer, target: Buffer, far: Reach, index: int) -> None:
            tile.run(diffusion.inverse_variation, far + one, current, inverse, *axes, softness)
            tile.mirror(inverse, one)
            tile.run(diffusion.digital_step, far, current, target, source, inverse, *axes, fidelity)

        return tile.iterate(source, self.iterations, 2 * one, reach, advance)


total_variation = public_function(TotalVariation)
