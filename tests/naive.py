"""Plain NumPy twins of the kernels, in float64, for planes and equal-sided volumes."""

import itertools

import numpy as np
from scipy import fft, ndimage


def points(radius, ndim):
    return np.array(list(itertools.product(range(-radius, radius + 1), repeat=ndim)))


def shifted(image, offsets):
    """(offset, *image): each neighbour, with mirrored borders."""
    offsets = np.asarray(offsets)
    far = np.abs(offsets).max()
    padded = np.pad(np.asarray(image, float), far, "symmetric")
    return np.array([padded[tuple(map(slice, far + o, far + o + image.shape))] for o in offsets])


def blur(image, sigma):
    return ndimage.gaussian_filter(np.asarray(image, float), sigma, truncate=3)


def slopes(image):
    units = np.eye(image.ndim, dtype=int)
    return (shifted(image, units) - shifted(image, -units)) / 2


def moments(values, kept):
    count = kept.sum(axis=0)
    mean = (values * kept).sum(axis=0) / count
    return mean, ((values - mean) ** 2 * kept).sum(axis=0) / count


def max_entropy(u, alpha, beta, radius, iterations, footprint="square"):
    window = points(radius, u.ndim)
    if footprint == "disk":
        window = window[(window**2).sum(axis=1) <= radius**2]
    distances = (window**2).sum(axis=1).reshape(-1, *[1] * u.ndim)
    for _ in range(iterations):
        values = shifted(u, window)
        weights = np.exp(-alpha * distances - beta * (values - u) ** 2)
        u = (weights * values).sum(axis=0) / weights.sum(axis=0)
    return {"image": u}


def _window_moments(u, radius, window, sigma):
    offsets = points(radius, u.ndim)
    values = shifted(u, offsets)
    if window == "square":
        return values.mean(axis=0), values.var(axis=0)
    guide = blur(u, 1)
    gradient = slopes(guide)
    compass = np.sign(gradient) * (abs(gradient) > np.tan(np.pi / 8) * abs(gradient).max(axis=0))
    side = np.tensordot(offsets, compass, 1)
    up, down = moments(values, side >= 0), moments(values, side <= 0)
    tie = 3e-5 * sigma / (side >= 0).sum(axis=0)
    return np.where(abs(up[0] - guide) + tie < abs(down[0] - guide), up, down)


def iterated_lee(u, sigma, radius, iterations, step, half_life, window):
    gain = np.ones(u.shape)
    for index in range(iterations):
        noise = (sigma * 2 ** (-index * step / half_life)) ** 2
        mean, variance = _window_moments(u, radius, window, noise**0.5)
        pull = step * noise / np.maximum(variance, noise)
        u, gain = u + pull * (mean - u), gain * (1 - pull)
    return {"image": u, "gain": gain}


def lee(u, sigma, radius, window):
    return iterated_lee(u, sigma, radius, 1, 1, 1, window)


def adaptive_lee(
    u, sigma, radius, iterations, step, half_life, presmooth, tolerance, edge_threshold, min_count
):
    window, maps, gain = points(radius, u.ndim), {}, np.ones(u.shape)
    for index in range(iterations):
        noise = sigma * 2 ** (-index * step / half_life)
        guide, gradient = (
            blur(u, presmooth),
            np.linalg.norm(slopes(blur(u, max(presmooth, 1))), axis=0),
        )
        edge = gradient > edge_threshold * noise
        kept = abs(shifted(guide, window) - guide) <= np.where(edge, gradient, tolerance * noise)
        mean, variance = moments(shifted(u, window), kept)
        outlier = kept.sum(axis=0) < min_count
        around = (shifted(u, points(1, u.ndim)).sum(axis=0) - u) / (3**u.ndim - 1)
        pull = step * np.where(outlier, 1, noise**2 / np.maximum(variance, noise**2))
        u, gain = u + pull * (np.where(outlier, around, mean) - u), gain * (1 - pull)
        maps = maps or {"edge_class": np.where(outlier, 2, edge), "support": kept.sum(axis=0)}
    return {"image": u, "gain": gain, **maps}


def kuan(u, sigma, radius):
    mean, variance = _window_moments(u, radius, "square", sigma)
    gain = np.clip((variance - sigma**2 * mean**2) / ((1 + sigma**2) * variance), 0, 1)
    return {"image": mean + gain * (u - mean), "gain": gain}


def saint_marc(u, k, iterations):
    for _ in range(iterations):
        weights = shifted(np.exp(-(slopes(u) ** 2).sum(axis=0) / (2 * k**2)), points(1, u.ndim))
        u = (weights * shifted(u, points(1, u.ndim))).sum(axis=0) / weights.sum(axis=0)
    return {"image": u}


def _adjacent(u):
    units = np.eye(u.ndim, dtype=int)
    return shifted(u, np.concatenate([units, -units]))


def perona_malik(u, k, iterations, conductance, step):
    for _ in range(iterations):
        differences = _adjacent(u) - u
        ratio = (differences / k) ** 2
        flow = np.exp(-ratio) if conductance == "exponential" else 1 / (1 + ratio)
        u = u + step * (flow * differences).sum(axis=0)
    return {"image": u}


def total_variation(observed, weight, iterations, scheme):
    u = leading = observed.astype(float)
    dual, tau = np.zeros((u.ndim, *u.shape)), 1.0
    for _ in range(iterations):
        if scheme == "digital":
            inverse = 1 / np.sqrt(((_adjacent(u) - u) ** 2).sum(axis=0) + (weight / 20) ** 2)
            weights, fidelity = inverse + _adjacent(inverse), np.sqrt(2) / weight
            total = (weights * _adjacent(u)).sum(axis=0) + fidelity * observed
            u = total / (weights.sum(axis=0) + fidelity)
            continue
        dual = dual + (_adjacent(leading)[: u.ndim] - leading) / (4 * u.ndim * tau)
        dual /= np.maximum(np.linalg.norm(dual, axis=0) / weight, 1)
        divergence = sum(np.diff(part, axis=axis, prepend=0) for axis, part in enumerate(dual))
        earlier, u = u, (u + tau * (observed + divergence)) / (1 + tau)
        momentum = 1 / np.sqrt(1 + 0.7 * tau)
        leading, tau = u + momentum * (u - earlier), tau * momentum
    return {"image": u}


def segments(radius, ndim):
    ends = [
        end for end in points(radius, ndim) if abs(end).max() == radius and tuple(end) > (0,) * ndim
    ]
    exact = np.array(ends)[:, None] * np.arange(-radius, radius + 1)[:, None] / radius
    return (np.sign(exact) * np.floor(abs(exact) + 0.5)).astype(int)


def anisotropy_map(u, radius, value_range):
    low, high = value_range
    means = np.array([shifted(u, line).mean(axis=0) for line in segments(radius, u.ndim)]) - low
    top, bottom, span = means.max(axis=0), means.min(axis=0), high - low
    return {
        "image": (top - bottom) / (np.minimum(top + bottom, 2 * span - top - bottom) + 1e-6 * span)
    }


def direction_costs(values, criterion, trim=0):
    """For (segment, position, ...) values."""
    radius = values.shape[1] // 2
    steps, ranked = np.arange(-radius, radius + 1), np.sort(values, axis=1)
    return {
        "centre": lambda: abs(values - values[:, radius : radius + 1]).sum(axis=1),
        "range": lambda: ranked[:, -1 - trim] - ranked[:, trim],
        "variance": lambda: values.var(axis=1),
        "gradient": lambda: abs(np.tensordot(steps * np.exp(-1.5 * abs(steps)), values, (0, 1))),
    }[criterion]()


def _l_filter(values, spread):
    middle = len(values) // 2
    ranks = abs(np.arange(len(values)) - middle)
    weights = np.maximum(1 - ranks / (spread * middle), 0) if spread else ranks == 0
    return np.tensordot(weights / weights.sum(), np.sort(values, axis=0), 1)


def rank_order(u, radius, criterion, trim, lambdas, thresholds, value_range):
    lines, units = segments(radius, u.ndim), np.eye(u.ndim, dtype=int)
    values = np.array([shifted(u, line) for line in lines])
    best = direction_costs(values, criterion, trim).argmin(axis=0)
    anisotropy = anisotropy_map(u, radius, value_range)["image"]
    classes = np.digitize(anisotropy, thresholds, right=True)
    result = _l_filter(shifted(u, points(radius, u.ndim)), lambdas[0])
    for index, line in enumerate(lines):
        longest, bands = np.flatnonzero(abs(line[-1]) == radius), []
        for axis in longest if u.ndim == 3 else longest[-1:]:
            across = np.delete(units, axis, axis=0)
            band = np.concatenate([line, *(line + shift for shift in (*across, *-across))])
            bands.append(_l_filter(shifted(u, band), lambdas[1]))
        for kind, filtered in (
            (1, np.mean(bands, axis=0)),
            (2, _l_filter(values[index], lambdas[2])),
        ):
            result = np.where((best == index) & (classes == kind), filtered, result)
    maps = {"anisotropy": anisotropy, "window_class": classes}
    angles = np.degrees(np.arctan2(-lines[:, -1, -2], lines[:, -1, -1])) % 180
    return {"image": result, "direction": angles[best], **maps}


def deriche_edges(u, alpha, low, high):
    x = np.arange(-40, 41)
    smooth, derive = (alpha * abs(x) + 1) * np.exp(-alpha * abs(x)), x * np.exp(-alpha * abs(x))
    gradient = []
    for axis in range(u.ndim):
        part = u.astype(float)
        for other in range(u.ndim):
            taps = derive / (derive @ x) if other == axis else smooth / smooth.sum()
            part = ndimage.correlate1d(part, taps, other)
        gradient.append(part)
    norm, step = np.linalg.norm(gradient, axis=0), gradient / np.abs(gradient).max(axis=0)
    ahead, behind = (
        ndimage.map_coordinates(norm, np.indices(u.shape) + side * step, order=1, mode="nearest")
        for side in (1, -1)
    )
    ridges = norm * ((norm > ahead * 1.0001) & (norm > behind * 0.9999))
    labels = ndimage.label(ridges > low, np.ones((3,) * u.ndim))[0]
    return {"image": np.isin(labels, labels[ridges > high]), "gradient": norm}


def _matrix(operator, shape):
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def kuan_restore(observed, psf, sigma, weight, form, data_term, iterations, level):
    """With every operator a dense matrix, so that adjoints are transposes."""
    shape, y = observed.shape, observed.ravel().astype(float)
    h = _matrix(lambda unit: ndimage.convolve(unit, psf / psf.sum()), shape)
    index = np.arange(y.size).reshape(shape)
    u = blur(observed, 1.25).ravel()
    for _ in range(iterations):
        if form == "integral":
            p = np.zeros((y.size, y.size))
            for other in shifted(index, points(2, len(shape))).astype(int).reshape(-1, y.size):
                p[index.ravel(), other] += abs(u[other] - u) <= 0.4 * sigma * u
            p /= p.sum(axis=1, keepdims=True)
            variance, power = p @ u**2 - (p @ u) ** 2, p @ u**2
        else:
            variance, power = (slopes(u.reshape(shape)) ** 2).sum(axis=0).ravel(), u**2
        gain = variance / (variance + sigma**2 * power)
        c, shrink = (1 - gain) ** 2, (gain * sigma) ** 2
        if form == "integral":
            bound = p.T @ (c + shrink)
            regulariser = np.diag(bound) - p.T @ (c[:, None] * p)
        else:
            links = np.zeros((y.size, y.size))
            for other in _adjacent(index).astype(int).reshape(-1, y.size):
                links[index.ravel(), other] += (c + c[other]) / 2
            bound = 2 * links.sum(axis=1) + shrink
            regulariser = np.diag(links.sum(axis=1) + shrink) - links
        intensity = np.maximum(blur((h @ u).reshape(shape), 1).ravel(), level / 4)
        w = weight * (level / intensity) ** 2 * (y / intensity if data_term == "published" else 1)
        system, target = h.T @ (w[:, None] * h) + regulariser, h.T @ (w * y)
        u = np.maximum(
            _chebyshev(system, target, u, h.T @ w + bound, np.clip(sigma / 2, 0.005, 0.1)), 0
        )
    return {"image": u.reshape(shape), "gain": gain.reshape(shape)}


def _chebyshev(system, target, u, bound, lowest):
    """The error times the Chebyshev polynomial, by its three-term recurrence."""
    solution = np.linalg.solve(system, target)
    x = (1 + lowest) / (1 - lowest)
    mapped = x * np.eye(len(u)) - 2 / (1 - lowest) * system / bound[:, None]
    errors, scales = [u - solution, mapped @ (u - solution)], [1, x]
    for _ in range(round(2.5 / lowest**0.5) - 1):
        errors.append(2 * mapped @ errors[-1] - errors[-2])
        scales.append(2 * x * scales[-1] - scales[-2])
    return solution + errors[-1] / scales[-1]


def _haar(size):
    if size == 1:
        return np.ones((1, 1))
    return (
        np.vstack([np.kron(_haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5
    )


def collaborative_pass(noisy, pilot, sigma, side, search, step, caution, basis=None):
    """One pass for white noise. Each coefficient's variance is summed over the image's pixels."""
    ndim, last = noisy.ndim, np.array(noisy.shape) - side
    one = fft.dct(np.eye(side), axis=0, norm="ortho") if basis is None else basis
    transform, window = np.ones((1, 1)), np.ones(1)
    for _ in range(ndim):
        transform, window = np.kron(transform, one), np.kron(window, np.kaiser(side, 2))
    inside = np.indices((side,) * ndim).reshape(ndim, -1)
    guide = (noisy if pilot is None else pilot).ravel()
    compared = np.ones(64, bool) if pilot is None else inside.sum(axis=0) % 2 == 0
    sums, weights = np.zeros(noisy.size), np.zeros(noisy.size)
    for corner in itertools.product(*({*range(0, end, step), end} for end in last)):
        corners = corner + points(search, ndim)
        corners = corners[((corners >= 0) & (corners <= last)).all(axis=1)]
        pixels = np.ravel_multi_index(tuple(corners.T[:, :, None] + inside[:, None]), noisy.shape)
        own = pixels[(corners == corner).all(axis=1)]
        distances = ((guide[pixels] - guide[own])[:, compared] ** 2).mean(axis=1) / sigma**2
        distances += 1e-5 * ((corners - corner) ** 2).sum(axis=1)
        near = np.sum(distances <= (52 if pilot is None else 6))
        group = pixels[np.argsort(distances)[: 2 ** int(np.log2(min(near, 16)))]].ravel()
        whole = np.kron(_haar(len(group) // 64), transform)
        used, where = np.unique(group, return_inverse=True)
        variances = sigma**2 * ((whole @ np.eye(len(used))[where]) ** 2).sum(axis=1)
        signal = (whole @ guide[group]) ** 2
        gain = (
            1.0 * (signal > caution * variances)
            if pilot is None
            else signal / (signal + caution * variances)
        )
        gain[0] = 1
        kept = (gain * (whole @ noisy.ravel()[group])).reshape(-1, 64)
        estimate = _haar(len(kept)).T @ kept @ np.linalg.inv(transform).T
        weight = np.tile(window, len(kept)) / (gain**2 @ variances)
        np.add.at(sums, group, weight * estimate.ravel())
        np.add.at(weights, group, weight)
    return (sums / weights).reshape(noisy.shape)


def replace_impulses(u, sigma, trim):
    for _ in range(trim + 1):
        padded, result = np.pad(u.astype(float), 1, constant_values=np.nan), u.astype(float)
        for place in np.ndindex(u.shape):
            around = np.delete(
                padded[tuple(slice(i, i + 3) for i in place)].ravel(), 3**u.ndim // 2
            )
            around = np.sort(around[~np.isnan(around)])
            typical = around[trim:-trim] if len(around) > 4 else around[1:-1]
            limit = 3 * sigma + max(np.ptp(typical) - 3 * sigma, 0) / 2
            if not typical[0] - limit <= u[place] <= typical[-1] + limit:
                result[place] = typical.mean()
        u = result
    return u
