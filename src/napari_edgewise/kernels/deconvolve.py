"""Deconvolution's regulariser, which is roughness along lines through a pixel, and its solver.

Along one line, the roughness is the squared second difference, plus ``slope`` times the mean of
the two squared first differences. A line is given by the offset of the next pixel on it.
"""

from .jit import Buffer, Indices, kernel
from .simd import LANES, exp2, load, log2, maximum, store


@kernel
def roughness(
    rows: Indices, width: int, source: Buffer, line: int, slope: float, target: Buffer
) -> None:
    for row in rows:
        for i in range(row, row + width, LANES):
            centre = load(source, i)
            ahead, behind = load(source, i + line) - centre, load(source, i - line) - centre
            second_difference = ahead + behind
            store(
                target,
                i,
                second_difference * second_difference
                + (ahead * ahead + behind * behind) * slope * 0.5,
            )


@kernel
def raise_to(values: Buffer, power: float) -> None:
    """Raise positive values to a power in place, several times as quickly as NumPy."""
    whole = len(values) // LANES * LANES
    for i in range(0, whole, LANES):
        store(values, i, exp2(log2(load(values, i)) * power))
    for i in range(whole, len(values)):
        values[i] **= power


@kernel
def add_stiffness(
    rows: Indices, width: int, weights: Buffer, line: int, slope: float, target: Buffer
) -> None:
    """Add the absolute row sums of one line's Hessian, which bound a stable step's size."""
    for row in rows:
        for i in range(row, row + width, LANES):
            near = load(weights, i - line) + load(weights, i) * 2 + load(weights, i + line)
            store(target, i, load(target, i) + near * 4 + near * slope)


@kernel
def descend(
    rows: Indices,
    width: int,
    extrapolated: Buffer,
    data_term: Buffer,
    weights: Buffer,
    lines: Indices,
    slope: float,
    step_sizes: Buffer,
    floor: Buffer,
    momentum: float,
    estimate: Buffer,
    next_extrapolated: Buffer,
) -> None:
    """A step of Nesterov's accelerated gradient descent, projected onto values above ``floor``.

    It starts from the ``extrapolated`` estimate. ``data_term`` is the negative gradient of the
    data term there. ``weights`` holds a buffer for each line, end to end.
    """
    size = len(extrapolated)
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, descent = load(extrapolated, i), load(data_term, i)
            for k in range(len(lines)):
                line, j = lines[k], i + k * size
                own, front, back = (
                    load(weights, j),
                    load(weights, j + line),
                    load(weights, j - line),
                )
                ahead, behind = (
                    load(extrapolated, i + line) - centre,
                    load(extrapolated, i - line) - centre,
                )
                descent += ((own + front) * ahead + (own + back) * behind) * slope * 0.5
                descent += own * (ahead + behind) * 2
                descent -= front * (load(extrapolated, i + 2 * line) - centre - ahead * 2)
                descent -= back * (load(extrapolated, i - 2 * line) - centre - behind * 2)
            moved = maximum(centre + descent * load(step_sizes, i), load(floor, i))
            store(next_extrapolated, i, moved + (moved - load(estimate, i)) * momentum)
            store(estimate, i, moved)
