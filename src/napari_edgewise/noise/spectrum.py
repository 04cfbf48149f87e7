"""Telling the noise's spectrum from the texture's.

Noise is as strong in every block, and texture is not. So what busier blocks have more than the
flattest ones is pure texture, and gives its spectrum. The flattest blocks are then fitted as
short-range noise plus some of that texture.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .blocks import FREQUENCY, SIDE, Floats, dct_matrix
from .flatness import mean_spectra
from .separation import falling, separate

_AC = FREQUENCY > 0
_LAGS = 4
_CORRELATIONS = np.concatenate([np.arange(0, 0.45, 0.08), np.arange(0.45, 0.95, 0.03)])


@dataclass(frozen=True)
class Spectrum:
    """Variances of the 64 coefficients; the noise's have a mean of 1."""

    noise: Floats
    texture: Floats
    autocorrelation: Floats


WHITE = Spectrum(np.ones(SIDE**2), falling(1, 1.3), np.ones((1, 1)))


@cache
def _lag_spectra() -> Floats:
    """(lag, frequency): what a correlation at each lag adds to each coefficient's variance."""
    transform = dct_matrix(SIDE)
    lags = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    return np.array([np.diag(transform @ (lags == lag) @ transform.T) for lag in range(SIDE)])


def _after_blur(reach: int) -> Floats:
    """(correlation, lag): white noise after a Gaussian kernel cut at ``reach``."""
    widths = np.geomspace(0.2, 2.5, 80)[:, None]
    steps = np.arange(-SIDE, SIDE + 1)
    kernels = np.exp(-0.5 * (steps / widths) ** 2) * (abs(steps) <= reach)
    lags = np.array([np.correlate(kernel, kernel, "full")[2 * SIDE :][:SIDE] for kernel in kernels])
    lags /= lags[:, :1]
    rising = lags[: lags[:, 1].argmax() + 1]
    return np.array([np.interp(_CORRELATIONS, rising[:, 1], lag) for lag in rising.T]).T


@cache
def _family() -> tuple[Floats, Floats]:
    """Spectra of noise whose correlation falls exponentially or faster, and its strength."""
    falling_lags = [_CORRELATIONS[:, None] ** (np.arange(SIDE) ** power) for power in (1, 1.4, 2)]
    blurred = _after_blur(SIDE)
    # Each with the share of white noise that a detector adds afterwards.
    kinds = [(lags, 0.0) for lags in (*falling_lags, blurred, _after_blur(1))]
    kinds += [(blurred, 0.04), (blurred, 0.15)]
    # Correlation is alike along both axes, or along the scan line alone.
    y, x = np.indices((len(_CORRELATIONS),) * 2).reshape(2, -1)
    y, x = (each[(abs(y - x) <= 2) | (y == 0) | (x == 0)] for each in (y, x))
    spectra, strengths = [], []
    for lags, white in kinds:
        along = lags @ _lag_spectra()
        spectra.append(
            (along[y, :, None] * along[x, None]).reshape(len(y), -1) * (1 - white) + white
        )
        strengths.append((lags[y, 1] + lags[x, 1]) / 2)
    return np.concatenate(spectra), np.concatenate(strengths)


def _by_frequency(values: Floats) -> Floats:
    """Average over rings of similar frequency."""
    rings = np.exp(
        -(np.subtract.outer(FREQUENCY, FREQUENCY) ** 2) / (0.02 + 0.15 * FREQUENCY[:, None])
    )
    return _AC * ((rings * _AC) @ values / np.maximum(rings @ _AC, 1e-30))


def _flattest(energy: Floats, order: Floats, independent: float) -> tuple[Floats, float]:
    """The spectra of the flattest blocks, of as many again, and of busier ones.

    Also the flattest's share of all, which grows for as long as the next are no busier.
    """
    share, total = float(np.clip(100 / independent, 0.08, 0.4)), order.shape[1]
    while True:
        count = max(int(share * total), 1)
        cuts = np.array([0, count, 2 * count, max(int((0.35 + share) * total), 2 * count + 1)])
        spectra = mean_spectra(energy, order, np.minimum(cuts, total))
        flattest, following = spectra[:2, _AC & (FREQUENCY < 4)] + 0.15 * np.median(spectra[0])
        if share > 0.2 or np.mean(following / (flattest + 1e-30)) > 1.15:
            spectra[2] = np.average(spectra[1:], axis=0, weights=np.diff(cuts[1:]))
            return spectra, share
        share *= 2


def fit_spectrum(
    energy: Floats, order: Floats, independent: float, smoothest: float
) -> tuple[Spectrum, float]:
    """The spectrum, and the noise's variance, from energies evened out across levels.

    A field correlated beyond ``smoothest`` is the picture, over a white floor of noise.
    """
    spectra, share = _flattest(energy, order, independent)
    unit = spectra[0, _AC].mean() + 1e-30
    flattest, following, busier = spectra / unit
    excess = busier - flattest
    smooth = _by_frequency(excess)
    # Where the excess stands clear of chance, it is kept with its own orientation.
    clear = np.maximum(smooth, 0) ** 2 / (smooth**2 + (0.3 * flattest) ** 2 + 1e-300)
    texture = smooth + clear * (excess - smooth)
    # What grows in proportion at every frequency is uneven noise, not texture.
    uneven = np.clip(np.quantile((texture / (flattest + 1e-30))[_AC], 0.3), 0, 0.35)
    texture = np.maximum(texture - uneven * flattest, 0)
    error = 2 / (share * independent) + 0.01
    # Truly flat areas show as a plateau: the next blocks are then no busier than the flattest.
    rise = np.sum((following - flattest)[_AC])
    most = 4 * max(rise, 0) / (texture.sum() + 1e-30)
    fitted, leftover = _nearest_in_family(flattest, texture, most, share * independent, smoothest)
    # Real spectra have rings and ridges that no family has: keep them where texture is weak.
    observed = np.maximum(flattest - leftover, 0)
    trust = _AC * (fitted / (fitted + leftover)) ** 4
    trust = trust / (
        1 + (np.maximum(observed - fitted, 0) / (0.6 * fitted + 0.1 * fitted.mean())) ** 4
    )
    noise = fitted + trust * (observed - fitted) + 1e-12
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


def _nearest_in_family(
    observed: Floats, texture: Floats, most: float, count: float, smoothest: float
) -> tuple[Floats, Floats]:
    """Split a spectrum into noise and texture, of which there is at ``most`` so many times."""
    shapes, strengths = _family()
    own, broad = texture / (texture.sum() + 1e-30), falling(1.5, 1.3)
    textures = np.array([own, (own + broad) / 2, broad, falling(2, 2), falling(3, 6)])
    # The last is a gentle relief, which may be alike in all blocks and so leave no excess.
    limits = np.array([most * texture.sum()] * 4 + [np.inf])
    # The doubt is whether there is any correlation, not how much.
    penalties = 40 * np.minimum(strengths, 0.25)[:, None] + [0, 1, 4, 4, 10]
    fit = separate(
        observed[None],
        np.array([count]),
        np.median(observed),
        shapes,
        textures,
        64,
        limits,
        penalties,
    )
    if fit.mean(strengths[fit.noise])[0] > smoothest:
        white = np.full(SIDE**2, np.median(observed[FREQUENCY > 7]).clip(1e-12))
        return white, np.maximum(observed - white, 0)
    noise = (fit.probability * fit.variance)[0] @ shapes[fit.noise[0]]
    return noise + 1e-12, (fit.probability * fit.amount)[0] @ textures[fit.texture[0]]


def _autocorrelation(noise: Floats, error: float) -> Floats:
    """The correlations at short lags whose spectrum is nearest."""
    basis = np.kron(_lag_spectra()[:_LAGS], _lag_spectra()[:_LAGS])
    weights = 1 / (noise + 0.1) ** 2 / error
    damping = np.diag(np.hypot(*np.indices((_LAGS, _LAGS))).ravel() ** 2 * 50)
    table = np.linalg.solve(basis * weights @ basis.T + damping, basis * weights @ noise)
    return np.clip(table / table[0], -1, 1).reshape(_LAGS, _LAGS)
