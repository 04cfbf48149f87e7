"""Sharp scenes for deblur.py. They share no code with those in training/."""

import numpy as np
from scipy import ndimage
from skimage import draw

SIDE = 192
VOLUME = 32, 96, 96


def filaments(rng):
    image = np.zeros((SIDE, SIDE))
    for _ in range(20):
        image[draw.bezier_curve(*rng.integers(0, SIDE, 6), 1, image.shape)] += rng.uniform(0.3, 1)
    return ndimage.gaussian_filter(image, 0.7) + 0.02


def nuclei(rng):
    image = np.zeros((SIDE, SIDE))
    for _ in range(16):
        place, radii = rng.uniform(0, SIDE, 2), rng.uniform(6, 18, 2)
        image[draw.ellipse(*place, *radii, image.shape, rng.uniform(0, 3))] = rng.uniform(0.3, 1)
    texture = 1 + 0.8 * ndimage.gaussian_filter(rng.normal(size=image.shape), 1.5)
    return ndimage.gaussian_filter(image * texture, 0.5) + 0.05


def points(rng, count=50):
    image = np.zeros((SIDE, SIDE))
    image[tuple(rng.integers(8, SIDE - 8, (2, count)))] = rng.uniform(0.3, 1, count)
    return image


def middle(image, shape=(SIDE, SIDE)):
    starts = np.maximum(np.subtract(image.shape, shape), 0) // 2
    return image[tuple(map(slice, starts, starts + shape))].astype(float)


def filaments_in_volume(rng):
    volume, along = np.zeros(VOLUME), np.linspace(0, 1, 400)[:, None]
    for _ in range(25):
        start, bend, end = rng.uniform(0, np.subtract(VOLUME, 1), (3, 3))
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
        volume[tuple(curve.round().astype(int).T)] = rng.uniform(0.3, 1)
    return ndimage.gaussian_filter(volume, 0.7) + 0.005


def nuclei_in_volume(rng):
    volume, places = np.zeros(VOLUME), np.moveaxis(np.indices(VOLUME), 0, -1)
    for _ in range(12):
        distances = np.linalg.norm((places - rng.uniform(0, VOLUME)) * [2.5, 1, 1], axis=-1)
        volume[distances < rng.uniform(8, 18)] = rng.uniform(0.3, 1)
    texture = 1 + 2 * ndimage.gaussian_filter(rng.normal(size=VOLUME), 1.5)
    return ndimage.gaussian_filter(volume * texture, 0.5) + 0.05


def spots_in_volume(rng):
    volume = np.zeros(VOLUME)
    volume[tuple(rng.integers(4, np.subtract(VOLUME, 4), (60, 3)).T)] = rng.uniform(0.3, 1, 60)
    return ndimage.gaussian_filter(volume, 1) + 0.0006
