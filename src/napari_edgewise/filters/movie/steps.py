"""The steps that a movie adds to a run."""

import math
from dataclasses import replace

import numpy as np

from ...engine.frames import MergeFrames
from ...engine.geometry import Geometry, Reach
from ...engine.steps import Step, Work
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.frames import FrameNoise
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, with_enlargement
from ..learned.learned_denoise import LearnedDenoise
from .enlarged import EnlargedMerge
from .merge import Merge

# Imperfect matches raise the standard error by this fraction (`scripts/benchmark time_lapse`).
_MISMATCH = 0.3
# In sigmas. A change between frames that is this faint goes unnoticed, and is averaged away.
_UNNOTICED = 0.05
# Stored settings do not name the weights that find a fixed pattern, so these must not change.
_PATTERN_WEIGHTS = "v1"


def merge_frames(
    frames: int,
    noise: NoiseModel,
    frame_noise: FrameNoise,
    strength: float,
    removes_fixed_pattern: bool,
    geometry: Geometry,
) -> MergeFrames:
    """Remove the camera's fixed pattern, then average each frame with ``frames`` on each side."""
    steady = frame_noise.steady if removes_fixed_pattern else 0.0
    pattern = _fixed_pattern(noise, steady, 2 * frames + 1, geometry)
    # Below a strength of 1 the neighbours fade out, so that a strength of 0 gives the input.
    merge = Merge(with_enlargement(noise, None), frame_noise, min(strength, 1) ** 3, bool(pattern))
    enlargement = noise.variation.enlargement
    return MergeFrames(frames, pattern, EnlargedMerge(merge, enlargement) if enlargement else merge)


def _fixed_pattern(
    noise: NoiseModel, steady: float, count: int, geometry: Geometry
) -> Stage | None:
    """The stage that finds the ``"pattern"`` in the mean of ``count`` frames.

    ``steady`` is the pattern's fraction of the noise's variance. Motion blurs the scene in that
    mean but leaves the pattern sharp, so what a denoiser removes from it is mostly the pattern.
    """
    if not steady:
        return None
    variance = steady + (1 - steady) / count
    sigma = noise.sigma * math.sqrt(variance)
    learned = LearnedDenoise(sigma=sigma, weights=_PATTERN_WEIGHTS, stack_axis=0, noise=noise)
    if (stage := learned.stage(geometry, ())) is None:
        return None

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        image = stage.apply(tile, source, reach)["image"]
        pattern = (source - image) * np.float32(steady / variance)
        return {"image": image, "pattern": tile.units.restored(pattern)}

    return replace(stage, apply=apply)


def count_merge_in_maps(noise: NoiseModel) -> Step:
    """Adjust the gain K and the uncertainty for the merge. ``noise`` is that of a single frame."""

    def apply(work: Work, reach: Reach) -> None:
        tile, maps = work.tile, work.maps
        if (record := tile.own_merge_record()) is None:
            return
        noise_left = record["noise_left"]
        if len(maps.get("gain", ())):
            tile.view(maps["gain"])[...] *= np.square(noise_left)
        if "uncertainty" in maps:
            sigma = tile.view(tile.units.restored(local_sigma(tile, noise, work.image)))
            error, merged = tile.view(maps["uncertainty"]), 1 - noise_left
            error[...] = np.hypot(error * (1 + _MISMATCH * merged), _UNNOTICED * merged * sigma)

    return Step("count the merge in the maps", apply)
