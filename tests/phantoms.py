"""Simulated series with a known truth: diffusion MRI, lifetimes, channels and functional MRI."""

import numpy as np
from scipy.ndimage import gaussian_filter


def smooth_field(random, shape, width):
    field = gaussian_filter(random.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def diffusion(seed, shape=(12, 40, 40), directions=40, sigma=7.0):
    """Curved fibre bundles, grey matter and fluid under Rician noise, as (volume, z, y, x).

    Returns the noisy and the true series, the b-values and the gradient directions.
    """
    random = np.random.default_rng(seed)
    bvecs = random.normal(size=(directions + 3, 3))
    bvecs /= np.linalg.norm(bvecs, axis=1, keepdims=True)
    bvals = np.where(np.arange(len(bvecs)) < 3, 0.0, 1000.0)
    tissue = smooth_field(random, shape, 3)
    bundles = np.array([smooth_field(random, shape, 6) for _ in range(6)]).reshape(2, 3, *shape)
    fibres = np.where(smooth_field(random, shape, 4) > 0, *bundles)
    fibres /= np.linalg.norm(fibres, axis=0)
    kinds = [tissue > 1.3, tissue > 0.2]  # fluid and grey matter; the rest is white matter
    along = np.select(kinds, [3e-3, 0.9e-3], 1.6e-3)
    across = np.select(kinds, [3e-3, 0.75e-3], 0.4e-3 + 0.06e-3 * smooth_field(random, shape, 2))
    cosines = np.einsum("vi,izyx->vzyx", bvecs, fibres)
    decay = bvals[:, None, None, None] * (across + (along - across) * cosines**2)
    truth = np.select(kinds, [250.0, 140.0], 100.0) * np.exp(-decay)
    real, imaginary = random.normal(0, sigma, (2, *truth.shape))
    return np.hypot(truth + real, imaginary).astype(np.float32), truth, bvals, bvecs


def fractional_anisotropy(series, bvals, bvecs):
    """Of a tensor fitted to the logarithm of each voxel by least squares."""
    products = np.einsum("v,vi,vj->vij", -np.float64(bvals), bvecs, bvecs).reshape(-1, 9)
    logs = np.log(np.maximum(series, 1e-3)).reshape(len(series), -1)
    fit = np.linalg.pinv(np.column_stack([products, np.ones(len(bvals))])) @ logs
    values = np.linalg.eigvalsh(fit[:9].T.reshape(-1, 3, 3))
    return np.sqrt(1.5 * values.var(axis=1) / np.mean(values**2, axis=1)).reshape(series.shape[1:])


def lifetimes(seed, shape=(96, 96), bins=48, photons=3.0):
    """Textured cells with two lifetimes on a dim background, as counts and their expectation.

    ``photons`` is the mean of a bin. The third array labels the two kinds of cell 1 and 2.
    """
    random = np.random.default_rng(seed)
    cells = (smooth_field(random, shape, 5) > -0.5) * (1 + (smooth_field(random, shape, 6) > 0))
    brightness = np.where(cells, 1, 0.1) * np.exp(0.4 * smooth_field(random, shape, 1))
    lifetime = bins * np.choose(cells, [0.2, 0.12, 0.28])
    truth = brightness * np.exp(-np.arange(bins)[:, None, None] / lifetime) / lifetime
    truth *= photons / truth.mean()
    return random.poisson(truth).astype(np.uint16), truth, cells


def mean_arrival(series):
    """The centre of mass of each pixel's decay, in bins: the usual quick estimate of a lifetime."""
    return np.tensordot(np.arange(len(series)) + 0.5, series, 1) / (series.sum(axis=0) + 1e-9)


def multiplexed(seed, shape=(96, 96), channels=24):
    """Markers of five kinds of cell, in channels whose gains differ up to 100 times.

    Returns the noisy and the true series, and each channel's noise.
    """
    random = np.random.default_rng(seed)
    kinds = np.array([np.maximum(smooth_field(random, shape, 2), 0) for _ in range(5)])
    truth = 10 + 6 * np.tensordot(random.dirichlet([0.3] * 5, channels), kinds, 1)
    gains = 10 ** random.uniform(0, 2, (channels, 1, 1))
    noisy = gains * random.normal(truth, 1)
    return noisy.astype(np.float32), gains * truth, gains.ravel()


def block_design(seed, shape=(64, 64), frames=120, activation=0.03, noise=0.02):
    """Functional MRI of a still head: a few spots brighten in every other block of 10 frames.

    Returns the noisy series, the spots and the blocks. Both amounts are fractions of the signal.
    """
    random = np.random.default_rng(seed)
    anatomy = 1000 * (1 + 0.15 * np.tanh(2 * smooth_field(random, shape, 2)))
    spots, blocks = np.zeros(shape, bool), np.arange(frames) // 10 % 2 == 1
    for y, x in random.integers(4, np.array(shape) - 8, (3, 2)):
        spots[y : y + 5, x : x + 5] = True
    truth = anatomy * (1 + activation * spots * blocks[:, None, None])
    return random.normal(truth, 1000 * noise).astype(np.float32), spots, blocks
