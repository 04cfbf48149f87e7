"""Lee's filter."""

from typing import Annotated, Any, Literal, Unpack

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
from ..plan.parameters import RADIUS, SIGMA
from ..plan.resolve import run
from ..plan.scene import Scene
from ._lee_passes import WINDOW, window_stage

_LADDER = [{"radius": radius} for radius in (1, 2, 3, 4, 6)]


def _resolve(values: Values, scene: Scene) -> Values:
    return scene.settle(values, "sigma", _LADDER, usual=1)


@Filter("Lee", _resolve, window_stage, {"gain": GAIN}, stabilises=True)
def lee(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    sigma: Annotated[Auto, SIGMA] = None,
    radius: Annotated[AutoCount, RADIUS] = None,
    window: Annotated[Literal["directional", "square"], WINDOW] = "directional",
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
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
    return run(lee, locals())
