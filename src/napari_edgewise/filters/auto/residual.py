"""Putting back part of the residual, which is the image before smoothing less the result."""

import numpy as np

from ...engine.geometry import Reach
from ...engine.steps import Step, Work
from ...noise.local import local_sigma
from ...noise.model import NoiseModel


def put_noise_back(fraction: float, noise: NoiseModel) -> Step:
    """Adds this fraction of the residual, for a natural look."""
    kept = np.float32(fraction)

    def apply(work: Work, reach: Reach) -> None:
        tile, maps, residual = work.tile, work.maps, work.saved.pop() - work.image
        if (record := tile.own_merge_record()) is not None:
            tile.view(residual)[...] -= record["change"] * tile.units.gain
        if len(maps.get("gain", ())):
            maps["gain"] = maps["gain"] + kept * (1 - maps["gain"])
        if "uncertainty" in maps:
            # For the best estimate, its error's covariance with the noise is its own variance.
            sigma = tile.units.restored(local_sigma(tile, noise, work.image))
            maps["uncertainty"] = np.hypot(np.sqrt(1 - kept**2) * maps["uncertainty"], kept * sigma)
        work.image = work.image + kept * residual

    return Step("put noise back", apply, buffers=2)
