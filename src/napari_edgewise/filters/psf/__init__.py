"""Point-spread functions: simple shapes, a microscope's optics, and beads."""

from .microscope import microscope_psf
from .parameter import Psf, centred
from .shapes import defocus_psf, gaussian_psf

__all__ = ["Psf", "centred", "defocus_psf", "gaussian_psf", "microscope_psf"]
