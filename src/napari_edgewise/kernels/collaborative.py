"""Shrinking groups of similar patches in a transform domain (BM3D: Dabov et al., 2007).

A patch has 64 pixels: a square of side 8, or a cube of side 4. ``rows`` are its rows' offsets,
as a tuple: its length is then known when compiling, and only one of the two shapes is compiled.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel, subroutine
from .simd import LANES, aligned, load, load4, load8, maximum, splat, splat8, store, total, where

Rows = tuple[int, ...]
AREA = 64
# A measured or given correlation need not be positive definite, and can then make the variance of a
# sum or difference negative. The gain would be unbounded, so this fraction of the variance is kept.
_LEAST_FRACTION = 0.02
_HALF_ROOT = np.float32(0.5**0.5)


@subroutine
def _transform(
    source: Buffer, corner: int, rows: Rows, basis: Buffer, target: Buffer, at: int
) -> None:
    """A separable transform. ``basis`` is its matrix for a row, or for a cube's face and then z."""
    if len(rows) == 8:
        a = b = c = d = e = f = g = h = splat8(0)
        for x in range(8):
            wave, i = load8(basis, 8 * x), corner + x
            a += wave * source[np.uint64(i + rows[0])]
            b += wave * source[np.uint64(i + rows[1])]
            c += wave * source[np.uint64(i + rows[2])]
            d += wave * source[np.uint64(i + rows[3])]
            e += wave * source[np.uint64(i + rows[4])]
            f += wave * source[np.uint64(i + rows[5])]
            g += wave * source[np.uint64(i + rows[6])]
            h += wave * source[np.uint64(i + rows[7])]
        for u in range(8):
            upper = a * basis[u] + b * basis[8 + u] + c * basis[16 + u] + d * basis[24 + u]
            lower = e * basis[32 + u] + f * basis[40 + u] + g * basis[48 + u] + h * basis[56 + u]
            store(target, at + 8 * u, upper + lower)
    else:
        p = q = r = s = splat(0)
        for y in range(4):
            for x in range(4):
                face, i = load(basis, 64 * y + 16 * x), corner + x
                p += face * source[np.uint64(i + rows[y])]
                q += face * source[np.uint64(i + rows[4 + y])]
                r += face * source[np.uint64(i + rows[8 + y])]
                s += face * source[np.uint64(i + rows[12 + y])]
        for u in range(4):
            mixed = (
                p * basis[256 + u] + q * basis[260 + u] + r * basis[264 + u] + s * basis[268 + u]
            )
            store(target, at + 16 * u, mixed)


@helper
def _butterflies(values: Buffer, size: int, span: int) -> None:
    """One level of the Haar transform across a group. It is its own inverse."""
    for first in range(0, size * AREA, 2 * span * AREA):
        for k in range(0, AREA, LANES):
            a, b = load(values, first + k), load(values, first + k + span * AREA)
            store(values, first + k, (a + b) * _HALF_ROOT)
            store(values, first + k + span * AREA, (a - b) * _HALF_ROOT)


@helper
def _split_variances(
    variances: Buffer, size: int, span: int, keys: Indices, slots: Indices, covariances: Buffer
) -> None:
    """The noise variances after one Haar level, given the covariances of overlapping patches."""
    centre, scale = len(slots) // 2, np.float32(1 / span)
    for first in range(0, size, 2 * span):
        a = b = c = d = splat(0)
        for i in range(first, first + span):
            for j in range(first + span, first + 2 * span):
                at = slots[np.uint64(centre + keys[i] - keys[j])]
                a, b = a + load(covariances, at), b + load(covariances, at + LANES)
                c, d = c + load(covariances, at + 2 * LANES), d + load(covariances, at + 3 * LANES)
        at = first * AREA
        for shared in a, b, c, d:
            mean = (load(variances, at) + load(variances, at + span * AREA)) * 0.5
            least = mean * _LEAST_FRACTION
            store(variances, at, maximum(mean + shared * scale, least))
            store(variances, at + span * AREA, maximum(mean - shared * scale, least))
            at += LANES


@helper
def _add(target: Buffer, corner: int, rows: Rows, patch: Buffer, weight: float) -> None:
    if len(rows) == 8:
        for y in range(8):
            i = corner + rows[y]
            store(target, i, load8(target, i) + load8(patch, 8 * y) * weight)
    else:
        for y in range(16):
            i = corner + rows[y]
            store(target, i, load4(target, i) + load4(patch, 4 * y) * weight)


@kernel
def shrink_groups(
    noisy: Buffer,
    pilot: Buffer,
    corners: Indices,
    groups: Indices,
    sizes: Indices,
    offsets: Indices,
    rows: Rows,
    own_rows: Rows,
    forward: Buffer,
    backward: Buffer,
    window: Buffer,
    lag_keys: Indices,
    slots: Indices,
    covariances: Buffer,
    noise_factor: float,
    sums: Buffer,
    weights: Buffer,
    kept: Buffer,
) -> None:
    """Add each group's estimate to ``sums``, and its weight to ``weights``.

    With an empty ``pilot`` estimate, coefficients whose square is under ``noise_factor`` times
    their variance are dropped. Otherwise the gain is pilot**2 / (pilot**2 + noise_factor *
    variance). The difference of two candidates' ``lag_keys`` is an index into ``slots``, which
    says where in ``covariances`` theirs are. ``own_rows`` are the rows of a patch copied out.
    """
    # `zero` stands in for a literal 0, for which Numba would compile each helper a second time.
    most, zero = groups.shape[1], int(np.int64(0))
    spectra, variances = aligned(most * AREA), aligned(most * AREA)
    pilot_spectra = aligned(most * AREA) if len(pilot) else spectra
    patch, keys = aligned(AREA), np.empty(most, np.int64)
    own_variance = slots[len(slots) // 2]
    for n in range(len(corners)):
        size = sizes[n]
        for k in range(size):
            corner, keys[k] = corners[n] + offsets[groups[n, k]], lag_keys[groups[n, k]]
            _transform(noisy, corner, rows, forward, spectra, k * AREA)
            if len(pilot):
                _transform(pilot, corner, rows, forward, pilot_spectra, k * AREA)
            for i in range(0, AREA, LANES):
                store(variances, k * AREA + i, load(covariances, own_variance + i))
        span = zero + 1
        while span < size:
            _butterflies(spectra, size, span)
            if len(pilot):
                _butterflies(pilot_spectra, size, span)
            _split_variances(variances, size, span, keys, slots, covariances)
            span *= 2
        # The group's mean is always kept, so the result does not depend on where zero lies.
        mean, residual_variance, gains = spectra[0], splat(0), splat(0)
        pilot_spectra[0] = 1e18
        for i in range(0, size * AREA, LANES):
            signal, variance = load(pilot_spectra, i), load(variances, i)
            signal *= signal
            if len(pilot):
                gain = signal / (signal + variance * noise_factor)
            else:
                gain = where(signal > variance * noise_factor, splat(1), 0)
            store(spectra, i, load(spectra, i) * gain)
            residual_variance += gain * gain * variance
            gains += gain
        spectra[0] = mean
        while span > 1:
            span //= 2
            _butterflies(spectra, size, span)
        weight = covariances[own_variance] / total(residual_variance)
        for k in range(size):
            corner = corners[n] + offsets[groups[n, k]]
            _transform(spectra, k * AREA, own_rows, backward, patch, zero)
            for i in range(0, AREA, LANES):
                store(patch, i, load(patch, i) * load(window, i))
            _add(sums, corner, rows, patch, weight)
            _add(weights, corner, rows, window, weight)
            if len(kept):
                _add(kept, corner, rows, window, weight * total(gains) / np.float32(size * AREA))
