"""The task of the network that measures the noise."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from model import Weights, attention, by_place, forward, initial_weights
from numpy.random import Generator
from scipy import fft, ndimage
from simulator.acquisitions import acquire
from simulator.dense_scenes import dense_scene
from simulator.scenes import SIDE, Plane, scene, stored_scenes
from torch import Tensor
from torch.nn import functional

from napari_edgewise.engine.mosaic import WINDOW
from napari_edgewise.networks import block_features as blocks
from napari_edgewise.networks.estimator import LAGS, Output

from . import Task

# The scale of the initial random weights, for each kind of layer.
_INITIAL = {"head": 0.7, "tail": 0.05, "attention": 0.5, "pooled": 0.5, "near": 1, "mix": 0.3}
# The (number of images, side in pixels) of successive batches. An image of side SIDE is cut into a
# mosaic of windows, as the plugin samples a large image.
_SHAPES = (20, 28), (20, 68), (12, 100), (8, 160), (20, 52), (16, 76), (9, 132), (7, 156)
# _CHUNK batches are simulated at a time, and each is used _PASSES times, flipped differently.
_CHUNK, _PASSES = 320, 3
# Noise below this fraction of a block's fine detail does not need to be measured.
_NEGLIGIBLE = 1e-3
# Beyond this log ratio, the gamma deviance goes on as a straight line, to limit outliers' effect.
_KNEE = 1.5
# The loss is the log of each error plus these floors. So a network that cannot tell texture from
# noise picks one answer, and does not give the mean of both.
_DEVIANCE_FLOOR, _CORRELATION_FLOOR = 0.015, 0.004
# Too high a variance erases detail. Each unit of log ratio past _HARMLESS adds _EXCESS_COST.
_HARMLESS, _EXCESS_COST = 0.15, 0.9
# Dense impulses are rare, so the error of their fraction's root counts this many times.
_IMPULSES_WEIGHT = 50
# The network says how likely it is that its variance is off by this log ratio, each way.
_FAR_OFF = np.log(2)


def predict(weights: Weights, features: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """From (image, row, column, feature): the outputs of each block, and their pooled means."""
    outputs = by_place(forward("estimator", weights, features.permute(0, 3, 1, 2), valid))
    pooling = attention(outputs[..., Output.ATTENTION, None], valid)
    return outputs.view(*valid.shape, -1), (outputs * pooling).sum(1)


def _plane_truth(noise: Plane, impulses: float) -> Plane:
    """The skewness, the impulses and the correlations, after normalising the local variance."""
    present, noise = ~np.isnan(noise), np.nan_to_num(noise)
    local = ndimage.uniform_filter(noise**2, 15)
    normalised = noise / np.sqrt(np.maximum(local, 0) + 0.03 * local.mean() + 1e-30)
    normalised = (normalised / (np.sqrt(np.mean(normalised[present] ** 2)) + 1e-30)).astype(
        np.float32
    )
    table, (y, x) = fft.irfft2(abs(fft.rfft2(normalised)) ** 2), np.array(LAGS).T
    correlations = (table[y, x] + table[y, -x]) / (2 * table[0, 0] + 1e-30)
    return np.array(
        [
            np.tanh(np.mean(normalised[present] ** 2 * normalised[present])),
            np.sqrt(impulses),
            *correlations,
        ]
    )


def example(random: Generator, scenes: Plane, dense: Plane, side: int) -> tuple[Plane, ...]:
    """Features, each block's relative noise energy and its weight, and the plane's statistics."""
    while True:
        shot, mosaic = acquire(random, scenes, dense, side), (side == SIDE,) * 2
        image, noise = shot.image, shot.noise
        if mosaic[0]:
            starts = random.permuted(np.tile([0, 48, 96], (2, 1)), axis=1)
            picked = np.ix_(*(starts[..., None] + np.arange(WINDOW)).reshape(2, -1))
            image, noise = image[picked], noise[picked]
        if (seen := blocks.block_features(image, mosaic)) is None:
            continue
        length = (len(noise) - 2 * blocks.MARGIN) // blocks.BLOCK * blocks.BLOCK
        inner = noise[blocks.MARGIN :, blocks.MARGIN :][:length, :length]
        squares = blocks.without_seams(blocks.by_block(inner**2), mosaic)
        counts = np.sum(~np.isnan(squares), -1) * (seen.valid > 0)
        if counts.sum() >= blocks.BLOCK**2:
            energy = np.nansum(squares, -1) / np.maximum(counts, 1) / np.exp(seen.scale)
            truth = _plane_truth(shot.noise, shot.impulses)
            # Bright blocks get more weight: they are few, but they decide the detector's gain.
            level = seen.pixels[..., blocks.BLOCK**2 // 8 : -blocks.BLOCK // 2].mean(-1)
            above = level - level[counts > 0].min()
            counts = counts * (1 + np.clip(above / (above[counts > 0].mean() + 1e-9), 0, 8))
            return (
                seen.features,
                np.minimum(energy, 1 / _NEGLIGIBLE) * (counts > 0),
                counts / counts.sum(),
                truth,
            )


def loss(
    weights: Weights, features: Tensor, energy: Tensor, weight: Tensor, truth: Tensor
) -> Tensor:
    outputs, pooled = predict(weights, features, features[..., -1] > 0)

    def mean(values: Tensor) -> Tensor:
        return (values * weight).sum((1, 2))

    stated = torch.logaddexp(2 * outputs[..., Output.VARIANCE], torch.tensor(_NEGLIGIBLE).log())
    miss = (energy + _NEGLIGIBLE).log() - stated
    ratio = miss.clamp(max=_KNEE).exp() * (1 + (miss - _KNEE).relu())
    deviance = ratio - miss - 1
    excess = -mean(ratio).log()
    level = (mean(deviance) + _DEVIANCE_FLOOR).log() + _EXCESS_COST * (excess - _HARMLESS).relu()
    log_error = outputs[..., Output.LOG_ERROR].clamp(-7, 5)
    calibration = mean(((2 * deviance.detach() + 1e-3) * (-log_error).exp()).sqrt() + log_error / 2)
    errors = (pooled[:, Output.SKEWNESS :] - truth).square()
    correlation = (errors[:, 2:].sum(1) + _CORRELATION_FLOOR).log()
    others = errors[:, 0] + _IMPULSES_WEIGHT * errors[:, 1]
    far = torch.stack([excess > _FAR_OFF, excess < -_FAR_OFF], 1).float()
    odds = pooled[:, [Output.TOO_HIGH, Output.TOO_LOW]]
    alarms = functional.binary_cross_entropy_with_logits(odds, far, reduction="none").sum(1)
    return (level + 0.4 * correlation + 0.3 * calibration + 0.5 * others + 0.5 * alarms).mean()


def task(folder: Path, steps: int, count: int, seed: int) -> Task:
    scenes, dense = (stored_scenes(folder, seed, draw, count) for draw in (scene, dense_scene))

    @lru_cache(_CHUNK)
    def batch(index: int) -> list[Tensor]:
        random = np.random.default_rng([seed, 1, index])
        images, side = _SHAPES[index % len(_SHAPES)]
        examples = [example(random, scenes, dense, side) for _ in range(images)]
        return [
            torch.from_numpy(np.stack(part, dtype="f4")) for part in zip(*examples, strict=True)
        ]

    def loss_at(weights: Weights, step: int) -> Tensor:
        (chunk, turn), place = divmod(step // _CHUNK, _PASSES), step % _CHUNK
        *grids, truth = batch(chunk * _CHUNK + place)
        return loss(weights, *(grid.flip([turn] if turn else []) for grid in grids), truth)

    start = initial_weights("estimator", blocks.COUNT, seed, lambda n: _INITIAL[n.rstrip("01234")])
    return Task(start, loss_at, {-1: 0, 99: 0.7, 0.1 * steps: 0.4, steps: 0})
