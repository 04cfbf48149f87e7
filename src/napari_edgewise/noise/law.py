"""Which law the variance follows: even, photon noise or speckle."""

import numpy as np

from .blocks import Floats
from .levels import Curve
from .model import NoiseModel


def _fit(curve: Curve, shapes: Floats, factor: float | None = None) -> tuple[float, int, float]:
    """Cost, index and factor of the shape nearest the curve, or whose factor is nearest one given.

    Texture only ever adds variance.
    """
    gaps, errors = np.log(curve.variances / shapes), np.where(curve.known, curve.errors, 1e3)
    weights = np.broadcast_to(errors**-2, gaps.shape)
    for _ in range(6):
        factors = np.sum(gaps * weights, axis=1) / weights.sum(axis=1)
        misfit = (gaps - factors[:, None]) / errors
        tolerance = np.where(misfit > 0, 2.0, 6.0)
        weights = errors**-2 / (1 + misfit**2 / tolerance)
    costs = np.sum(tolerance * np.log1p(misfit**2 / tolerance), axis=1)
    best = int(np.argmin(costs if factor is None else abs(factors - np.log(factor))))
    return costs[best], best, float(np.exp(factors[best]))


def fit_curve(curve: Curve, step: float) -> NoiseModel:
    """The simplest law that explains the curve. It does not depend on where zero lies.

    ``step`` is the least difference between two values.
    """
    even_cost, _, variance = _fit(curve, np.ones((1, len(curve.levels))))
    even = NoiseModel(sigma=np.sqrt(variance))
    darkest, span = curve.darkest, np.ptp(curve.levels)
    if len(curve.levels) < 2 or span <= 0:
        return even
    # How far below the darkest blocks the variance would vanish.
    depths = span * np.geomspace(2e-4, 10, 160)
    light = curve.levels - darkest + depths[:, None]
    photon_cost, photon, gain = _fit(curve, light)
    # Detail far stronger than the light would explain any curve.
    power = light**2 + np.minimum(curve.detail, light**2 / 2)
    speckle_cost, speckle, relative = _fit(curve, power)
    growth = 1 + span / depths[photon]
    # A slight trend may be the picture's own grain.
    slight = growth < 1.25 + 3 * curve.errors.min()
    if slight or even_cost < 1.8 * min(photon_cost, speckle_cost) + 4:
        return even
    # A detector that counts photons has a gain of one step, which a doubtful slope may allow.
    counting_cost, counting, near_step = _fit(curve, light, step)
    counts = abs(near_step / step - 1) < 0.05 and 0.7 < gain / step < 1.4
    if counts and counting_cost < min(photon_cost + 4, speckle_cost + 10):
        photon, gain = counting, step
    elif (
        curve.known.sum() > 3 and speckle_cost < 0.85 * photon_cost and depths[speckle] < 1.5 * span
    ):
        depth, share = depths[speckle], np.sqrt(relative)
        return NoiseModel(speckle=share, offset=darkest - depth, read_noise=0.2 * share * depth)
    # Under the darkest blocks the line is followed only as far as pixels go.
    dark = max(depths[photon] - 3 * np.sqrt(gain * depths[photon]), 0.1 * depths[photon])
    offset = darkest - depths[photon] + dark
    return NoiseModel(gain=gain, offset=offset, read_noise=np.sqrt(gain * dark))
