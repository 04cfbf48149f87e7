"""Shrinking groups of similar patches in a transform domain.

A patch has 64 pixels: a square of side 8, or a cube of side 4. ``rows`` are its rows' offsets,
as a tuple: its length is then known when compiling, and only one of the two shapes is compiled.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel, subroutine
from .simd import LANES, aligned, load, load4, load8, maximum, splat, splat8, store, total, where

Rows = tuple[int, ...]
AREA = 64
# A measured or given correlation need not be one that any noise can have, and can then make a sum's
# or a difference's variance negative. Its gain would be unbounded, so it keeps this share.
_LEAST_SHARE = 0.02
_HALF_ROOT = np.float32(0.5**0.5)


@subroutine
def _transform(
    source: Buffer, corner: int, rows: Rows, basis: Buffer, target: Buffer, at: int
) -> None:
    """``basis`` holds what each sample adds: to a row's spectrum, or a face's and then along z."""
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
    """The noise after one level of butterflies. Patches that overlap share some of theirs."""
    centre, share = len(slots) // 2, np.float32(1 / span)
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
            least = mean * _LEAST_SHARE
            store(variances, at, maximum(mean + shared * share, least))
            store(variances, at + span * AREA, maximum(mean - shared * share, least))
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
    caution: float,
    sums: Buffer,
    weights: Buffer,
    kept: Buffer,
) -> None:
    """Add each group's estimate to ``sums``, and its weight to ``weights``.

    With an empty ``pilot``, coefficients under ``caution`` times the noise's variance are
    dropped. Otherwise the gain is pilot**2 / (pilot**2 + caution * variance). The difference of
    two candidates' ``lag_keys`` picks, through ``slots``, their coefficients' ``covariances``.
    ``own_rows`` are the rows of a patch that stands alone.
    """
    # A literal argument would compile each helper a second time.
    most, zero = groups.shape[1], int(np.int64(0))
    spectra, variances = aligned(most * AREA), aligned(most * AREA)
    guesses = aligned(most * AREA) if len(pilot) else spectra
    patch, keys = aligned(AREA), np.empty(most, np.int64)
    own_variance = slots[len(slots) // 2]
    for n in range(len(corners)):
        size = sizes[n]
        for k in range(size):
            corner, keys[k] = corners[n] + offsets[groups[n, k]], lag_keys[groups[n, k]]
            _transform(noisy, corner, rows, forward, spectra, k * AREA)
            if len(pilot):
                _transform(pilot, corner, rows, forward, guesses, k * AREA)
            for i in range(0, AREA, LANES):
                store(variances, k * AREA + i, load(covariances, own_variance + i))
        span = zero + 1
        while span < size:
            _butterflies(spectra, size, span)
            if len(pilot):
                _butterflies(guesses, size, span)
            _split_variances(variances, size, span, keys, slots, covariances)
            span *= 2
        # The group's mean is always kept, so the result does not depend on where zero lies.
        mean, left, share = spectra[0], splat(0), splat(0)
        guesses[0] = 1e18
        for i in range(0, size * AREA, LANES):
            signal, variance = load(guesses, i), load(variances, i)
            signal *= signal
            if len(pilot):
                gain = signal / (signal + variance * caution)
            else:
                gain = where(signal > variance * caution, splat(1), 0)
            store(spectra, i, load(spectra, i) * gain)
            left += gain * gain * variance
            share += gain
        spectra[0] = mean
        while span > 1:
            span //= 2
            _butterflies(spectra, size, span)
        weight = covariances[own_variance] / total(left)
        for k in range(size):
            corner = corners[n] + offsets[groups[n, k]]
            _transform(spectra, k * AREA, own_rows, backward, patch, zero)
            for i in range(0, AREA, LANES):
                store(patch, i, load(patch, i) * load(window, i))
            _add(sums, corner, rows, patch, weight)
            _add(weights, corner, rows, window, weight)
            if len(kept):
                _add(kept, corner, rows, window, weight * total(share) / np.float32(size * AREA))
