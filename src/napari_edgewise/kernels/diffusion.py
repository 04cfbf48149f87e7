"""Steps of the diffusion filters: Saint-Marc, Perona-Malik and two kinds of total variation.

``strides`` holds the index offset of one pixel along each filtered axis, and ``scales`` one over
the spacing along it.
"""

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, aligned, exp2, load, maximum, minimum, splat, sqrt, store

# The vectors have only a base-2 exponential, and exp(x) is 2**(x * _LOG2_E).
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
    """A mean of the window, with each pixel weighted by ``exp(-gradient**2 / (2 * k**2))``."""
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
    """What flows between two pixels: their difference, damped where it is large as at an edge."""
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
    """Per axis, ``rates`` is 1 / (k * spacing)**2 and ``steps`` is step / spacing**2.

    Within a plane, the flux between two pixels is computed once for both.
    """
    down, deep, volume = strides[-2], strides[0], len(strides) == 3
    rate_x, rate_y, rate_z = splat(rates[-1]), splat(rates[-2]), splat(rates[0])
    step_x, step_y, step_z = steps[-1], steps[-2], steps[0]
    from_left, from_above = aligned(width + 2 * LANES), aligned(width + LANES)
    previous = -1
    for row in rows:
        # The flux from above was saved by the row before, unless this row starts a plane or batch.
        if row != previous + down:
            for x in range(0, width, LANES):
                difference = load(source, row + x) - load(source, row + x - down)
                store(from_above, x, _flux(difference, rate_y, exponential))
        previous = row
        for x in range(0, width + 1, LANES):
            difference = load(source, row + x) - load(source, row + x - 1)
            store(from_left, x, _flux(difference, rate_x, exponential))
        for x in range(0, width, LANES):
            i = row + x
            centre = load(source, i)
            below = _flux(load(source, i + down) - centre, rate_y, exponential)
            shift = (load(from_left, x + 1) - load(from_left, x)) * step_x
            shift += (below - load(from_above, x)) * step_y
            store(from_above, x, below)
            if volume:
                shift += _flux(load(source, i + deep) - centre, rate_z, exponential) * step_z
                shift += _flux(load(source, i - deep) - centre, rate_z, exponential) * step_z
            store(target, i, centre + shift)


@kernel
def rof_steps(
    rows: Indices,
    width: int,
    observed: Buffer,
    estimate: Buffer,
    extrapolated: Buffer,
    duals: Buffer,
    strides: Indices,
    scales: Buffer,
    weight: float,
    steps: Buffer,
    lag: int,
) -> None:
    """Chambolle and Pock's primal-dual steps for Rudin-Osher-Fatemi total variation, in place.

    Each row of ``steps`` is one step's (ascent, descent, momentum). ``extrapolated`` is the
    estimate carried further by the momentum. The ascent moves ``duals`` along its gradient. They
    are a vector at each pixel, with x, y and z stored end to end. The descent moves ``estimate``
    towards ``observed`` plus the duals' divergence.

    The ascent reads only later pixels and the descent only earlier ones, so one sweep does both.
    Several steps share that sweep, while its rows are still in cache: each runs ``lag`` rows behind
    the last, which is one row in a plane and one plane in a volume. The ends of the given rows
    count as the image's borders.
    """
    size, volume = len(extrapolated), len(strides) == 3
    down, deep = strides[-2], strides[0]
    along_x, along_y, along_z = scales[-1], scales[-2], scales[0]
    for front in range(len(rows) + (len(steps) - 1) * lag):
        for step in range(len(steps)):
            r = front - step * lag
            if r < 0 or r >= len(rows):
                continue
            row, ascent, descent, momentum = rows[r], steps[step, 0], steps[step, 1], steps[step, 2]
            below = down if r + 1 < len(rows) and rows[r + 1] == row + down else 0
            beneath = deep if r + lag < len(rows) else 0
            extrapolated[row + width] = extrapolated[row + width - 1]
            for i in range(row, row + width, LANES):
                centre = load(extrapolated, i)
                x = load(duals, i) + (load(extrapolated, i + 1) - centre) * (along_x * ascent)
                y = load(duals, size + i) + (load(extrapolated, i + below) - centre) * (
                    along_y * ascent
                )
                squared, z = x * x + y * y, splat(0)
                if volume:
                    slope = load(extrapolated, i + beneath) - centre
                    z = load(duals, 2 * size + i) + slope * (along_z * ascent)
                    squared += z * z
                shrink = weight / maximum(sqrt(squared), weight)
                store(duals, i, x * shrink)
                store(duals, size + i, y * shrink)
                if volume:
                    store(duals, 2 * size + i, z * shrink)
            for i in range(row, row + width, LANES):
                previous = load(estimate, i)
                pull = load(observed, i) - previous
                pull += (load(duals, i) - load(duals, i - 1)) * along_x
                pull += (load(duals, size + i) - load(duals, size + i - down)) * along_y
                if volume:
                    pull += (load(duals, 2 * size + i) - load(duals, 2 * size + i - deep)) * along_z
                move = pull * descent
                store(estimate, i, previous + move)
                store(extrapolated, i, previous + move + move * momentum)


@kernel
def inverse_variation(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    strides: Indices,
    scales: Buffer,
    epsilon: float,
) -> None:
    """One over the size of a pixel's differences to its neighbours, kept finite by ``epsilon``."""
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, squared = load(source, i), splat(epsilon * epsilon)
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
    """Chan, Osher and Shen's digital total variation: a mean of the neighbours and ``observed``.

    A neighbour weighs the sum of the two pixels' ``inverse`` variations, so edges weigh little.
    """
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
