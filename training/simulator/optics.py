"""Random point spread functions."""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

import napari_edgewise as ew

from .scenes import Plane, between

# A microscope's PSF is slow to compute, so examples share this many.
_MICROSCOPES = 80


@lru_cache(_MICROSCOPES)
def _microscope(number: int) -> Plane:
    random = np.random.default_rng(number)
    na = random.uniform(0.7, 1.45)
    # Pixels of 0.25 wavelengths over the aperture just hold all the detail.
    pixel = 0.52 / na * between(random, 0.075, 0.36)
    modality = "widefield" if random.random() < 0.65 else "confocal"
    return ew.microscope_psf(na=na, wavelength=0.52, spacing=(pixel, pixel), modality=modality)


def _skewed(random: Generator) -> Plane:
    """A few overlapping Gaussians, as of a shaken camera or a lens with aberrations."""
    places, psf = np.indices((15, 15)).T - 7.0, 0
    for _ in range(random.integers(1, 4)):
        turn = np.linalg.qr(random.normal(size=(2, 2)))[0]
        along = (places - random.normal(0, 0.7, 2)) @ turn / random.uniform(0.5, 2.6, 2)
        psf = psf + random.random() * np.exp(-0.5 * np.sum(along**2, -1))
    return psf


def random_psf(random: Generator) -> Plane:
    kind = random.random()
    if kind < 0.42:
        return _microscope(random.integers(_MICROSCOPES))
    if kind > 0.94:
        return _skewed(random)
    if kind > 0.89:
        return ew.defocus_psf(between(random, 1.5, 7))
    width = between(random, 1, 3) if random.random() < 0.75 else between(random, 0.2, 5.4)
    return ew.gaussian_psf(tuple(width * random.lognormal(0, 0.25 * (random.random() < 0.15), 2)))
