"""Where a user's mask lies, so that a sample can be taken inside it."""

import hashlib
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .layout import Region, extent

# A box is tight enough to sample if the mask fills the fraction _DENSE of it, or if it has at most
# _SMALL pixels.
_DENSE, _SMALL = 0.05, 1 << 16


def unrepeated(mask: Any) -> Any:
    """A broadcast mask, with length 1 along the axes that only repeat it."""
    strides = getattr(mask, "strides", [1] * mask.ndim)
    return mask[tuple(slice(None if stride else 1) for stride in strides)]


def fingerprint(mask: Any) -> Hashable:
    if hasattr(mask, "dask"):
        return mask.name
    own = unrepeated(mask)
    return own.shape, hashlib.sha256(np.packbits(own).tobytes()).digest()


def _profiles(mask: Any) -> list[NDArray[np.float64]]:
    """Along each axis, the fraction of each index that is inside."""
    own = unrepeated(mask)
    found = [own.mean(axis=tuple({*range(own.ndim)} - {axis})) for axis in range(own.ndim)]
    if hasattr(own, "dask"):
        import dask

        found = list(dask.compute(*found))
    return [np.broadcast_to(*pair) for pair in zip(found, mask.shape, strict=True)]


def box_to_sample(mask: Any, box: Region) -> Region:
    """The mask's bounding box within ``box``. For a scattered mask, a well-filled part of that."""
    profiles = _profiles(mask[box])
    if not (count := profiles[0].mean() * math.prod(extent(box))):
        return box
    ends = [np.flatnonzero(each)[[0, -1]] + (0, 1) for each in profiles]
    tight = [slice(*(part.start + end).tolist()) for part, end in zip(box, ends, strict=True)]
    lengths = extent(tuple(tight))
    if math.prod(lengths) <= max(count / _DENSE, _SMALL):
        return tuple(tight)
    # Halve it along the axis where the mask has most gaps, or else the longest.
    inside = [each[slice(*end)] for each, end in zip(profiles, ends, strict=True)]
    axis = max(range(len(box)), key=lambda a: (np.mean(inside[a] == 0), lengths[a]))
    half, (start, stop) = lengths[axis] // 2, (tight[axis].start, tight[axis].stop)
    is_first = inside[axis][:half].sum() >= inside[axis][half:].sum()
    tight[axis] = slice(start, start + half) if is_first else slice(start + half, stop)
    return box_to_sample(mask, tuple(tight))
