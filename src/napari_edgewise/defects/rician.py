"""The noise floor of an MR magnitude image.

The magnitude of a signal A under complex noise of sigma s is Rician, and has a mean above A: 1.25 s
where A is 0 (Gudbjartsson and Patz, Magn. Reson. Med. 1995). A filter keeps that mean, so the floor
is taken off afterwards, by inverting it.

The numbers here are judged by ``scripts/benchmark reports`` and tests/defects/test_rician.py.
"""

import math
from functools import cache

import numpy as np

from ..engine.geometry import Reach
from ..engine.sample import Sample
from ..engine.steps import Step, Work
from ..kernels.jit import floats
from ..networks.block_features import BLOCK
from ..noise.flatten import sample_scales
from ..noise.local import scales_of
from ..noise.model import NoiseModel
from ..noise.statistics import Floats
from ..noise.variation import Variation

_AIR_MEAN, _AIR_DEVIATION = math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2)
# Beyond this many sigmas, the mean is the root of A**2 + s**2 to within a thousandth of s.
_TABULATED = 8.0
# A block is air if its deviation is within this fraction of what its mean implies for air.
_AIR_TOLERANCE = 0.25
# Air gives sigma far more precisely than the noise model does, if this fraction of blocks is air.
_ENOUGH_AIR = 0.02


@cache
def _means() -> tuple[Floats, Floats]:
    """Signals, and the mean magnitude of each, in sigmas."""
    from scipy.special import i0e, i1e

    signals = np.linspace(0, _TABULATED, 401)
    x = signals**2 / 4
    return signals, _AIR_MEAN * ((1 + 2 * x) * i0e(x) + 2 * x * i1e(x))


def find_floor(sample: Sample, noise: NoiseModel) -> float:
    """The sigma of the complex noise: from the air if there is any, else from the noise model."""
    crops = sample.crops
    if noise.variation.is_uneven:
        crops = crops / sample_scales(sample, noise.variation)
    signals, means = _means()
    level, sigma = np.median(sample.values), noise.sigma
    for _ in range(20):  # a magnitude varies less than the noise, the more so the darker it is
        fraction = np.interp(level / max(sigma, 1e-300), means, 2 + signals**2 - means**2)
        sigma = math.sqrt(noise.variance(level) / fraction)
    side = 2 * BLOCK if min(crops.shape[2:]) >= 8 * BLOCK else BLOCK
    if min(crops.shape[2:]) < side:
        return sigma
    windows = np.lib.stride_tricks.sliding_window_view(crops, (side, side), axis=(2, 3))
    blocks = windows[:, :, ::side, ::side].reshape(-1, side * side)
    implied = blocks.mean(axis=1) / _AIR_MEAN
    air = np.abs(blocks.std(axis=1) / _AIR_DEVIATION - implied) < _AIR_TOLERANCE * implied
    air &= np.abs(implied - sigma) < 2 * _AIR_TOLERANCE * sigma
    if air.sum() < max(_ENOUGH_AIR * np.sum(implied > 0), 2):
        return sigma
    # Blocks with a little tissue in them are brighter, so the darker ones are trusted.
    darker = np.quantile(implied[air], 0.3)
    return float(np.median(implied[air & (implied < darker * (1 + 2 / side))]))


def remove_floor(sigma: float, variation: Variation) -> Step:
    """Turns the mean magnitudes of a smoothed image into signals."""
    signals, means = _means()

    def apply(work: Work, reach: Reach) -> None:
        black = work.tile.units.level(0)
        sigmas = scales_of(work.tile, variation) * work.tile.units.scaled(sigma)
        squares = np.maximum((work.image - black) / sigmas, 0) ** 2
        # What the floor adds to the square goes smoothly from pi / 2 to 1.
        added = floats(np.interp(squares, means**2, means**2 - signals**2))
        work.image = np.sqrt(np.maximum(squares - added, 0)) * sigmas + black

    return Step("remove the Rician floor", apply, buffers=4)
