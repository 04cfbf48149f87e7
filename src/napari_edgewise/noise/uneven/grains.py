"""Planes whose noise has a grain of its own, as after each was shifted by a fraction of a pixel.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/uneven.
"""

from functools import cache

import numpy as np

from ..blocks import COLUMN, FREQUENCY, ROW, SIDE, Floats
from ..spectrum import lag_spectra
from .readings import Readings

# The correlations tried. Planes that come to the same share their filter's tables.
_CORRELATIONS = np.arange(0, 0.65, 0.08).round(2)
# Coarser frequencies hold too much of the picture to be fitted.
_FITTED = (FREQUENCY >= 3) & (ROW > 0) & (COLUMN > 0) | (FREQUENCY >= 5)
# Planes differ in grain if the logarithm of their middle over their fine energy spans this much...
_LEAST_TILT = 0.25
# ...and their fine energy falls by this share of its rise. Texture raises it and lowers nothing.
_LEAST_FALL = 0.7


def grain_spectrum(down: float, along: float) -> Floats:
    """The 64 variances of noise with these correlations between neighbours."""
    y, x = (rho ** (np.arange(SIDE) ** 2) @ lag_spectra() for rho in (down, along))
    return np.outer(y, x).ravel()


@cache
def _candidates() -> tuple[Floats, Floats]:
    pairs = np.array([(down, along) for down in _CORRELATIONS for along in _CORRELATIONS])
    return pairs, np.array([grain_spectrum(*pair)[_FITTED] for pair in pairs])


def own_grains(
    readings: Readings, plane_of: Floats, offsets: Floats, expected: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """Each plane's log variance, its correlations and its weight; ``None`` if they are alike.

    ``offsets`` are the planes' log fine energies. ``expected`` is each block's fitted log energy
    without its plane's offset.
    """
    members = np.split(np.argsort(plane_of, kind="stable"), np.cumsum(np.bincount(plane_of))[:-1])
    tilts = np.array([np.median(readings.tilts[0, own]) for own in members])
    if np.ptp(np.quantile(tilts, (0.1, 0.9))) < _LEAST_TILT:
        return None
    if np.cov(tilts, offsets)[0, 1] > -_LEAST_FALL * np.var(tilts, ddof=1):
        return None
    weights, (pairs, shapes) = readings.weights(tilts[plane_of]), _candidates()
    evened = readings.spectra[_FITTED] * np.exp(-expected)
    seen = np.array([np.average(evened[:, own], 1, weights[own]) for own in members])
    variances = np.einsum("pk,ck->pc", seen, 1 / shapes) / seen.shape[1]
    best = np.argmin(np.log(variances) + np.log(shapes).mean(axis=1), axis=1)
    return (
        np.log(variances[np.arange(len(best)), best]),
        pairs[best],
        np.bincount(plane_of, weights),
    )
