"""Lee's filter as an evolution equation."""

from collections.abc import Collection
from typing import ClassVar, Self

from ...engine.geometry import Geometry
from ...engine.sample import Sample
from ...engine.tile import Stage
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN
from ...plan.parameters import RADIUS, SIGMA, iterations_of
from ...plan.public import public_function
from ...plan.setting import Setting
from .passes import HALF_LIFE, STEP, WINDOW, Passes, window_stage

# Radius, passes, step and half-life, judged by `scripts/benchmark quality`.
_CANDIDATES = (
    (1, 3, 0.5, 1.0),
    (2, 4, 0.5, 1.0),
    (2, 4, 0.5, 3.0),
    (3, 4, 0.7, 3.0),
    (4, 5, 0.8, 5.0),
)


class IteratedLee(Filter):
    """Apply Lee's filter in small steps, so that each pass refines the one before.

    Notes
    -----
    Each pass is ``u += step * (1 - K) * (m - u)``, with the gain K of `lee` for the noise
    ``sigma * 2**(-t / half_life)`` at time ``t = pass * step``. The result stays within the
    input's range.

    References
    ----------
    .. [1] L. Klaine, B. Vozel, K. Chehdi and M.-P. Vandecandelaere, "Une nouvelle méthode de
       filtrage par approche intégro-différentielle".

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(iterated_lee(noisy).std() < 2.5)
    True
    """

    title = "Iterated Lee"
    maps: ClassVar = {"gain": GAIN}
    stabilises = True

    sigma: Setting[float] = Setting(SIGMA)
    radius: Setting[int] = Setting(RADIUS)
    iterations: Setting[int] = Setting(iterations_of())
    step: Setting[float] = Setting(STEP)
    half_life: Setting[float] = Setting(HALF_LIFE)
    window: Setting[str] = Setting(WINDOW, "directional")

    def resolve(self, sample: Sample) -> Self:
        def candidates_for(sigma: float) -> list[IteratedLee]:
            return [
                IteratedLee(sigma=sigma, radius=radius, iterations=count, step=step, half_life=life)
                for radius, count, step, life in _CANDIDATES
            ]

        return settle(self, sample, self.sigma, candidates_for, usual=1)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        passes = Passes(self.sigma, self.radius, self.iterations, self.step, self.half_life)
        return window_stage(passes, self.window, geometry, maps)


iterated_lee = public_function(IteratedLee)
