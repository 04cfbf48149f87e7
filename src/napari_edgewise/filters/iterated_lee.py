"""Lee's filter as an evolution equation."""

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
from ..plan.parameters import RADIUS, SIGMA, iterations_of
from ..plan.resolve import run
from ..plan.scene import Scene
from ._lee_passes import HALF_LIFE, STEP, WINDOW, window_stage

_LADDER = [
    {"radius": radius, "iterations": passes, "step": step, "half_life": half_life}
    for radius, passes, step, half_life in [
        (1, 3, 0.5, 1.0),
        (2, 4, 0.5, 1.0),
        (2, 4, 0.5, 3.0),
        (3, 4, 0.7, 3.0),
        (4, 5, 0.8, 5.0),
    ]
]


def _resolve(values: Values, scene: Scene) -> Values:
    return scene.settle(values, "sigma", _LADDER, usual=1)


@Filter("Iterated Lee", _resolve, window_stage, {"gain": GAIN}, stabilises=True)
def iterated_lee(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    sigma: Annotated[Auto, SIGMA] = None,
    radius: Annotated[AutoCount, RADIUS] = None,
    iterations: Annotated[AutoCount, iterations_of()] = None,
    step: Annotated[Auto, STEP] = None,
    half_life: Annotated[Auto, HALF_LIFE] = None,
    window: Annotated[Literal["directional", "square"], WINDOW] = "directional",
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Apply Lee's filter in small steps, so that a pass can mend the one before.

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
    return run(iterated_lee, locals())
