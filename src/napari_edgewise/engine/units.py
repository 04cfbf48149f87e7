"""The units of a tile's buffers, which keep any image's detail within float32."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels.borders import LARGEST

# Pixels looked at to find a block's level and spread.
_SAMPLE = 256
# A level over this many times the spread is subtracted, or float32 would keep under 15 bits of
# the detail.
_HIGH_LEVEL = 512
# Spreads in this range can be squared and summed in float32 as they are.
_ORDINARY_SPREADS = 2**-10, 2**16


@dataclass(frozen=True)
class Units:
    """A buffer holds ``(intensity - offset) * gain``."""

    offset: float = 0.0
    gain: float = 1.0

    @classmethod
    def of(cls, block: np.ndarray) -> "Units":
        """Units for a block. Ordinary data keeps its own; a gain is a power of two, so is exact."""
        sample = np.sort(block.flat[:: block.size // _SAMPLE | 1].astype(np.float64))
        sample = sample[np.isfinite(sample)]
        low, middle, high = (
            sample[[len(sample) // 4, len(sample) // 2, -1 - len(sample) // 4]].tolist()
            if len(sample)
            else (0.0, 0.0, 0.0)
        )
        if low == high:
            values = block[np.isfinite(block)] if block.dtype.kind == "f" else block
            if values.size == 0:
                return cls()
            low, high = float(values.min()), float(values.max())
            middle = middle if len(sample) else low
        spread = min(high - low, 1e300)
        if spread == 0:
            return cls(middle)
        unit = math.ldexp(1.0, max(math.frexp(spread)[1], -1000))
        offset = round(middle / (4 * unit)) * 4 * unit if abs(middle) > _HIGH_LEVEL * unit else 0.0
        return cls(
            offset, 1.0 if _ORDINARY_SPREADS[0] <= unit <= _ORDINARY_SPREADS[1] else 1 / unit
        )

    def scaled(self, difference: float) -> np.float32:
        """A positive difference of intensity, safe to square and invert."""
        return np.float32(min(max(difference * self.gain, 1 / LARGEST), LARGEST))

    def level(self, intensity: float) -> np.float32:
        return np.float32(min(max((intensity - self.offset) * self.gain, -LARGEST), LARGEST))

    def restored(self, differences: NDArray[np.float32]) -> NDArray[np.float32]:
        """A buffer of differences in the image's own units, for a map."""
        return np.divide(
            differences, np.float64(self.gain), out=np.empty_like(differences), casting="unsafe"
        )
