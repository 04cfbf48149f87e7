"""One pass of maximum-entropy smoothing."""

from .jit import Buffer, Indices, kernel
from .simd import LANES, exp2, load, splat, store


@kernel
def bilateral(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    offsets: Indices,
    closeness: Buffer,
    beta: float,
) -> None:
    """The weight of a neighbour is 2**(closeness - beta * difference**2)."""
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, weights, shift = load(source, i), splat(1), splat(0)
            for k in range(len(offsets)):
                difference = load(source, i + offsets[k]) - centre
                weight = exp2(closeness[k] - difference * difference * beta)
                weights += weight
                shift += weight * difference
            store(target, i, centre + shift / weights)
