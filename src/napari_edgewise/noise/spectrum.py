"""Telling the noise's spectrum from the texture's.

Noise is as strong in every block, and texture is not. So what busier blocks have more than the
flattest ones is pure texture, and gives its spectrum. The flattest blocks are then fitted as
short-range noise plus some of that texture.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .blocks import SIDE, Blocks, Floats, dct_matrix

_ROW, _COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
FREQUENCY = np.hypot(_ROW, _COLUMN)
# Coefficients of different parity have independent noise. Each class is read from blocks ranked
# by the other three, or picking flat blocks would also pick blocks with little noise.
PARITY = _ROW % 2 * 2 + _COLUMN % 2
_AC = FREQUENCY > 0
_LAGS = 4
_CORRELATIONS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.76, 0.82, 0.87, 0.93])


@dataclass(frozen=True)
class Spectrum:
    """Variances of the 64 coefficients; the noise's have a mean of 1."""

    noise: Floats
    texture: Floats
    autocorrelation: Floats


WHITE = Spectrum(np.ones(SIDE**2), _AC / np.maximum(FREQUENCY, 1) ** 2.5, np.ones((1, 1)))


@cache
def _lag_spectra() -> Floats:
    """(lag, frequency): what a correlation at each lag adds to each coefficient's variance."""
    transform = dct_matrix(SIDE)
    lags = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    return np.array([np.diag(transform @ (lags == lag) @ transform.T) for lag in range(SIDE)])


@cache
def _family() -> tuple[Floats, Floats]:
    """Spectra of noise whose correlation falls exponentially or faster, and its strength."""
    spectra, strengths = [], []
    for falloff, white in (1.0, 0), (1.4, 0), (2.0, 0), (2.0, 0.15):
        along = _CORRELATIONS[:, None] ** (np.arange(SIDE) ** falloff) @ _lag_spectra()
        spectra.append(
            np.einsum("ay,bx->abyx", along, along).reshape(-1, SIDE**2) * (1 - white) + white
        )
        strengths.append(np.add.outer(_CORRELATIONS, _CORRELATIONS).ravel() / 2)
    # Correlation is alike along both axes, or along the scan line alone.
    y, x = np.indices((len(_CORRELATIONS),) * 2).reshape(2, -1)
    usual = np.tile((abs(y - x) <= 2) | (y <= 1) | (x <= 1), len(spectra))
    return np.concatenate(spectra)[usual], np.concatenate(strengths)[usual]


def busyness(blocks: Blocks, energy: Floats, spectrum: Spectrum) -> Floats:
    """(block, parity class): how much texture the other classes and the neighbours show."""
    weights = _AC / (spectrum.noise + 0.05) / (1 + (FREQUENCY / 4) ** 2)
    classes = PARITY[:, None] == np.arange(4)

    def of_others(weights: Floats) -> tuple[Floats, Floats]:
        # Not a matrix product: BLAS threads would go on spinning under the filter's own.
        by_class = np.einsum("bk,ck->bc", energy, weights * classes.T)
        whole = by_class.sum(axis=1, keepdims=True)
        return np.log(np.abs(whole - by_class) + 1e-30), np.log(whole[:, 0] + 1e-30)

    coarse, all_coarse = of_others(weights)
    fine, all_fine = of_others((FREQUENCY > 5) / (spectrum.noise + 0.05))
    # Texture is coarse. A block that is strong at all frequencies may just have more noise.
    return 0.6 * (coarse - fine / 2) + 0.4 * blocks.around(all_coarse - all_fine / 2)[:, None]


def mean_energy(energy: Floats, order: np.ndarray, start: float, stop: float) -> Floats:
    """Mean energy of the blocks between two quantiles of ``order``, the ranks by class."""
    first = int(start * len(order))
    picked = order[first : max(int(stop * len(order)), first + 1)]
    sums = np.array([energy[picked[:, parity]].sum(axis=0) for parity in range(4)])
    return sums[PARITY, np.arange(SIDE**2)] / len(picked)


def _by_frequency(values: Floats) -> Floats:
    """Average over rings of similar frequency."""
    rings = np.exp(
        -(np.subtract.outer(FREQUENCY, FREQUENCY) ** 2) / (0.02 + 0.15 * FREQUENCY[:, None])
    )
    return _AC * ((rings * _AC) @ values / np.maximum(rings @ _AC, 1e-30))


def fit_spectrum(energy: Floats, ranks: Floats, independent: float) -> tuple[Spectrum, float]:
    """The spectrum, and the noise's variance, from energies evened out across levels."""
    order = np.argsort(ranks, axis=0)
    share = float(np.clip(100 / independent, 0.08, 0.4))
    flattest = mean_energy(energy, order, 0, share)
    unit = flattest[_AC].mean() + 1e-300
    flattest = flattest / unit
    excess = mean_energy(energy, order, share, 0.35 + share) / unit - flattest
    smooth = _by_frequency(excess)
    # Where the excess stands clear of chance, it is kept with its own orientation.
    clear = np.maximum(smooth, 0) ** 2 / (smooth**2 + (0.3 * flattest) ** 2 + 1e-300)
    texture = smooth + clear * (excess - smooth)
    # What grows in proportion at every frequency is uneven noise, not texture.
    uneven = np.clip(np.quantile((texture / (flattest + 1e-30))[_AC], 0.3), 0, 0.35)
    texture = np.maximum(texture - uneven * flattest, 0)
    error = 2 / (share * independent) + 0.01
    # Truly flat areas show as a plateau: the next blocks are then no busier than the flattest.
    rise = np.sum((mean_energy(energy, order, share, 2 * share) / unit - flattest)[_AC])
    most = 2 * max(rise, 0) / (texture.sum() + 1e-30)
    fitted, leftover = _nearest_in_family(flattest, texture * min(most / 3, 1), error)
    # Real spectra have rings and ridges that no family has: keep them where texture is weak.
    observed = np.maximum(flattest - leftover, 0)
    trust = _AC * (fitted / (fitted + leftover)) ** 4
    trust = trust / (
        1 + (np.maximum(observed - fitted, 0) / (0.6 * fitted + 0.1 * fitted.mean())) ** 4
    )
    noise = fitted + trust * (observed - fitted)
    noise[0] = fitted[0] * noise[FREQUENCY == 1].sum() / fitted[FREQUENCY == 1].sum()
    variance = noise.mean()
    table = _autocorrelation(noise / variance, error)
    down, along, chance = table[1, 0], table[0, 1], np.sqrt(error - 0.01) / 4
    if max(abs(down), abs(along)) > 0.1 + chance:
        return Spectrum(noise / variance, texture, table), variance * unit
    # So weak a correlation is left-over texture, unless it runs along one axis as a scan's does.
    table = np.eye(2) * [1, 0]
    if abs(down - along) > 0.03 + chance / 4 and leftover.sum() < 0.1 * fitted.sum():
        table[(1, 0) if down > along else (0, 1)] = max(down, along, 0)
    shape = (_lag_spectra()[:2].T @ table @ _lag_spectra()[:2]).ravel()
    variance = np.average(noise / shape, weights=np.minimum(FREQUENCY, 6) ** 2)
    return Spectrum(shape, texture, table if table.sum() > 1 else table[:1, :1]), variance * unit


def _nearest_in_family(observed: Floats, texture: Floats, error: float) -> tuple[Floats, Floats]:
    """Split a spectrum into noise and texture, preferring white noise and little texture."""
    shapes, strengths = (part.astype(np.float32) for part in _family())
    # Differences under this floor mean nothing: rounding and clipping fill in there.
    floor = np.float32(0.15 * np.median(observed))
    observed, texture = (observed + floor).astype(np.float32), texture.astype(np.float32)
    doubt = np.minimum(strengths, 0.25)  # that there is any correlation, not how much
    best: tuple[Any, ...] = (np.inf,)
    scales = np.full((len(shapes), 1), np.median(observed), np.float32)
    for amount in 0, 0.2, 0.45, 0.8, 1.3, 2, 3:
        for _ in range(2 if amount else 4):
            noise = scales * shapes
            fitted = noise + (amount * texture + floor)
            gaps = np.log(observed / fitted)
            # A texture as even as noise shows as an excess at a few frequencies.
            excess = np.maximum(gaps, 0) ** 2 / np.float32(6 * error)
            slopes = noise / fitted * _AC
            weights = slopes / (1 + excess)
            step = np.sum(weights * gaps, axis=1) / np.sum(weights * slopes, axis=1)
            scales = scales * np.exp(np.clip(step, -2, 2))[:, None]
        costs = (np.minimum(gaps, 0) ** 2 / error + 6 * np.log1p(excess))[:, _AC].sum(axis=1)
        costs = costs * (1 + doubt + 0.05 * amount) + 20 * doubt
        if costs.min() < best[0]:
            best = (
                costs.min(),
                scales[costs.argmin()] * shapes[costs.argmin()],
                amount,
                costs.argmin(),
            )
    if strengths[best[3]] > 0.88:  # so smooth a field is the picture, over a white floor
        white = np.full(SIDE**2, np.median(observed[FREQUENCY > 7] - floor).clip(1e-12), np.float64)
        return white, np.maximum(observed - floor - white, 0)
    return best[1].astype(np.float64), best[2] * texture.astype(np.float64)


def _autocorrelation(noise: Floats, error: float) -> Floats:
    """The correlations at short lags whose spectrum is nearest."""
    basis = np.kron(_lag_spectra()[:_LAGS], _lag_spectra()[:_LAGS])
    weights = 1 / (noise + 0.1) ** 2 / error
    damping = np.diag(np.hypot(*np.indices((_LAGS, _LAGS))).ravel() ** 2 * 50)
    table = np.linalg.solve(basis * weights @ basis.T + damping, basis * weights @ noise)
    return np.clip(table / table[0], -1, 1).reshape(_LAGS, _LAGS)
