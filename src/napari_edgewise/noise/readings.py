"""Observations of the noise, block by block. One fit takes them all, whatever their source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..networks import estimator
from ..networks.block_features import block_features
from .statistics import Floats

# The squared error of a block's log variance that the network cannot know of: the noise's own
# scatter, and what the model leaves out. It also keeps a few sure blocks from deciding everything.
LEAST_DOUBT = 0.04
# The errors of similar blocks agree. This fraction of the network's doubt never averages out.
SHARED_DOUBT = 0.3


@dataclass(frozen=True)
class Reading:
    """Of one plane. ``weight`` is the inverse squared error of a block's log variance, or 0."""

    plane: int
    level: Floats
    log_variance: Floats
    weight: Floats
    whole: estimator.Plane


def read_plane(plane: int, pixels: Floats, has_seams: tuple[bool, bool]) -> Reading | None:
    """What the network makes of a plane, or None if no block of it varies."""
    # The network is shown one of the two orientations, whichever way the image was stored.
    upright, turned = (
        (len(each), np.nansum(np.abs(np.diff(each[::4])))) for each in (pixels, pixels.T)
    )
    if upright > turned:
        found = read_plane(plane, pixels.T, has_seams[::-1])
        return found and Reading(
            plane, found.level.T, found.log_variance.T, found.weight.T, found.whole.transposed()
        )
    if (blocks := block_features(pixels, has_seams)) is None:
        return None
    log_variance, doubt, whole = estimator.read(blocks)
    weight = blocks.valid / (doubt + LEAST_DOUBT)
    return Reading(plane, blocks.level(log_variance), log_variance, weight, whole)


def pooled(readings: Sequence[Reading], name: str) -> Floats:
    """The weighted mean of something that was read of each whole plane."""
    values, weights = zip(
        *((getattr(r.whole, name), r.weight.sum()) for r in readings), strict=True
    )
    return np.average(values, 0, weights)
