"""Random point spread functions."""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

import napari_edgewise as ew

from .scenes import Plane, between

# A microscope's PSF is slow to compute, so examples share this many.
_MICROSCOPES = 80


@lru_cache(2 * _MICROSCOPES)
def _microscope(number: int, ndim: int) -> tuple[Plane, float]:
    """Its PSF, and the distance between planes in pixels."""
    random = np.random.default_rng(number)
    na, step = random.uniform(0.7, 1.45), between(random, 1.5, 7)
    # Pixels of 0.25 wavelengths over the aperture just hold all the detail.
    pixel = 0.52 / na * between(random, 0.075 if ndim == 2 else 0.11, 0.36)
    psf = ew.microscope_psf(
        na=na, wavelength=0.52, spacing=(step * pixel, pixel, pixel)[-ndim:],
        modality="widefield" if random.random() < 0.65 else "confocal",
        shape=(31, 141, 141) if ndim == 3 and random.random() < 0.3 else None,
    )  # fmt: skip
    return psf, step


def _skewed(random: Generator, ndim: int) -> Plane:
    """A few overlapping Gaussians, as of a shaken camera or a lens with aberrations."""
    places, psf = np.indices((15,) * ndim).T - 7.0, 0
    for _ in range(random.integers(1, 4)):
        turn = np.linalg.qr(random.normal(size=(ndim, ndim)))[0]
        along = (places - random.normal(0, 0.7, ndim)) @ turn / random.uniform(0.5, 2.6, ndim)
        psf = psf + random.random() * np.exp(-0.5 * np.sum(along**2, -1))
    return psf


def random_psf(random: Generator, ndim: int) -> tuple[Plane, float]:
    """A PSF, and the distance between planes in pixels."""
    kind, step = random.random(), between(random, 1, 5) if random.random() < 0.6 else 1
    if kind < (0.42 if ndim == 2 else 0.58):
        return _microscope(random.integers(_MICROSCOPES), ndim)
    if kind > 0.94:
        return _skewed(random, ndim), step
    if kind > 0.89 and ndim == 2:
        return ew.defocus_psf(between(random, 1.5, 7)), step
    widths = (
        between(random, 1, 3) if random.random() < 0.75 else between(random, 0.2, 8 - ndim * 1.3)
    )
    widths *= random.lognormal(0, 0.25 * (random.random() < 0.15), ndim)
    widths[: ndim - 2] *= between(random, 0.3, 2)
    return ew.gaussian_psf(tuple(widths)), step
