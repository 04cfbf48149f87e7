"""Approximations of a PSF that are quicker to apply."""

from functools import reduce

import numpy as np

from .convolution import Kernel

# A PSF counts as symmetric if it is within this fraction of that. It is then quicker to apply.
_NEARLY_SYMMETRIC = 0.02
# A separable blur can stand in for a PSF if its relative error is under _NEARLY_SEPARABLE and its
# sum is over _LEAST_SUM. Otherwise the corrections between rounds would overshoot.
_NEARLY_SEPARABLE, _LEAST_SUM = 0.12, 0.7
# It is cut where it falls under this fraction of its peak.
_FAINT = 0.015
# Rounds of alternating least squares, which settles in two or three.
_ROUNDS = 4


def _distance(other: Kernel, psf: Kernel) -> float:
    return float(np.linalg.norm(other - psf) / np.linalg.norm(psf))


def symmetrised(psf: Kernel) -> Kernel:
    for axis in range(psf.ndim):
        psf = (psf + np.flip(psf, axis)) / 2
    return psf


def symmetrised_if_close(psf: Kernel) -> Kernel:
    """The PSF, made symmetric if it nearly is, as a model of even size or a good bead is."""
    if all(np.array_equal(psf, np.flip(psf, axis)) for axis in range(3)):
        return psf
    even = symmetrised(psf)
    return even if _distance(even, psf) < _NEARLY_SYMMETRIC else psf


def separable_core(psf: Kernel) -> Kernel:
    """A separable blur that is close to the PSF's core, or else the PSF itself."""
    even, taps = symmetrised(psf), [np.ones(side) for side in psf.shape]
    for axis in [0, 1, 2] * _ROUNDS:
        first, second = taps[:axis] + taps[axis + 1 :]
        taps[axis] = np.moveaxis(even, axis, 0) @ second @ first
        taps[axis] /= np.linalg.norm(taps[axis])
    near = reduce(np.multiply.outer, taps)
    near = near * np.sum(near * even)
    if np.allclose(near, psf, 0, 1e-9 * psf.max()) or _distance(near, psf) > _NEARLY_SEPARABLE:
        return psf
    starts = [int(np.argmax(along > _FAINT * along.max())) for along in taps]
    near = near[tuple(slice(at, side - at) for at, side in zip(starts, psf.shape, strict=True))]
    return near if near.sum() > _LEAST_SUM else psf
