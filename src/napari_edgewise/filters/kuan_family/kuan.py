"""Kuan's filter for multiplicative noise."""

from collections.abc import Collection
from typing import ClassVar, Self

from ...engine.geometry import Geometry
from ...engine.sample import Sample
from ...engine.tile import Stage
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN
from ...plan.parameters import RADIUS
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..lee_family.passes import Passes, square_stage
from .speckle import RELATIVE_SIGMA, relative_sigma, require_intensities

# The automatic choices, and the radius that goes with a given sigma.
_RADII, _USUAL_RADIUS = (1, 2, 3, 4, 6), 3


class Kuan(Filter):
    """Reduce speckle, as in ultrasound, in one quick pass.

    Notes
    -----
    With local mean m and variance v, the gain is
    ``K = clip((v - sigma**2 * m**2) / ((1 + sigma**2) * v), 0, 1)`` and the output
    ``m + K * (u - m)``. Clearly negative data is refused.

    References
    ----------
    .. [1] L. Klaine, B. Vozel and K. Chehdi, "Restauration des images floues et bruitées
       multiplicativement".

    Examples
    --------
    >>> speckled = 100 * np.random.default_rng(0).gamma(25, 1 / 25, (64, 64))
    >>> bool(kuan(speckled).std() < 10)
    True
    """

    title = "Kuan"
    maps: ClassVar = {"gain": GAIN}
    flattens = True

    sigma: Setting[float] = Setting(RELATIVE_SIGMA)
    radius: Setting[int] = Setting(RADIUS)

    def resolve(self, sample: Sample) -> Self:
        require_intensities(sample)
        if not is_open(self.sigma):
            return self.filled(Kuan(radius=_USUAL_RADIUS))

        def candidates_for(sigma: float) -> list[Kuan]:
            return [Kuan(sigma=sigma, radius=radius) for radius in _RADII]

        relative = relative_sigma(sample, self.noise_of(sample))
        return settle(self, sample, self.sigma, candidates_for, usual=1, sigma=relative)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        return square_stage(Passes(self.sigma, self.radius), geometry, maps, relative=True)


kuan = public_function(Kuan)
