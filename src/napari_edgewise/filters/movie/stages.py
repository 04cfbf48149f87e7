"""The stages that go with a merge: one before it, and one after."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from ...noise.model import NoiseModel
from ..learned.learned_denoise import VERSIONS, LearnedDenoise

# Matches that are a little off raise the error by this share. And changes of the second number of
# sigmas are too faint to see, and are averaged away (`scripts/benchmark time_lapse`).
_MISMATCH, _UNSEEN = 0.3, 0.05


def fixed_pattern(noise: NoiseModel, steady: float, count: int, geometry: Geometry) -> Stage | None:
    """Gives the ``"pattern"`` in a mean of ``count`` frames, whose noise is partly ``steady``.

    Motion blurs the scene in that mean and leaves the pattern sharp, so a filter removes just that.
    """
    if not steady:
        return None
    variance = steady + (1 - steady) / count
    sigma = noise.sigma * math.sqrt(variance)
    learned = LearnedDenoise(sigma=sigma, weights=VERSIONS[0], stack_axis=0, noise=noise)
    if (stage := learned.stage(geometry, ())) is None:
        return None

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        image = stage.apply(tile, source, reach)["image"]
        pattern = (source - image) * np.float32(steady / variance)
        return {"image": image, "pattern": tile.units.restored(pattern)}

    return replace(stage, apply=apply)


def with_merged_maps(stage: Stage, noise: NoiseModel, maps: Collection[str]) -> Stage:
    """Count the merge in the stage's gain and uncertainty. ``noise`` is that of a single frame."""

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = stage.apply(tile, source, reach)
        if (shares := tile.own_noise_left()) is None:
            return results
        if "gain" in maps and "gain" in results:
            tile.view(results["gain"])[...] *= np.square(shares)
        if "uncertainty" in maps and "uncertainty" in results:
            sigma = tile.view(tile.units.restored(local_sigma(tile, noise, results["image"])))
            error, merged = tile.view(results["uncertainty"]), 1 - shares
            error[...] = np.hypot(error * (1 + _MISMATCH * merged), _UNSEEN * merged * sigma)
        return results

    return replace(stage, apply=apply)
