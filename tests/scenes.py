"""Seeded test images, and lists of the declared filters."""

import numpy as np
import pytest
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.filters import NAMES, find

# The filters of single planes or volumes. Those of a series have tests of their own.
ALL = [name for name in NAMES if "series_axis" not in find(name).options]
SMOOTHERS = [name for name in ALL if find(name).result is None]
MULTIPLICATIVE = ["deconvolve", "kuan", "kuan_restore"]


def call(name, image, **keywords):
    return getattr(ew, name)(image, **keywords)


def clean(shape=(64, 72)):
    """A ball on a ramp, with a ripple."""
    grid = np.indices(shape)
    middle = np.reshape(shape, (-1, *[1] * len(shape))) / 2
    ball = np.linalg.norm((grid - middle) / middle, axis=0) < 0.6
    return 60 + 90 * ball + 30 * grid[-1] / shape[-1] + 8 * np.sin(grid[-2] / 3)


def noisy(shape=(64, 72), sigma=10, seed=0):
    return clean(shape) + np.random.default_rng(seed).normal(0, sigma, shape)


def bytes_image(shape=(64, 72), seed=0):
    return noisy(shape, seed=seed).round().clip(0, 255).astype(np.uint8)


def correlated_noise(shape, seed=0):
    """Of unit variance, with 0.6 between neighbours."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 0.71)
    return noise / noise.std()


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2)))


def assert_alike(a, b, tolerance=0.01, ties=0.0):
    """All but a fraction ``ties`` of the pixels agree."""
    assert np.shape(a) == np.shape(b)
    close = np.isclose(np.asarray(a, float), np.asarray(b, float), 0, tolerance, equal_nan=True)
    assert 1 - close.mean() <= ties, f"{1 - close.mean():.2%} differ, RMSE {rmse(a, b):.3g}"


def shortfall(*values, reason):
    """A case that should pass and does not yet. docs/noise.md lists these among the limits."""
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason))


def fibres(angle, side=160, width=1.2, apart=50):
    """Parallel lines of height 1 at an anticlockwise angle, and the distance to the nearest."""
    y, x = np.indices((side, side)) - side / 2
    across = x * np.sin(np.radians(angle)) + y * np.cos(np.radians(angle))
    distance = np.abs((across + apart / 2) % apart - apart / 2)
    return np.exp(-0.5 * (distance / width) ** 2), distance
