"""The leading eigenvalues and eigenvectors of `LANES` small symmetric matrices at once.

Each lane of a vector belongs to another matrix, so element ``i`` of an array starts at
``i * LANES``. The method is the textbook one for a few eigenpairs: Householder reduction to
tridiagonal form, bisection on Sturm counts, and inverse iteration. No step branches on the data.
"""

import numpy as np

from .jit import Buffer, helper, subroutine
from .simd import LANES, Vector, absolute, load, maximum, splat, sqrt, store, where

# The Gram matrix is summed in blocks of this many rows and columns, which stay in registers.
BLOCK = 4
# `gram` takes this many vectors at a time, so that they stay in the cache.
_CHUNK = 32
# Each round of `eigenvalue` cuts the interval to a quarter, so 12 give the 24 bits of a float32.
_ROUNDS = 12
_INVERSE_ITERATIONS = 2
# EPSILON is the relative precision of a float32. _TINY keeps a divisor from being 0.
EPSILON, _TINY = 1.2e-7, 1e-30


@helper
def dot(first: Buffer, i: int, second: Buffer, j: int, count: int) -> Vector:
    """The dot product of ``count`` elements, starting at ``first[i]`` and at ``second[j]``."""
    total = splat(0)
    for k in range(count):
        total += load(first, (i + k) * LANES) * load(second, (j + k) * LANES)
    return total


@helper
def subtract(target: Buffer, i: int, source: Buffer, j: int, count: int, factor: Vector) -> None:
    """In each lane, ``target[i : i + count] -= factor * source[j : j + count]``."""
    for k in range(count):
        at = (i + k) * LANES
        store(target, at, load(target, at) - factor * load(source, (j + k) * LANES))


@helper
def _four(array: Buffer, i: int) -> tuple[Vector, Vector, Vector, Vector]:
    at = i * LANES
    a, b = load(array, at), load(array, at + LANES)
    return a, b, load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@helper
def _plus(sums: Vector, factor: Vector, terms: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = sums[0] + factor * terms[0], sums[1] + factor * terms[1]
    return a, b, sums[2] + factor * terms[2], sums[3] + factor * terms[3]


@helper
def _store_four(array: Buffer, i: int, values: Vector) -> None:
    for k in range(BLOCK):
        store(array, (i + k) * LANES, values[k])


@subroutine
def gram(vectors: Buffer, count: int, size: int, matrix: Buffer) -> Vector:
    """Sum the outer products of ``count`` vectors, whose ``size`` is a multiple of `BLOCK`.

    Only the upper triangle is filled. It is divided by its trace, which is returned.
    """
    for i in range(size * size):
        store(matrix, i * LANES, splat(0))
    for first in range(0, count, _CHUNK):
        for row in range(0, size, BLOCK):
            for column in range(row, size, BLOCK):
                at = row * size + column
                a, b = _four(matrix, at), _four(matrix, at + size)
                c, d = _four(matrix, at + 2 * size), _four(matrix, at + 3 * size)
                for n in range(first, min(first + _CHUNK, count)):
                    left, right = _four(vectors, n * size + row), _four(vectors, n * size + column)
                    a, b = _plus(a, left[0], right), _plus(b, left[1], right)
                    c, d = _plus(c, left[2], right), _plus(d, left[3], right)
                _store_four(matrix, at, a)
                _store_four(matrix, at + size, b)
                _store_four(matrix, at + 2 * size, c)
                _store_four(matrix, at + 3 * size, d)
    trace = splat(0)
    for i in range(size):
        trace += load(matrix, i * (size + 1) * LANES)
    scale = 1 / maximum(trace, _TINY)
    for i in range(size * size):
        store(matrix, i * LANES, load(matrix, i * LANES) * scale)
    return trace


@subroutine
def tridiagonalise(matrix: Buffer, size: int, diagonal: Buffer, beside: Buffer, w: Buffer) -> None:
    """Fill ``diagonal``, and ``beside`` with the elements to its right. ``w`` is scratch space.

    Row ``k`` of the matrix is left holding the vector v of the ``k``-th reflection, I - v v'.
    """
    for k in range(size):
        store(diagonal, k * LANES, load(matrix, k * (size + 1) * LANES))
        store(beside, k * LANES, splat(0))
        v, rest = k * size, size - k - 1
        if rest == 0:
            break
        head = load(matrix, (v + k + 1) * LANES)
        norm = sqrt(dot(matrix, v + k + 1, matrix, v + k + 1, rest))
        signed = where(head > 0, 0 - norm, norm)
        store(beside, k * LANES, signed)
        store(matrix, (v + k + 1) * LANES, head - signed)
        square = norm * (norm + absolute(head))
        scale = where(square > _TINY, 1 / sqrt(square), 0)
        for i in range(k + 1, size):
            store(matrix, (v + i) * LANES, load(matrix, (v + i) * LANES) * scale)
            store(w, i * LANES, splat(0))
        for i in range(k + 1, size):  # w = A v, from the upper triangle alone
            own = load(matrix, (v + i) * LANES)
            total = load(w, i * LANES) + load(matrix, i * (size + 1) * LANES) * own
            for j in range(i + 1, size):
                element = load(matrix, (i * size + j) * LANES)
                total += element * load(matrix, (v + j) * LANES)
                store(w, j * LANES, load(w, j * LANES) + element * own)
            store(w, i * LANES, total)
        subtract(w, k + 1, matrix, v + k + 1, rest, dot(w, k + 1, matrix, v + k + 1, rest) * 0.5)
        for i in range(k + 1, size):  # A -= v w' + w v'
            own_v, own_w = load(matrix, (v + i) * LANES), load(w, i * LANES)
            for j in range(i, size):
                at = (i * size + j) * LANES
                change = own_v * load(w, j * LANES) + own_w * load(matrix, (v + j) * LANES)
                store(matrix, at, load(matrix, at) - change)


@subroutine
def eigenvalue(diagonal: Buffer, beside: Buffer, size: int, index: int, high: Vector) -> Vector:
    """The eigenvalue that has ``index`` larger ones, and lies between 0 and ``high``.

    As many eigenvalues lie above x as the matrix minus x has positive pivots. Three values of x
    are tried at once, as each division would otherwise wait for the one before.
    """
    low, width = splat(0), high
    for _ in range(_ROUNDS):
        width *= 0.25
        x, y, z = low + width, low + width * 2, low + width * 3
        p = q = r = splat(1)
        square = above_x = above_y = above_z = splat(0)
        for i in range(size):
            own = load(diagonal, i * LANES)
            p, q, r = own - x - square / p, own - y - square / q, own - z - square / r
            above_x = where(p >= 0, above_x + 1, above_x)
            above_y = where(q >= 0, above_y + 1, above_y)
            above_z = where(r >= 0, above_z + 1, above_z)
            square = load(beside, i * LANES) * load(beside, i * LANES) + _TINY
        low = where(above_z > index, z, where(above_y > index, y, where(above_x > index, x, low)))
    return low + width * 0.5


@subroutine
def eigenvector(
    diagonal: Buffer,
    beside: Buffer,
    size: int,
    value: Vector,
    vectors: Buffer,
    index: int,
    pivots: Buffer,
) -> None:
    """Write the tridiagonal matrix's eigenvector for ``value`` as row ``index`` of ``vectors``.

    It is made orthogonal to the rows before it, whose eigenvalues may be nearly the same.
    """
    own, least = index * size, value * EPSILON + _TINY
    coupling = splat(0)
    for i in range(size):
        pivot = load(diagonal, i * LANES) - value - coupling
        pivot = where(absolute(pivot) > least, pivot, least)
        store(pivots, i * LANES, 1 / pivot)
        coupling = load(beside, i * LANES) * load(beside, i * LANES) / pivot
        # Any start will do that has no pattern, and differs from one eigenvector to the next.
        store(vectors, (own + i) * LANES, splat(np.float32((own + i + 1) ** 2 % 61) - 30.5))
    for _ in range(_INVERSE_ITERATIONS):
        carried = splat(0)
        for i in range(size):
            x = (load(vectors, (own + i) * LANES) * least - carried) * load(pivots, i * LANES)
            store(vectors, (own + i) * LANES, x)
            carried = x * load(beside, i * LANES)
        x = splat(0)
        for i in range(size - 1, -1, -1):
            ratio = load(beside, i * LANES) * load(pivots, i * LANES)
            x = load(vectors, (own + i) * LANES) - ratio * x
            store(vectors, (own + i) * LANES, x)
        for other in range(0, own, size):
            subtract(vectors, own, vectors, other, size, dot(vectors, own, vectors, other, size))
        scale = 1 / sqrt(dot(vectors, own, vectors, own, size) + _TINY)
        for i in range(own, own + size):
            store(vectors, i * LANES, load(vectors, i * LANES) * scale)


@subroutine
def reflect_back(matrix: Buffer, size: int, vectors: Buffer, count: int) -> None:
    """Turn ``count`` eigenvectors of the tridiagonal matrix into those of the original one."""
    for k in range(size - 2, -1, -1):
        v, rest = k * size + k + 1, size - k - 1
        for own in range(k + 1, count * size, size):
            subtract(vectors, own, matrix, v, rest, dot(vectors, own, matrix, v, rest))
