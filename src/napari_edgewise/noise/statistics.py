"""Small statistical tools that the measurements share."""

import math

import numpy as np

Floats = np.ndarray

# The median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745


def mixed_differences(planes: Floats, order: int) -> Floats:
    """Differences along both of the last axes, scaled to keep the variance of white noise."""
    return np.diff(np.diff(planes, order, axis=-1), order, axis=-2) / math.comb(2 * order, order)


def block_means(planes: Floats, side: int) -> Floats:
    """The mean of each square of ``side`` pixels in the last two axes. Partial ones are dropped."""
    rows, columns = (length // side for length in planes.shape[-2:])
    whole = planes[..., : rows * side, : columns * side]
    strips = whole.reshape(*planes.shape[:-2], rows, side, columns * side).mean(-2)
    return strips.reshape(*strips.shape[:-1], columns, side).mean(-1)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, axis=None)
    totals = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(totals, totals[-1] / 2)]])


def shrinkage(energy: Floats | float, chance: Floats | float) -> Floats:
    """The fraction of an effect to keep, given the energy that chance alone would give it.

    Like the James-Stein factor it falls to 0 with no jump, but it leaves a clear effect whole.
    """
    return np.maximum(1 - (chance / np.maximum(energy, 1e-150)) ** 2, 0)
