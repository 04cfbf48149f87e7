"""Averaging a volume's plane with those beside it, as far as they are alike."""

import numpy as np

from .jit import Buffer, kernel


@kernel
def squared_difference(plane: Buffer, own: Buffer, variance_slope: Buffer, target: Buffer) -> None:
    """The squared difference, less the extra noise variance of ``plane`` where it is brighter."""
    for i in range(len(own)):
        target[i] = (plane[i] - own[i]) * (plane[i] - own[i] - variance_slope[i])


@kernel
def likeness(squares: Buffer, sigma: Buffer, expected: float, alike: float, halving: float) -> None:
    """Turn mean squared differences into weights, in place.

    They are divided by ``expected * sigma**2``, which noise alone would give. The weight is 1 up to
    a ratio of ``alike``, and 0.5 at ``alike + halving``.
    """
    for i in range(len(sigma)):
        excess = max(squares[i] / (expected * sigma[i] * sigma[i]) - alike, np.float32(0)) / halving
        squares[i] = np.float32(1) / (np.float32(1) + excess * excess)
