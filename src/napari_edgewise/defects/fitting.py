"""Robust statistics and weighted least squares, on many small windows at once."""

import numpy as np

from ..engine.unmeasured import Mask
from ..noise.statistics import Floats

# Added to the diagonal, so that a window with too few valid pixels still has a solution.
RIDGE = 1e-6


def polynomials(height: int, width: int, degree: int) -> Floats:
    """The (pixel, term) design matrix of a polynomial surface."""
    y, x = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    powers = [(i, total - i) for total in range(degree + 1) for i in range(total + 1)]
    return np.array([(y**i * x**j).ravel() for i, j in powers]).T


def product(rows: Floats, matrix: Floats) -> Floats:
    """``rows @ matrix``, a row at a time.

    One large product would start BLAS threads, which keep spinning and slow the filter's own.
    """
    return (rows[..., None, :] @ matrix)[..., 0, :]


def normal_equations(design: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each window's matrix and right-hand side. ``values`` and ``weights`` are (window, pixel)."""
    terms = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    matrices = product(weights, products).reshape(-1, terms, terms) + RIDGE * np.eye(terms)
    return matrices, product(weights * values, design)[..., None]


def fitted(design: Floats, values: Floats, weights: Floats, penalty: Floats | float = 0) -> Floats:
    """Each window's least-squares fit. ``penalty`` is a ridge penalty for each (window, term)."""
    matrices, columns = normal_equations(design, values, weights)
    np.einsum("wii->wi", matrices)[...] += penalty
    return product(np.linalg.solve(matrices, columns)[..., 0], design.T)


def valid_median(values: Floats, valid: Mask) -> Floats:
    """The median of the valid values along the last axis, which is kept; NaN if there are none."""
    ordered, count = np.sort(np.where(valid, values, np.nan)), valid.sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(count - i, 0) // 2, -1) for i in (1, 0))
    return (low + high) / 2
