"""Kuan's filter for multiplicative noise."""

from functools import partial
from typing import Annotated, Any, Unpack

from numpy.typing import ArrayLike

from ..plan.declare import (
    GAIN,
    Auto,
    AutoCount,
    Filter,
    FilterOptions,
    KnownNoise,
    Strength,
    Values,
)
from ..plan.parameters import RADIUS
from ..plan.resolve import run
from ..plan.scene import Scene, fill
from ._lee_passes import square_stage
from ._speckle import RELATIVE_SIGMA, relative_sigma, require_intensities


def _resolve(values: Values, scene: Scene) -> Values:
    require_intensities(scene)
    if values["sigma"] is not None:
        return fill(values, {"radius": 3})
    sigma = relative_sigma(scene)
    ladder = [{"radius": radius, "sigma": sigma} for radius in (1, 2, 3, 4, 6)]
    return scene.settle(values, "sigma", ladder, usual=1, unit=1.0)


@Filter("Kuan", _resolve, partial(square_stage, relative=True), {"gain": GAIN})
def kuan(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    sigma: Annotated[Auto, RELATIVE_SIGMA] = None,
    radius: Annotated[AutoCount, RADIUS] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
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
    return run(kuan, locals())
