"""The networks on one plane, in plain NumPy and float64."""

import numpy as np
from scipy import ndimage

from napari_edgewise.networks.architecture import read_weights


def _same(x, weight):
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(x, [(0,), (1,), (1,)]), (3, 3), (1, 2)
    )
    return np.einsum("cyxij,ocij->oyx", windows, weight, optimize=True)


def _split(x):
    """(channel, y, x) as (channel, row in block, column in block, y, x)."""
    return x.reshape(len(x), x.shape[1] // 2, 2, -1, 2).transpose(0, 2, 4, 1, 3)


def _joined(x):
    return x.transpose(0, 3, 1, 4, 2).reshape(len(x), 2 * x.shape[3], -1)


def network(x, version="v1"):
    """The channels of each 2 x 2 block in, and 4 for each pixel out."""
    weights = read_weights(f"unet-{version}")
    x = np.pad(x, [(0, weights["head"].shape[1] - len(x)), (0, 0), (0, 0)])

    def residual(name, x):
        return x + _same(np.maximum(_same(x, weights[name + "a"]), 0), weights[name + "b"])

    def down(name, x):
        return np.einsum("cijyx,ocij->oyx", _split(x), weights[name], optimize=True)

    def up(name, x):
        return _joined(np.einsum("cyx,coij->oijyx", x, weights[name], optimize=True))

    fine = residual("in0", _same(x, weights["head"]))
    middle = residual("in1", down("down0", fine))
    coarse = residual("out2", residual("in2", down("down1", middle)))
    middle = residual("out1", middle + up("up1", coarse))
    outputs = _same(residual("out0", fine + up("up0", middle)), weights["tail"])
    return _joined(outputs.reshape(4, 2, 2, *outputs.shape[1:]))


def estimator(features, valid):
    """The noise estimator's outputs for each block, from (row, column, feature), and their mean."""
    weights = read_weights("estimator")

    def attention(scores):
        raised = np.exp(6 * np.tanh(scores / 6)) * valid[..., None]
        return raised / raised.sum((0, 1))

    x = features.astype(float) @ weights["head"].T
    for layer in range(5):
        pooled = np.sum(x * np.tile(attention(x @ weights[f"attention{layer}"].T), 4), (0, 1))
        near = np.moveaxis(_same(np.moveaxis(x, 2, 0), weights[f"near{layer}"]), 0, 2)
        inner = near + weights[f"pooled{layer}"] @ pooled + weights[f"bias{layer}"]
        x = x + np.maximum(inner, 0) @ weights[f"mix{layer}"].T
    outputs = x @ weights["tail"].T
    return outputs, np.sum(outputs * attention(outputs[..., 2:3]), (0, 1))


def learned_denoise(image, noise, version="v1", neighbours=None):
    """``neighbours`` are a volume's planes, by their distance from this one."""

    def blur(plane, width):
        return ndimage.gaussian_filter(plane, width, truncate=3)

    def tent(plane):
        taps = (17 - abs(np.arange(-16, 17))) / 17**2
        return ndimage.convolve1d(ndimage.convolve1d(plane, taps, 0), taps, 1)

    def noise_at(level):
        step = np.sqrt(noise.variance(level)) + 0.05 * noise.sigma
        slope = (noise.variance(level + step) - noise.variance(level)) / step
        return np.sqrt(noise.variance(level) + (slope / 10) ** 2) + 1e-4 * noise.sigma, slope

    def blocks_of(planes):
        return _split(np.pad(planes, [(0, 0), *((0, -side % 8) for side in image.shape)]))

    merged, left, z = image, 1, noise.correlation[0]
    if neighbours is not None:
        depths = [depth for depth in range(-3, 4) if depth in neighbours]
        (sigma, slope), weights = noise_at(blur(image, 1.5)), []
        for depth in depths:
            step = neighbours[depth] - image
            ratio = blur(step**2 - slope * step, 2) / (2 * (1 - z ** (depth**2 or 1)) * sigma**2)
            weights.append(1 / (1 + (np.maximum(ratio - 1.2, 0) / 0.33) ** 2))
        weights = np.array(weights) / sum(weights)
        merged = sum(weights * [neighbours[depth] for depth in depths])
        left = np.sqrt(sum(weights**2) + 2 * z * sum(weights[1:] * weights[:-1]))
    level, detail = blur(merged, 1.5), merged - blur(merged, 6)
    sigma, slope = noise_at(level)
    fade = 1 / (1 + blur(np.maximum(abs(detail) - 12.5 * sigma, 0), 1.5) / (50 * sigma))
    detail = np.clip(detail, -300 * sigma, 300 * sigma)
    fine = np.clip(merged - level, -3 * sigma, 3 * sigma)
    blocks = blocks_of([detail, fine, sigma * left, slope * left**2, sigma])
    (y, x), means = noise.correlation[-2:], blocks[2:].mean(axis=(1, 2))
    # Noise that a Gaussian has correlated lacks no coarse frequencies.
    numbers = y, x, y**4, x**4, y * x, (y * x) ** 4 * (version == "v1")
    inputs = [blocks[:2].reshape(8, *means.shape[1:]), means[:2], [means[0] * n for n in numbers]]
    if neighbours is not None:
        steps = [neighbours.get(depth, merged) - merged for depth in range(-3, 4)]
        steps = blocks_of(np.clip(steps, -20 * sigma, 20 * sigma)).reshape(28, *means.shape[1:])
        inputs += steps, [means[2] * each for each in (1, z, -depths[0] / 3, depths[-1] / 3)]
    outputs = network(np.concatenate(inputs), version)
    outputs = outputs[:, : image.shape[0], : image.shape[1]]
    limits = ndimage.minimum_filter(image, 33), ndimage.maximum_filter(image, 33)
    result = np.clip(merged + fade * outputs[0], *limits)
    if noise.kind != "gaussian":
        weights = np.sqrt(noise.variance(result))
        few = np.minimum(3 * (slope / sigma) ** 2, 1)
        result = np.clip(result + few * tent(image - result) * weights / tent(weights), *limits)
    kept = fade**2 * np.sum(outputs[1:] ** 2, axis=0) / sigma**2 + ((1 - fade) * left) ** 2
    uncertainty = sigma * np.sqrt(kept + 0.03**2)
    return {"image": result, "gain": np.minimum(kept, 1), "uncertainty": uncertainty}
