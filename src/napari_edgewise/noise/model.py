"""The description of an image's noise, which the estimator makes and every filter reads.

Photon noise follows the Poisson-Gaussian model of Foi et al., IEEE Trans. Image Process. 2008.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.resampling import Enlargement
from .variation import Variation

Kind = Literal["gaussian", "poisson-gaussian", "multiplicative"]

# A larger number could overflow float64 when it is squared into a variance.
_LARGEST = 1e150
# Above this correlation, adjacent pixels share too much noise to be compared as if independent. It
# steers the filters' settings, and is judged by `scripts/benchmark quality`.
_CORRELATED = 0.3
# A weaker correlation than this matters little to the user, and is left out of the description.
_WORTH_MENTIONING = 0.2
# For more channels than this, the description gives a range.
_LISTED_CHANNELS = 4
# Binning leaves at least this fraction of the variance, even under negative correlations.
_LEAST_HALVED_VARIANCE = 0.01


def _number(name: str, value: Any, low: float = 0.0, high: float = _LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"The noise's {name} must be a number, not {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"The noise's {name} must be from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _correlations(name: str, values: Any) -> tuple[float, ...]:
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"The noise's {name} must be a list of numbers, not {values!r}.")
    return tuple(_number(name, value, -1, 1) for value in values)


@dataclass(frozen=True, init=False)
class NoiseModel:
    """How strong the noise is at each level, and how it is correlated between neighbours.

    With ``t = max(level - offset, 0)``, the variance is
    ``read_noise**2 + gain * t + (speckle * t)**2``.

    Parameters
    ----------
    kind : {"gaussian", "poisson-gaussian", "multiplicative"}, optional
        Follows from ``gain`` and ``speckle`` when omitted.
    sigma : float, optional
        A typical standard deviation, in image units. Alone, it describes Gaussian noise. With a
        ``gain`` or ``speckle`` it may be omitted: a filter then sets it from the image.
    gain : float
        Image units per photon.
    read_noise : float
        Standard deviation in the dark, in image units.
    offset : float
        The level of darkness, in image units.
    speckle : float
        Standard deviation as a fraction of the level.
    correlation : sequence of float
        Between adjacent pixels, along each filtered axis. Missing leading axes count as 0.
    autocorrelation : sequence of sequences of float
        Correlation at lags 0, 1, ... along the last two filtered axes, where it was measured.
    variation : dict, optional
        How the noise differs by plane and by place, and whether the pixels were enlarged, as
        `estimate_noise` found it. The variance above is that of a typical plane and place.

    Examples
    --------
    >>> camera = NoiseModel(gain=2.0, read_noise=3.0, offset=100)
    >>> float(camera.variance(150))
    109.0
    """

    kind: Kind
    sigma: float
    gain: float
    read_noise: float
    offset: float
    speckle: float
    correlation: tuple[float, ...]
    autocorrelation: tuple[tuple[float, ...], ...] = field(repr=False)
    variation: Variation = field(repr=False)

    def __init__(
        self,
        kind: Kind | None = None,
        sigma: float | None = None,
        *,
        gain: float = 0.0,
        read_noise: float = 0.0,
        offset: float = 0.0,
        speckle: float = 0.0,
        correlation: Sequence[float] = (0.0, 0.0),
        autocorrelation: Sequence[Sequence[float]] = (),
        variation: Mapping[str, Any] | Variation | None = None,
    ) -> None:
        gain, speckle = _number("gain", gain), _number("speckle", speckle)
        read_noise = _number("read_noise", read_noise)
        if gain and speckle:
            raise ValueError("The noise may have a gain or a speckle level, but not both.")
        implied = "multiplicative" if speckle else "poisson-gaussian" if gain else "gaussian"
        if kind not in (None, implied):
            raise ValueError(
                f"The noise's kind is {kind!r}, but its numbers describe {implied} noise: "
                "'poisson-gaussian' needs a gain, and 'multiplicative' a speckle level."
            )
        sigma = read_noise if sigma is None else _number("sigma", sigma)
        table = tuple(_correlations("autocorrelation", row) for row in autocorrelation)
        if any(len(row) != len(table) for row in table):
            raise ValueError("The noise's autocorrelation must be a square table.")
        vars(self).update(
            kind=implied,
            sigma=sigma,
            gain=gain,
            read_noise=sigma if implied == "gaussian" else read_noise,
            offset=_number("offset", offset, -_LARGEST),
            speckle=speckle,
            correlation=_correlations("correlation", correlation),
            autocorrelation=table,
            variation=Variation.of(variation or {}),
        )

    def variance(self, level: ArrayLike) -> NDArray[np.float64]:
        """Return the variance of the noise at the given levels.

        Parameters
        ----------
        level : array_like
            Noise-free intensities.

        Returns
        -------
        ndarray
            In squared image units.
        """
        signal = np.maximum(np.asarray(level, np.float64) - self.offset, 0)
        return self.read_noise**2 + self.gain * signal + (self.speckle * signal) ** 2


def to_data(model: NoiseModel) -> dict[str, Any]:
    """The model as plain JSON data."""
    data = vars(model) | {
        "correlation": list(model.correlation),
        "autocorrelation": [list(row) for row in model.autocorrelation],
        "variation": model.variation.to_data(),
    }
    return {key: value for key, value in data.items() if value != {}}


def changed(model: NoiseModel, **changes: Any) -> NoiseModel:
    return NoiseModel(**vars(model) | changes)


def times(model: NoiseModel, factor: float) -> NoiseModel:
    """The model whose standard deviation is ``factor`` times as large at every level."""
    linear = {name: getattr(model, name) * factor for name in ("sigma", "read_noise", "speckle")}
    return changed(model, gain=model.gain * factor**2, **linear)


def with_enlargement(model: NoiseModel, enlargement: Enlargement | None) -> NoiseModel:
    return changed(model, variation=replace(model.variation, enlargement=enlargement))


def from_data(data: Any) -> NoiseModel:
    """The model that ``to_data`` wrote, checked. A model is passed through."""
    if isinstance(data, NoiseModel):
        return data
    if not isinstance(data, Mapping):
        raise TypeError(f"noise must be a NoiseModel, not {data!r}. For a number, use sigma.")
    if unknown := set(data) - set(NoiseModel.__dataclass_fields__):
        raise ValueError(f"The noise has an unknown key: {', '.join(map(repr, unknown))}.")
    return NoiseModel(**data)


def with_typical_level(model: NoiseModel, level: Callable[[], float]) -> NoiseModel:
    """Give a typical sigma to a model that came without one."""
    if model.kind == "gaussian" or model.sigma != model.read_noise:
        return model
    return changed(model, sigma=math.sqrt(model.variance(level())))


def is_correlated(model: NoiseModel) -> bool:
    """Whether the noise is spatially correlated enough to change how it is filtered."""
    return max(model.correlation, default=0) > _CORRELATED or bool(model.variation.enlargement)


def correlation_at(model: NoiseModel, lags: NDArray[np.int64]) -> NDArray[np.float64]:
    """The correlation at (..., 3) lags: from the table, or else as after a Gaussian blur."""
    lags = np.abs(lags)
    if enlargement := model.variation.enlargement:
        native, between = with_enlargement(model, None), lags / (1, *enlargement.factors)
        corners = np.floor(between).astype(np.int64)[..., None, :] + np.indices(
            (1, 2, 2)
        ).T.reshape(4, 3)
        weights = np.prod(1 - np.abs(between[..., None, :] - corners), axis=-1)
        return np.sum(weights * correlation_at(native, corners), axis=-1)
    adjacent = np.array([0.0, 0.0, 0.0, *model.correlation][-3:])
    along = adjacent ** (lags**2)
    if not model.autocorrelation:
        return along.prod(axis=-1)
    table = np.pad(np.array(model.autocorrelation), (0, 1))
    y, x = np.moveaxis(np.minimum(lags[..., 1:], len(table) - 1), -1, 0)
    return along[..., 0] * table[y, x]


def halved(model: NoiseModel) -> NoiseModel:
    """The noise of 2 x 2 means of noise with the model's correlation and a sigma of 1."""
    # Along an axis, two means of pairs hold pixels at their own lag twice, and at one more and one
    # less once each. So their covariance weighs those three correlations by a tent.
    side = max(len(model.autocorrelation) // 2 + 1, 4)
    lags = np.indices((1, side, side)).transpose(1, 2, 3, 0) * 2
    shifts, tent = np.indices((1, 3, 3)).reshape(3, -1).T - np.array([0, 1, 1]), [0.25, 0.5, 0.25]
    table = correlation_at(model, lags[0, :, :, None] + shifts) @ np.outer(tent, tent).ravel()
    variance = max(table[0, 0], _LEAST_HALVED_VARIANCE)
    if not any(model.correlation):
        return NoiseModel(sigma=variance**0.5)
    table = np.clip(table / variance, -1, 1)
    correlation = (*model.correlation[:-2], table[1, 0], table[0, 1])
    return NoiseModel(sigma=variance**0.5, correlation=correlation, autocorrelation=table.tolist())


def describe(*models: NoiseModel) -> str:
    """The noise of one channel, or of several, in a few plain words."""
    noisy = [model for model in models if model.sigma or model.kind != "gaussian"]
    if not noisy:
        return "no measurable noise"
    words = {
        "gaussian": "Gaussian noise of about",
        "poisson-gaussian": "photon noise that grows with brightness, typically",
        "multiplicative": f"speckle of {max(model.speckle for model in noisy):.0%}, typically",
    }
    kinds = {model.kind for model in noisy}
    kind = words[noisy[0].kind] if len(kinds) == 1 else "noise of differing kinds, typically"
    sigmas = [f"{model.sigma:.3g}" for model in models]
    text = f"{kind} {sigmas[0]}"
    if len(set(sigmas)) > 1:
        low, high = (f"{f(model.sigma for model in models):.3g}" for f in (min, max))
        listed = ", ".join(sigmas) if len(models) <= _LISTED_CHANNELS else f"{low} to {high}"
        text = f"{kind} {listed} by channel"
    shared = max(max(model.correlation, default=0) for model in noisy)
    correlated = f", correlated at {shared:.1f} between neighbours"
    text += correlated * (shared >= _WORTH_MENTIONING)
    # `course` holds the per-plane scales, and `field` the noise map.
    variations = [model.variation for model in noisy]
    ways = ["plane"] * any(v.course for v in variations) + ["place"] * any(
        v.field for v in variations
    )
    if ways:
        text = f"{text}, varying by {' and '.join(ways)}"
    for enlargement in [each.enlargement for each in variations if each.enlargement][:1]:
        factors = " x ".join(f"{factor:.2g}" for factor in enlargement.factors)
        text += (
            ", in interpolated pixels"
            if enlargement.interpolated
            else f", in pixels enlarged {factors}"
        )
    return text
