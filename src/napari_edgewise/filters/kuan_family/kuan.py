"""Kuan's filter for multiplicative noise."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import ClassVar, Self

from ...engine.frames import MergeFrames
from ...engine.geometry import Geometry
from ...engine.sample import Sample
from ...engine.steps import Step
from ...engine.tile import Stage
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN
from ...plan.parameters import RADIUS, Choice
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..intensities import require_intensities
from ..lee_family.lee import Lee
from ..lee_family.passes import Passes, square_stage
from .speckle import RELATIVE_SIGMA, is_speckle, relative_sigma

# The automatic choices, and the radius that goes with a given sigma.
_RADII, _USUAL_RADIUS = (1, 2, 3, 4, 6), 3


class Kuan(Filter):
    """Reduce speckle, as in ultrasound, in one quick pass.

    Notes
    -----
    With local mean m and variance v, the gain is
    ``K = clip((v - sigma**2 * m**2) / ((1 + sigma**2) * v), 0, 1)`` and the output
    ``m + K * (u - m)``. Clearly negative data is refused.

    If ``sigma`` is left out and the measured noise is not multiplicative, that formula would keep
    the noise in dark areas and blur bright edges. The filter then stabilises the measured noise's
    variance, and uses the gain for additive noise, ``K = clip(1 - noise variance / v, 0, 1)``.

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
    variance: Setting[str] = Setting(
        Choice(
            "Whether the noise is taken to be speckle, as in the paper, or follows the measured "
            "model. By default it is speckle if sigma is given or speckle is found.",
            ("speckle", "measured"),
        )
    )

    def resolve(self, sample: Sample) -> Self:
        require_intensities(sample)
        if not is_open(self.sigma):
            if self.variance == "measured":
                raise ValueError('sigma describes speckle: leave it out if variance is "measured".')
            return self.filled(Kuan(radius=_USUAL_RADIUS, variance="speckle"))
        noise = self.noise_of(sample)
        asked = self.filled(Kuan(variance="speckle" if is_speckle(noise) else "measured"))
        if asked.variance == "measured":
            asked = replace(asked, noise=noise)
            if is_open(asked.radius):
                radius = replace(asked._additive(), sigma=None).resolve(sample).radius
                asked = replace(asked, radius=radius)
            return asked

        def candidates_for(sigma: float) -> list[Kuan]:
            return [Kuan(sigma=sigma, radius=radius) for radius in _RADII]

        relative = relative_sigma(sample, noise)
        return settle(asked, sample, self.sigma, candidates_for, usual=1, sigma=relative)

    def _additive(self) -> Lee:
        """For additive noise, Kuan's gain is the same as Lee's."""
        sigma = self.native_noise.sigma * self.strength
        return Lee(sigma=sigma, radius=self.radius, window="square", noise=self.noise)

    def steps(self, geometry: Geometry, maps: Collection[str]) -> Sequence[Step | MergeFrames]:
        if self.variance == "measured":
            return self._additive().steps(geometry, maps)
        return super().steps(geometry, maps)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        return square_stage(Passes(self.sigma, self.radius), geometry, maps, relative=True)


kuan = public_function(Kuan)
