"""Taking from a restored plane the noise that undoing the blur has raised."""

import numpy as np

from ...engine.geometry import Geometry, taps_reach
from ...engine.tile import Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer, floats
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, correlation_at
from ..learned.features import LAGS, WIDE, features
from ..learned.planes import predict_plane

# Newer weights would change stored results, so they would need a setting.
_WEIGHTS = "v1"
_PLANE = Geometry((1.0, 1.0))
# Beyond a tile's core, the steps that follow need the result only this far.
_REACH = _PLANE.radii(28)
POLISH_PAD = taps_reach(_PLANE.gaussian(WIDE))


def polished(tile: Tile, image: Buffer, noise: NoiseModel, raised: Buffer) -> Buffer:
    """The network of `learned_denoise`, told that the noise is ``raised`` times the measured."""

    def smoothed(buffer: Buffer, width: float) -> Buffer:
        return blur(tile, tile.mirror(buffer), _PLANE.gaussian(width), tile.shape)

    typical = float(tile.units.scaled(noise.sigma))
    seen = features(image, smoothed, lambda at: raised * local_sigma(tile, noise, at), typical)
    correlations = floats(correlation_at(noise, np.insert(LAGS, 0, 0, axis=1)))
    change, _ = predict_plane(_WEIGHTS, tile, seen, correlations, 0, _REACH)
    # The network's answer to a constant is not quite 0.
    most = np.ptp(tile.view(image))
    return image + np.clip(seen.trust * change, -most, most)
