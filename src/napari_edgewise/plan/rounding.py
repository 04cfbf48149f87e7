"""Whether rounding a result to whole numbers loses a part of it that a user would notice."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

# Smoothing keeps a region's mean to about a percent, so a loss of this fraction is reported.
_NOTICEABLE = 0.02
# A rounding error over this fraction of the image's contrast is reported, as it shows as banding.
_COARSE = 0.25
# With less contrast than this, in grey levels, the result is flat, and has no detail to lose.
_FLAT = 0.2


def rounding_loss(values: np.ndarray, dtype: DTypeLike) -> str | None:
    """A sentence on what storing these values in that type loses, if that is noticeable."""
    kind: Any = np.dtype(dtype)
    values = np.ma.compressed(np.ma.masked_invalid(values)).astype(np.float64)
    if kind.kind not in "iub" or not values.any():
        return None
    low, high = (0, 1) if kind.kind == "b" else (np.iinfo(kind).min, np.iinfo(kind).max)
    clipped = values.clip(float(low), float(high))
    rounded, signal = np.rint(clipped), np.abs(values).sum()
    cut = np.abs(values - clipped).sum() / signal
    erased = max(np.abs(clipped[rounded == 0]).sum(), abs(np.sum(rounded - clipped))) / signal
    if cut > _NOTICEABLE:
        loss = f"Clipping to {kind.name} cuts off {cut:.0%} of the signal"
    elif erased > _NOTICEABLE:
        loss = f"Rounding to {kind.name} loses or misplaces {erased:.0%} of the signal"
    elif _FLAT < values.std() < np.std(rounded - clipped) / _COARSE:
        loss = f"Rounding to {kind.name} loses detail: the result spans only a few whole numbers"
    else:
        return None
    return f"{loss}. To measure it, keep the result as floats."
