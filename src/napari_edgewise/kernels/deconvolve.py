"""The roughness of an image along lines through each pixel, and a step that lowers it.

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
            bend = ahead + behind
            store(target, i, bend * bend + (ahead * ahead + behind * behind) * slope * 0.5)


@kernel
def raise_to(values: Buffer, power: float) -> None:
    """In place, for positive values. It is several times as quick as NumPy."""
    whole = len(values) // LANES * LANES
    for i in range(0, whole, LANES):
        store(values, i, exp2(log2(load(values, i)) * power))
    for i in range(whole, len(values)):
        values[i] **= power


@kernel
def add_stiffness(
    rows: Indices, width: int, weights: Buffer, line: int, slope: float, target: Buffer
) -> None:
    """Add a bound on the curvature of one line's weighted roughness: its absolute row sums."""
    for row in rows:
        for i in range(row, row + width, LANES):
            near = load(weights, i - line) + load(weights, i) * 2 + load(weights, i + line)
            store(target, i, load(target, i) + near * 4 + near * slope)


@kernel
def descend(
    rows: Indices,
    width: int,
    probe: Buffer,
    forces: Buffer,
    weights: Buffer,
    lines: Indices,
    slope: float,
    mobility: Buffer,
    floor: Buffer,
    inertia: float,
    estimate: Buffer,
    next_probe: Buffer,
) -> None:
    """One of Nesterov's steps from ``probe``, which moves ``estimate`` but not under ``floor``.

    ``forces`` is the pull of the data. ``weights`` holds a buffer for each line, end to end.
    """
    size = len(probe)
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, pull = load(probe, i), load(forces, i)
            for k in range(len(lines)):
                line, j = lines[k], i + k * size
                own, front, back = (
                    load(weights, j),
                    load(weights, j + line),
                    load(weights, j - line),
                )
                ahead, behind = load(probe, i + line) - centre, load(probe, i - line) - centre
                pull += ((own + front) * ahead + (own + back) * behind) * slope * 0.5
                pull += own * (ahead + behind) * 2
                pull -= front * (load(probe, i + 2 * line) - centre - ahead * 2)
                pull -= back * (load(probe, i - 2 * line) - centre - behind * 2)
            moved = maximum(centre + pull * load(mobility, i), load(floor, i))
            store(next_probe, i, moved + (moved - load(estimate, i)) * inertia)
            store(estimate, i, moved)
