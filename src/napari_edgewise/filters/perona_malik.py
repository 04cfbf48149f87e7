"""Perona-Malik diffusion."""

from collections.abc import Collection
from typing import Self

import numpy as np

from ..engine.geometry import Geometry, Reach
from ..engine.sample import Sample
from ..engine.tile import Stage, Tile
from ..kernels.diffusion import perona_malik_step
from ..kernels.jit import Buffer
from ..plan.choose import settle
from ..plan.declare import Filter
from ..plan.parameters import Choice, Number, iterations_of
from ..plan.public import public_function
from ..plan.setting import Setting, is_open

# The automatic settings are judged by `scripts/benchmark quality`.
# A difference of this many sigmas diffuses at half the rate: noise goes, and edges stay.
_K_IN_SIGMAS = 1.4
# The exponential conductance falls much faster, so its k is this many times larger.
_EXPONENTIAL_WIDENING = 2.0
_PASSES = (2, 3, 4, 6, 8, 11, 16, 24, 36)
# At the stable limit itself, a checkerboard would flip for ever instead of fading.
_FRACTION_OF_STABLE_STEP = 0.8


class PeronaMalik(Filter):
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

    title = "Perona-Malik"
    stabilises = True

    k: Setting[float] = Setting(Number("Steeper gradients are kept.", unit="image units per px"))
    iterations: Setting[int] = Setting(iterations_of())
    conductance: Setting[str] = Setting(
        Choice("How diffusion falls off with the gradient.", ("rational", "exponential")),
        "rational",
    )
    step: Setting[float] = Setting(
        Number("Time step; by default 80% of the stable limit.", 0, 0.5, "px²", above_low=True)
    )

    def resolve(self, sample: Sample) -> Self:
        stable = 0.5 / float(np.sum(sample.geometry.scales**2))
        if not is_open(self.step) and self.step > stable + 1e-9:
            raise ValueError(
                f"step must be at most {stable:.4g} here, or the diffusion is unstable."
            )
        k = _K_IN_SIGMAS * (_EXPONENTIAL_WIDENING if self.conductance == "exponential" else 1)
        step = _FRACTION_OF_STABLE_STEP * stable

        def candidates_for(sigma: float) -> list[PeronaMalik]:
            return [PeronaMalik(k=k * sigma, iterations=passes, step=step) for passes in _PASSES]

        return settle(self, sample, self.k, candidates_for, usual=2)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.iterations == 0 or self.k == 0:
            return None
        one, exponential = geometry.adjacent, self.conductance == "exponential"

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            strides, scales = tile.axes(geometry)
            rates, steps = (scales / tile.units.scaled(self.k)) ** 2, scales**2 * self.step

            def advance(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
                tile.run(perona_malik_step, far, source, target, strides, rates, steps, exponential)

            return {"image": tile.iterate(source, self.iterations, one, reach, advance)}

        return Stage(apply, halo=one * self.iterations, pad=one)


perona_malik = public_function(PeronaMalik)
