"""Saint-Marc, Perona-Malik and total variation.

``strides`` lists the filtered axes, and ``scales`` their inverse spacings.
"""

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, exp2, load, maximum, minimum, splat, sqrt, store

_LOG2_E = 1.4426950408889634


@kernel
def saint_marc_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    gradient: Buffer,
    offsets: Indices,
    closeness: Buffer,
    k: float,
) -> None:
    rate = splat(_LOG2_E / (2 * k * k))
    for row in rows:
        for i in range(row, row + width, LANES):
            # Weights are taken relative to the largest, or all would vanish on a steep slope.
            flattest = load(gradient, i)
            for offset in offsets:
                flattest = minimum(flattest, load(gradient, i + offset))
            centre, weights, shift = load(source, i), splat(0), splat(0)
            for n in range(len(offsets)):
                slope = load(gradient, i + offsets[n])
                weight = exp2((flattest - slope) * (flattest + slope) * rate) * closeness[n]
                weights += weight
                shift += weight * (load(source, i + offsets[n]) - centre)
            store(target, i, centre + shift / weights)


@helper
def _flux(difference: Vector, rate: Vector, exponential: bool) -> Vector:
    squared = difference * difference * rate
    if exponential:
        return difference * exp2(squared * -_LOG2_E)
    return difference / (squared + 1)


@kernel
def perona_malik_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    strides: Indices,
    rates: Buffer,
    steps: Buffer,
    exponential: bool,
) -> None:
    """Per axis, ``rates`` is 1 / (k * spacing)**2 and ``steps`` is step / spacing**2."""
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, shift = load(source, i), splat(0)
            for axis in range(len(strides)):
                rate = splat(rates[axis])
                ahead = _flux(load(source, i + strides[axis]) - centre, rate, exponential)
                behind = _flux(load(source, i - strides[axis]) - centre, rate, exponential)
                shift += (ahead + behind) * steps[axis]
            store(target, i, centre + shift)


@kernel
def rof_dual_step(
    rows: Indices,
    width: int,
    leading: Buffer,
    duals: Buffer,
    strides: Indices,
    steps: Buffer,
    weight: float,
) -> None:
    """Ascend the dual field, one buffer per axis end to end, and project it on the ball."""
    size = len(leading)
    for row in rows:
        for i in range(row, row + width, LANES):
            centre = load(leading, i)
            y = load(duals, i) + (load(leading, i + strides[0]) - centre) * steps[0]
            x = load(duals, size + i) + (load(leading, i + strides[1]) - centre) * steps[1]
            z = splat(0)
            if len(strides) == 3:
                z = load(duals, 2 * size + i) + (load(leading, i + strides[2]) - centre) * steps[2]
            shrink = weight / maximum(sqrt(x * x + y * y + z * z), weight)
            store(duals, i, y * shrink)
            store(duals, size + i, x * shrink)
            if len(strides) == 3:
                store(duals, 2 * size + i, z * shrink)


@kernel
def rof_primal_step(
    rows: Indices,
    width: int,
    observed: Buffer,
    estimate: Buffer,
    leading: Buffer,
    duals: Buffer,
    strides: Indices,
    scales: Buffer,
    rate: float,
    momentum: float,
) -> None:
    size = len(leading)
    for row in rows:
        for i in range(row, row + width, LANES):
            previous = load(estimate, i)
            pull = load(observed, i) - previous
            for axis in range(len(strides)):
                here = axis * size + i
                pull += (load(duals, here) - load(duals, here - strides[axis])) * scales[axis]
            move = pull * rate
            store(estimate, i, previous + move)
            store(leading, i, previous + move + move * momentum)


@kernel
def inverse_variation(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    strides: Indices,
    scales: Buffer,
    softness: float,
) -> None:
    """One over the local variation of Chan, Osher and Shen."""
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, squared = load(source, i), splat(softness * softness)
            for axis in range(len(strides)):
                ahead = (load(source, i + strides[axis]) - centre) * scales[axis]
                behind = (load(source, i - strides[axis]) - centre) * scales[axis]
                squared += ahead * ahead + behind * behind
            store(target, i, 1 / sqrt(squared))


@kernel
def digital_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    observed: Buffer,
    inverse: Buffer,
    strides: Indices,
    scales: Buffer,
    fidelity: float,
) -> None:
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, own = load(source, i), load(inverse, i)
            weights, shift = splat(fidelity), (load(observed, i) - centre) * fidelity
            for axis in range(len(strides)):
                for j in i + strides[axis], i - strides[axis]:
                    weight = (own + load(inverse, j)) * (scales[axis] * scales[axis])
                    weights += weight
                    shift += weight * (load(source, j) - centre)
            store(target, i, centre + shift / weights)
