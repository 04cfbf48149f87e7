"""Conserving flux: giving back the local mean of what a filter took from the image."""

from ..kernels.jit import Buffer
from .geometry import Reach, Taps
from .tile import Tile
from .windows import blur


def lost_flux(tile: Tile, removed: Buffer, weights: Buffer, taps: Taps, reach: Reach) -> Buffer:
    """What to add to a result so that its mean under the window ``taps`` is the input's.

    ``removed`` is the input less the result. Within the window, each pixel receives in proportion
    to its weight. With the noise's sigma for weights, quiet pixels hardly change.
    """
    lost = blur(tile, removed, taps, reach)
    lost *= weights
    lost /= blur(tile, weights, taps, reach)
    return lost
