"""Lee's filter."""

from collections.abc import Collection
from typing import ClassVar, Self

from ...engine.geometry import Geometry
from ...engine.sample import Sample
from ...engine.tile import Stage
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN
from ...plan.parameters import RADIUS, SIGMA
from ...plan.public import public_function
from ...plan.setting import Setting
from .passes import WINDOW, Passes, window_stage

# The automatic choices, judged by `scripts/benchmark quality`.
_RADII = (1, 2, 3, 4, 6)


class Lee(Filter):
    """Smooth flat areas and leave detail alone, in one quick pass.

    Notes
    -----
    With local mean m and variance v, the gain is ``K = max(0, 1 - sigma**2 / v)`` and the output
    ``m + K * (u - m)``.

    References
    ----------
    .. [1] J. S. Lee, "Refined filtering of image noise using local statistics", Computer
       Graphics and Image Processing 15, 1981.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(lee(noisy).std() < 2.5)
    True
    """

    title = "Lee"
    maps: ClassVar = {"gain": GAIN}
    stabilises = True

    sigma: Setting[float] = Setting(SIGMA)
    radius: Setting[int] = Setting(RADIUS)
    window: Setting[str] = Setting(WINDOW, "directional")

    def resolve(self, sample: Sample) -> Self:
        def candidates_for(sigma: float) -> list[Lee]:
            return [Lee(sigma=sigma, radius=radius) for radius in _RADII]

        return settle(self, sample, self.sigma, candidates_for, usual=1)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        return window_stage(Passes(self.sigma, self.radius), self.window, geometry, maps)


lee = public_function(Lee)
