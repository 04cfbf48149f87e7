"""Averaging a volume's plane with those beside it, as far as they are alike."""

import numpy as np

from .jit import Buffer, kernel


@kernel
def squared_difference(plane: Buffer, own: Buffer, variance_slope: Buffer, target: Buffer) -> None:
    """Less the variance that ``plane`` has beyond that of ``own``, for being brighter."""
    for i in range(len(own)):
        target[i] = (plane[i] - own[i]) * (plane[i] - own[i] - variance_slope[i])


@kernel
def likeness(squares: Buffer, sigma: Buffer, expected: float, alike: float, halving: float) -> None:
    """Turn mean squared differences into weights. Noise explains ``expected`` variances of them."""
    for i in range(len(sigma)):
        excess = max(squares[i] / (expected * sigma[i] * sigma[i]) - alike, np.float32(0)) / halving
        squares[i] = np.float32(1) / (np.float32(1) + excess * excess)
