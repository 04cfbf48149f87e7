"""The estimator's last step: which law does the variance follow as the level rises?

It is constant for even noise, a straight line for photon noise, and a parabola for speckle. The
level of true darkness is unknown, so each law is tried at many "depths": distances below the
darkest blocks at which the variance would vanish. A fit's "cost" is a robust chi-squared.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py, whose tests are named beside them.
"""

import numpy as np

from .blocks import Floats
from .levels import Curve
from .model import NoiseModel

# A bin that tells nothing is given this relative error, which takes away its weight.
_UNKNOWN_ERROR = 1e3
# The fit is reweighted this often, so that outlying bins lose their pull.
_REWEIGHTINGS = 6
# A bin's weight halves at this squared misfit. It does so sooner above the law than below it,
# because texture can only add variance.
_TOLERANCE_ABOVE, _TOLERANCE_BELOW = 2.0, 6.0
# The depths tried, in spans of the levels: from a black background to a nearly constant variance.
_DEPTHS = np.geomspace(2e-4, 10, 160)
# Detail may add at most this share to the squared level, or it could explain any curve as speckle.
_MOST_DETAIL = 0.5

# A variance that grows by less than this factor, plus so many errors, may be the picture's grain.
_LEAST_GROWTH, _GROWTH_ERRORS = 1.25, 3
# Even noise is simplest, so it wins until it costs this factor and margin more than another.
_EVEN_FACTOR, _EVEN_MARGIN = 1.8, 4

# A detector that counts photons has a gain of exactly one step between grey values. That gain is
# taken if all three of these hold (test_counted_photons_have_a_gain_of_one_step).
# Some depth must give a gain within this share of the step.
_STEP_TOLERANCE = 0.05
# The best fit's own gain, in steps, must lie between these.
_LEAST_COUNTING_GAIN, _MOST_COUNTING_GAIN = 0.7, 1.4
# Fixing the gain must add less than these to the costs of the best photon and speckle fits.
_COUNTING_OVER_PHOTON, _COUNTING_OVER_SPECKLE = 4, 10

# With fewer bins than this, a parabola cannot be told from a line.
_LEAST_SPECKLE_BINS = 4
# Speckle must cost under this share of photon noise, which is commoner and so wins a near tie.
_SPECKLE_COST_SHARE = 0.85
# Further than this many spans from its zero, a parabola is too straight to count as speckle.
_DEEPEST_SPECKLE = 1.5
# Speckle gets a floor of this share of the darkest blocks' noise, so that no pixel has none.
_SPECKLE_FLOOR = 0.2
# Photon noise falls for this many standard deviations below the darkest blocks, as far as pixels
# go. Below that it is constant, and is reported as read noise.
_DARK_DEVIATIONS = 3
# That constant is at least this share of the darkest blocks' variance, so that no pixel has none.
_PHOTON_FLOOR = 0.1


def _fit(curve: Curve, shapes: Floats, factor: float | None = None) -> tuple[float, int, float]:
    """Scale each row of ``shapes`` to the curve, and return the best one's cost, index and factor.

    The best is the cheapest or, if a ``factor`` is given, the one whose own is nearest to it.
    """
    gaps = np.log(curve.variances / shapes)
    errors = np.where(curve.known, curve.errors, _UNKNOWN_ERROR)
    weights = np.broadcast_to(errors**-2, gaps.shape)
    for _ in range(_REWEIGHTINGS):
        factors = np.sum(gaps * weights, axis=1) / weights.sum(axis=1)
        misfit = (gaps - factors[:, None]) / errors
        tolerance = np.where(misfit > 0, _TOLERANCE_ABOVE, _TOLERANCE_BELOW)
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
    depths = span * _DEPTHS
    light = curve.levels - darkest + depths[:, None]
    photon_cost, photon, gain = _fit(curve, light)
    # Speckle grows with a block's mean square, which is its squared level plus its detail.
    power = light**2 + np.minimum(curve.detail, _MOST_DETAIL * light**2)
    speckle_cost, speckle, relative = _fit(curve, power)
    growth = 1 + span / depths[photon]
    slight = growth < _LEAST_GROWTH + _GROWTH_ERRORS * curve.errors.min()
    if slight or even_cost < _EVEN_FACTOR * min(photon_cost, speckle_cost) + _EVEN_MARGIN:
        return even
    counting_cost, counting, near_step = _fit(curve, light, step)
    if (
        abs(near_step / step - 1) < _STEP_TOLERANCE
        and _LEAST_COUNTING_GAIN < gain / step < _MOST_COUNTING_GAIN
        and counting_cost
        < min(photon_cost + _COUNTING_OVER_PHOTON, speckle_cost + _COUNTING_OVER_SPECKLE)
    ):
        return _photon_noise(step, darkest, depths[counting])
    if (
        curve.known.sum() >= _LEAST_SPECKLE_BINS
        and speckle_cost < _SPECKLE_COST_SHARE * photon_cost
        and depths[speckle] < _DEEPEST_SPECKLE * span
    ):
        depth, share = depths[speckle], np.sqrt(relative)
        floor = _SPECKLE_FLOOR * share * depth
        return NoiseModel(speckle=share, offset=darkest - depth, read_noise=floor)
    return _photon_noise(gain, darkest, depths[photon])


def _photon_noise(gain: float, darkest: float, depth: float) -> NoiseModel:
    """The line that would reach zero ``depth`` below ``darkest``, but levels off before it does."""
    dark = max(depth - _DARK_DEVIATIONS * np.sqrt(gain * depth), _PHOTON_FLOOR * depth)
    offset = darkest - depth + dark
    return NoiseModel(gain=gain, offset=offset, read_noise=np.sqrt(gain * dark))
