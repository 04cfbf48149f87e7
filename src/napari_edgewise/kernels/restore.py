"""The smoothness terms of Kuan restoration, and the step of its iterative solver.

A pixel's "support" is the set of neighbours that it may be averaged with: itself, and those of its
``offsets`` whose ``guide`` differs from its own by at most its ``limit``.
"""

from .jit import Buffer, Indices, kernel
from .simd import LANES, absolute, load, maximum, splat, store, where


@kernel
def support_moments(
    rows: Indices,
    width: int,
    guide: Buffer,
    limit: Buffer,
    offsets: Indices,
    source: Buffer,
    counts: Buffer,
    means: Buffer,
    variances: Buffer,
) -> None:
    """The size of each pixel's support, and the mean and variance of ``source`` over it."""
    for row in rows:
        for i in range(row, row + width, LANES):
            level, near, centre = load(guide, i), load(limit, i), load(source, i)
            count, first, second = splat(1), splat(0), splat(0)
            for k in range(len(offsets)):
                kept = absolute(load(guide, i + offsets[k]) - level) <= near
                difference = where(kept, load(source, i + offsets[k]) - centre, 0)
                count += where(kept, splat(1), 0)
                first += difference
                second += difference * difference
            first = first / count
            store(counts, i, count)
            store(means, i, centre + first)
            store(variances, i, maximum(second / count - first * first, 0))


@kernel
def support_gather(
    rows: Indices,
    width: int,
    guide: Buffer,
    limit: Buffer,
    offsets: Indices,
    source: Buffer,
    factor: Buffer,
    target: Buffer,
) -> None:
    """``factor`` times the sum over each pixel's support."""
    for row in rows:
        for i in range(row, row + width, LANES):
            level, near, result = load(guide, i), load(limit, i), load(source, i)
            for k in range(len(offsets)):
                j = i + offsets[k]
                result += where(absolute(load(guide, j) - level) <= near, load(source, j), 0)
            store(target, i, result * load(factor, i))


@kernel
def support_scatter(
    rows: Indices,
    width: int,
    guide: Buffer,
    limit: Buffer,
    offsets: Indices,
    source: Buffer,
    target: Buffer,
) -> None:
    """The transpose of gathering: the sum over the pixels whose support holds this one."""
    for row in rows:
        for i in range(row, row + width, LANES):
            level, result = load(guide, i), load(source, i)
            for k in range(len(offsets)):
                j = i + offsets[k]
                kept = absolute(load(guide, j) - level) <= load(limit, j)
                result += where(kept, load(source, j), 0)
            store(target, i, result)


@kernel
def conduct(
    rows: Indices,
    width: int,
    conductance: Buffer,
    strides: Indices,
    scales: Buffer,
    source: Buffer,
    target: Buffer,
) -> None:
    """The sum of the adjacent pixels, each times the mean conductance between the two."""
    for row in rows:
        for i in range(row, row + width, LANES):
            own, result = load(conductance, i), splat(0)
            for axis in range(len(strides)):
                ahead, behind = i + strides[axis], i - strides[axis]
                both = (own + load(conductance, ahead)) * load(source, ahead)
                both += (own + load(conductance, behind)) * load(source, behind)
                result += both * (scales[axis] * scales[axis] / 2)
            store(target, i, result)


@kernel
def chebyshev_step(
    rows: Indices,
    width: int,
    estimate: Buffer,
    velocity: Buffer,
    forces: Buffer,
    coupling: Buffer,
    diagonal: Buffer,
    constant: Buffer,
    step_sizes: Buffer,
    momentum: float,
    rate: float,
) -> None:
    """One step of Chebyshev iteration, in place: a descent along the residual, with momentum.

    ``step_sizes`` scales each pixel's step, and ``momentum`` is the fraction of the last step kept.
    """
    for row in rows:
        for i in range(row, row + width, LANES):
            value = load(estimate, i)
            residual = load(forces, i) + load(coupling, i) - load(diagonal, i) * value
            push = (residual - load(constant, i)) * load(step_sizes, i)
            move = load(velocity, i) * momentum + push * rate
            store(velocity, i, move)
            store(estimate, i, value + move)
