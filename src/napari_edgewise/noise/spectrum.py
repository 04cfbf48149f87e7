"""The estimator's third step: tell the noise's spectrum from the texture's.

Noise is as strong in every block, and texture is not. So what busier blocks have more than the
flattest ones is pure texture, and gives its spectrum. The flattest blocks are then fitted as
short-range noise plus some of that texture.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .blocks import FINE_FREQUENCY, FINEST_FREQUENCY, FREQUENCY, SIDE, Floats, dct_matrix
from .flatness import mean_spectra
from .separation import falling, separate

# Every coefficient but the block's mean.
_AC = FREQUENCY > 0
# Correlation is measured at this many lags along each axis. A block holds few pairs further apart.
_LAGS = 4
# The correlations of adjacent pixels that are tried, denser where the spectrum changes fast.
_CORRELATIONS = np.concatenate([np.arange(0, 0.45, 0.08), np.arange(0.45, 0.95, 0.03)])
# Correlation may fall with the lag to these powers: from an exponential to a Gaussian.
_DECAY_POWERS = (1, 1.4, 2)
# A detector may add white noise after a blur, as these shares of the variance.
_WHITE_SHARES = (0.04, 0.15)
# The two axes' correlations are at most this many entries apart, unless one is 0 as in a line scan.
_MOST_AXIS_GAP = 2
# The squared width of a ring of frequencies, at 0 and per unit. Wider is steadier but blurs more.
_RING_WIDTH, _RING_GROWTH = 0.02, 0.15

# The flattest group aims at this many independent blocks. More are steadier, but hold more texture.
_FLAT_BLOCKS = 100
# Its share of all blocks starts between these, and is doubled only while it is at most the third.
_LEAST_FLAT_SHARE, _MOST_FLAT_SHARE, _MOST_DOUBLED_SHARE = 0.08, 0.4, 0.2
# It stops growing once the next blocks have this many times its coarse energy, which is texture.
_BUSIER_FACTOR = 1.15
# This share of the median energy is added to both first, so that empty frequencies do not decide.
_BUSIER_FLOOR = 0.15
# The next blocks, this share of all, give the texture. The busiest hold edges of another spectrum.
_BUSIER_SHARE = 0.35

# An excess over this share of the flattest spectrum is beyond chance, and keeps its orientation.
_CLEAR_EXCESS = 0.3
# A rise by one share at all frequencies is stronger noise, not texture. It is read at this quantile
# of the frequencies, and capped so that a fine texture is not wholly taken for it.
_UNEVEN_QUANTILE, _MOST_UNEVEN = 0.3, 0.35
# The flattest blocks hold at most this many times the texture that the next group adds to them.
_MOST_TEXTURE_PER_RISE = 4
# However many blocks there are, a spectrum keeps this squared relative error.
_LEAST_ERROR = 0.01

# A correlated noise pays this much chi-squared per unit of correlation, so that white wins a tie.
# The charge stops at the second number: the doubt is whether there is any, not how much.
_CORRELATION_PENALTY, _PENALISED_UP_TO = 40, 0.25
# The chi-squared that each texture of `_nearest_in_family` pays, which favours the image's own.
_TEXTURE_PENALTIES = (0, 1, 4, 4, 10)
# This many of the best fits are averaged. With one, the estimate would jump between candidates.
_KEPT_FITS = 64
# Trust in the measured spectrum falls off with this power, so that a little texture ends it.
_TRUST_POWER = 4
# A peak is a pattern, not noise, if it tops the fit by these shares of the fit and of its mean.
_PEAK_SHARE, _PEAK_FLOOR = 0.6, 0.1

# A correlation under this, beyond chance, is put down to left-over texture...
_LEAST_CORRELATION = 0.1
# ...unless one axis has this much more than the other, as along the lines of a scan,
_LEAST_SCAN_CORRELATION = 0.03
# and texture is under this share of the noise, too weak to have caused that.
_MOST_SCAN_TEXTURE = 0.1
# The chance error of a correlation is taken as that of one frequency divided by this. The test for
# a scan divides by it once more.
_CHANCE_DIVISOR = 4
# In white noise's variance, frequencies count more up to this one, as they hold ever less texture.
_FULL_WEIGHT_FREQUENCY = 6
# This is added to the spectrum when lags are fitted, or its weakest frequencies would decide alone.
_LAG_FLOOR = 0.1
# Correlations are pulled towards 0 by this times their squared lag, as far ones are mostly chance.
_LAG_DAMPING = 50


@dataclass(frozen=True)
class Spectrum:
    """Variances of the 64 DCT coefficients, and the noise's correlation by (y, x) lag.

    The ``noise`` has a mean of 1. Of the ``texture``, only the shape matters.
    """

    noise: Floats
    texture: Floats
    autocorrelation: Floats


# The first guess: white noise, over a texture such as most pictures have.
WHITE = Spectrum(np.ones(SIDE**2), falling(1, 1.3), np.ones((1, 1)))


@cache
def lag_spectra() -> Floats:
    """(lag, frequency): what a correlation at each lag adds to each coefficient's variance."""
    transform = dct_matrix(SIDE)
    lags = np.abs(np.subtract.outer(np.arange(SIDE), np.arange(SIDE)))
    return np.array([np.diag(transform @ (lags == lag) @ transform.T) for lag in range(SIDE)])


def _after_blur(reach: int) -> Floats:
    """(correlation, lag): white noise after a Gaussian kernel cut at ``reach``."""
    # Tabulate blurs from none to very wide, then interpolate to the correlations wanted.
    widths = np.geomspace(0.2, 2.5, 80)[:, None]
    steps = np.arange(-SIDE, SIDE + 1)
    kernels = np.exp(-0.5 * (steps / widths) ** 2) * (abs(steps) <= reach)
    lags = np.array([np.correlate(kernel, kernel, "full")[2 * SIDE :][:SIDE] for kernel in kernels])
    lags /= lags[:, :1]
    rising = lags[: lags[:, 1].argmax() + 1]
    return np.array([np.interp(_CORRELATIONS, rising[:, 1], lag) for lag in rising.T]).T


@cache
def _family() -> tuple[Floats, Floats]:
    """The candidate spectra of noise, and each one's correlation between adjacent pixels."""
    falling_lags = [_CORRELATIONS[:, None] ** (np.arange(SIDE) ** power) for power in _DECAY_POWERS]
    blurred = _after_blur(SIDE)
    # Each kind is a table of correlations, and a share of white noise.
    kinds = [(lags, 0.0) for lags in (*falling_lags, blurred, _after_blur(1))]
    kinds += [(blurred, white) for white in _WHITE_SHARES]
    y, x = np.indices((len(_CORRELATIONS),) * 2).reshape(2, -1)
    y, x = (each[(abs(y - x) <= _MOST_AXIS_GAP) | (y == 0) | (x == 0)] for each in (y, x))
    spectra, strengths = [], []
    for lags, white in kinds:
        along = lags @ lag_spectra()
        spectra.append(
            (along[y, :, None] * along[x, None]).reshape(len(y), -1) * (1 - white) + white
        )
        strengths.append((lags[y, 1] + lags[x, 1]) / 2)
    return np.concatenate(spectra), np.concatenate(strengths)


def _by_frequency(values: Floats) -> Floats:
    """Average over rings of similar frequency."""
    widths = _RING_WIDTH + _RING_GROWTH * FREQUENCY[:, None]
    rings = np.exp(-(np.subtract.outer(FREQUENCY, FREQUENCY) ** 2) / widths)
    return _AC * ((rings * _AC) @ values / np.maximum(rings @ _AC, 1e-30))


def _flattest(energy: Floats, order: Floats, independent: float) -> tuple[Floats, float]:
    """The spectra of the flattest blocks, of as many again, and of busier ones.

    Also the flattest's share of all, which grows for as long as the next are no busier.
    """
    share = float(np.clip(_FLAT_BLOCKS / independent, _LEAST_FLAT_SHARE, _MOST_FLAT_SHARE))
    total, coarse = order.shape[1], _AC & (FREQUENCY < FINE_FREQUENCY)
    while True:
        count = max(int(share * total), 1)
        end = max(int((_BUSIER_SHARE + share) * total), 2 * count + 1)
        cuts = np.array([0, count, 2 * count, end])
        spectra = mean_spectra(energy, order, np.minimum(cuts, total))
        flattest, following = spectra[:2, coarse] + _BUSIER_FLOOR * np.median(spectra[0])
        if share > _MOST_DOUBLED_SHARE or np.mean(following / (flattest + 1e-30)) > _BUSIER_FACTOR:
            spectra[2] = np.average(spectra[1:], axis=0, weights=np.diff(cuts[1:]))
            return spectra, share
        share *= 2


def fit_spectrum(
    energy: Floats, order: Floats, independent: float, smoothest: float
) -> tuple[Spectrum, float]:
    """The spectrum, and the noise's variance, from energies divided by the law's variance.

    ``order`` ranks the blocks by flatness, and ``independent`` is their number without overlap.
    A field correlated beyond ``smoothest`` is taken for the picture, over a floor of white noise.
    """
    spectra, share = _flattest(energy, order, independent)
    unit = spectra[0, _AC].mean() + 1e-30
    flattest, following, busier = spectra / unit
    texture = _texture(flattest, busier)
    error = 2 / (share * independent) + _LEAST_ERROR
    # If the next blocks are no busier than the flattest, both are truly flat and hold no texture.
    rise = np.sum((following - flattest)[_AC])
    most = _MOST_TEXTURE_PER_RISE * max(rise, 0) / (texture.sum() + 1e-30)
    fitted, leftover = _nearest_in_family(flattest, texture, most, share * independent, smoothest)
    noise = _with_measured_detail(flattest, fitted, leftover)
    variance = noise.mean()
    table = _autocorrelation(noise / variance, error)
    down, along = table[1, 0], table[0, 1]
    chance = np.sqrt(error - _LEAST_ERROR) / _CHANCE_DIVISOR
    if max(abs(down), abs(along)) > _LEAST_CORRELATION + chance:
        return Spectrum(noise / variance, texture, table), variance * unit
    # The noise is white, but for a weak correlation along the lines of a scan.
    table = np.eye(2) * [1, 0]
    one_way = abs(down - along) > _LEAST_SCAN_CORRELATION + chance / _CHANCE_DIVISOR
    if one_way and leftover.sum() < _MOST_SCAN_TEXTURE * fitted.sum():
        table[(1, 0) if down > along else (0, 1)] = max(down, along, 0)
    shape = (lag_spectra()[:2].T @ table @ lag_spectra()[:2]).ravel()
    variance = np.average(noise / shape, weights=np.minimum(FREQUENCY, _FULL_WEIGHT_FREQUENCY) ** 2)
    return Spectrum(shape, texture, table if table.sum() > 1 else table[:1, :1]), variance * unit


def _texture(flattest: Floats, busier: Floats) -> Floats:
    """The texture's spectrum: what busier blocks have more than the flattest."""
    excess = busier - flattest
    smooth = _by_frequency(excess)
    clear = np.maximum(smooth, 0) ** 2 / (smooth**2 + (_CLEAR_EXCESS * flattest) ** 2 + 1e-300)
    texture = smooth + clear * (excess - smooth)
    uneven = np.quantile((texture / (flattest + 1e-30))[_AC], _UNEVEN_QUANTILE)
    return np.maximum(texture - np.clip(uneven, 0, _MOST_UNEVEN) * flattest, 0)


def _with_measured_detail(flattest: Floats, fitted: Floats, leftover: Floats) -> Floats:
    """Move the ``fitted`` noise towards the measured one, where ``leftover`` texture is weak.

    Real spectra have rings and ridges that none of the candidates has.
    """
    observed = np.maximum(flattest - leftover, 0)
    peak = np.maximum(observed - fitted, 0) / (_PEAK_SHARE * fitted + _PEAK_FLOOR * fitted.mean())
    trust = _AC * (fitted / (fitted + leftover)) ** _TRUST_POWER / (1 + peak**_TRUST_POWER)
    noise = fitted + trust * (observed - fitted) + 1e-12
    # The noise in a block's mean cannot be measured, so it follows the two lowest frequencies.
    noise[0] = fitted[0] * noise[FREQUENCY == 1].sum() / fitted[FREQUENCY == 1].sum()
    return noise


def _nearest_in_family(
    observed: Floats, texture: Floats, most: float, count: float, smoothest: float
) -> tuple[Floats, Floats]:
    """Split the mean spectrum of ``count`` blocks into noise and at ``most`` times ``texture``."""
    shapes, strengths = _family()
    # The candidates for texture: the image's own, and stock ones from broad to very smooth.
    own, broad = texture / (texture.sum() + 1e-30), falling(1.5, 1.3)
    textures = np.array([own, (own + broad) / 2, broad, falling(2, 2), falling(3, 6)])
    # The last has no limit: a gentle relief can be alike in all blocks, so that none looks busier.
    limits = np.array([most * texture.sum()] * 4 + [np.inf])
    penalised = np.minimum(strengths, _PENALISED_UP_TO)[:, None]
    penalties = _CORRELATION_PENALTY * penalised + _TEXTURE_PENALTIES
    fit = separate(
        observed[None],
        np.array([count]),
        np.median(observed),
        shapes,
        textures,
        _KEPT_FITS,
        limits,
        penalties,
    )
    if fit.mean(strengths[fit.noise])[0] > smoothest:
        white = np.full(SIDE**2, np.median(observed[FREQUENCY > FINEST_FREQUENCY]).clip(1e-12))
        return white, np.maximum(observed - white, 0)
    noise = (fit.probability * fit.variance)[0] @ shapes[fit.noise[0]]
    return noise + 1e-12, (fit.probability * fit.amount)[0] @ textures[fit.texture[0]]


def _autocorrelation(noise: Floats, error: float) -> Floats:
    """The correlations at short lags whose spectrum is nearest."""
    basis = np.kron(lag_spectra()[:_LAGS], lag_spectra()[:_LAGS])
    weights = 1 / (noise + _LAG_FLOOR) ** 2 / error
    damping = np.diag(np.hypot(*np.indices((_LAGS, _LAGS))).ravel() ** 2 * _LAG_DAMPING)
    table = np.linalg.solve(basis * weights @ basis.T + damping, basis * weights @ noise)
    return np.clip(table / table[0], -1, 1).reshape(_LAGS, _LAGS)
