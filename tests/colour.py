"""Simulated colour cameras and multichannel microscopes."""

import numpy as np
from scipy import ndimage

_TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4


def slide(seed, shape=(128, 128)):
    """Two textured stains in transmitted light, as (y, x, colour)."""
    random = np.random.default_rng(seed)
    fields = [ndimage.gaussian_filter(random.normal(size=shape), width) for width in (4, 2, 1)]
    nuclei, tissue, texture = (field / field.std() for field in fields)
    stains = np.stack([ndimage.gaussian_filter(1.0 * (nuclei > 0.7), 1), 0.5 + 0.15 * tissue], -1)
    density = stains * (1 + 0.12 * texture[..., None]) @ [[0.65, 0.7, 0.29], [0.07, 0.99, 0.11]]
    return 220 * np.exp(-density)


def demosaiced(rgb, bilinear=False):
    """What a Bayer camera makes of an image. Unless ``bilinear``, green guides red and blue."""
    y, x = np.indices(rgb.shape[:2]) % 2
    sites = [(y == 0) & (x == 0), y != x, (y == 1) & (x == 1)]
    green = ndimage.convolve(rgb[..., 1] * sites[1], _CROSS, mode="mirror")
    guide = 0 if bilinear else green
    red, blue = (
        ndimage.convolve((rgb[..., c] - guide) * sites[c], _TENT, mode="mirror") + guide
        for c in (0, 2)
    )
    return np.stack([red, green, blue], -1)


def colocalised(seed, shape=(128, 128)):
    """Photon counts of three fluorescence channels that show much the same structure."""
    random = np.random.default_rng(seed)
    width = random.uniform(0.7, 2.5)
    fields = ndimage.gaussian_filter(random.normal(size=(4, *shape)), (0, width, width))
    fields /= fields.std()
    level = 10 ** random.uniform(0, 2.5) * random.uniform(0.4, 1, (3, 1, 1))
    return np.moveaxis(random.poisson(level * np.exp(0.5 * fields[0] + 0.1 * fields[1:])), 0, -1)
