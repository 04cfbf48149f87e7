"""The task of the network of `learned_denoise`."""

from functools import lru_cache
from pathlib import Path

import torch
from model import Weights
from simulator.dense_scenes import dense_scene, fibre_mat
from simulator.scenes import scene, stored_scenes
from simulator.volumes import stack
from torch import Tensor
from torch.nn import functional
from unet import forward, tied

from napari_edgewise.filters.learned.features import CHANNELS, LEAST_ERROR, VOLUME_CHANNELS
from napari_edgewise.networks.architecture import read_weights

from . import Task
from .denoise_examples import Batch, Pools, batch

# A crop's loss is the log of its squared error, as in PSNR, plus this floor in noise variances.
_ERROR_FLOOR = 0.02
# The weight of the error of 4 x 4 means, which is added because users sum intensities.
_SUMS_WEIGHT = 0.5
# The error bars get a small weight, since they compete with the image for the network's capacity.
_ERROR_BARS_WEIGHT = 0.25
# In a crop of noise alone, an error above _INVENTED sigmas is penalised with _INVENTED_WEIGHT.
_INVENTED, _INVENTED_WEIGHT = 0.35, 300
# The fraction of the steps that are in 16-bit arithmetic, and the highest learning rate.
_COARSE_STEPS, _RATE = 0.9, 0.55
# _CHUNK batches are simulated at a time, and each is used _PASSES times, mirrored differently.
_CHUNK, _PASSES = 490, 4


def losses(weights: Weights, data: Batch) -> tuple[Tensor, Tensor]:
    """The loss of the image, and that of its error bars."""
    blocks, change, sigma, fade, left, weight, empty = map(torch.from_numpy, vars(data).values())
    outputs = forward(weights, blocks.permute(0, 3, 1, 2)).float()
    error = outputs[:, 0] * fade - change
    weighted = error * weight
    sums = functional.avg_pool2d(weighted, 4)
    squared = weighted.square().mean((1, 2)) + _SUMS_WEIGHT * sums.square().mean((1, 2))
    variance = fade**2 * outputs[:, 1:].square().sum(1)
    variance = variance + (((1 - fade) * left) ** 2 + LEAST_ERROR**2) * sigma**2 + 1e-6
    # The absolute error is fitted, since rare pixels would dominate the squared error. For a
    # normal error, its mean is 0.8 standard deviations.
    bar = variance.sqrt()
    log_loss = error.detach().abs() / (0.8 * bar) + bar.log()
    # Weighting by the error bar itself keeps the many flat pixels from deciding everything.
    emphasis = bar.detach() * weight
    emphasis = emphasis / emphasis.mean((1, 2), keepdim=True)
    invented = (weighted.abs() - _INVENTED).relu().square().mean((1, 2))
    image = (squared + _ERROR_FLOOR).log() + empty * (_INVENTED_WEIGHT * invented).log1p()
    return image.mean(), (log_loss * emphasis).mean()


def task(folder: Path, steps: int, count: int, seed: int) -> Task:
    """Training starts from the weights "v1", which were trained on single planes only."""
    fifth = -(-count // 5)
    counts = {scene: count, dense_scene: fifth, fibre_mat: fifth, stack: -(-count * 2 // 3)}
    pools = Pools(*(stored_scenes(folder, seed, draw, n) for draw, n in counts.items()))

    stored = lru_cache(_CHUNK)(lambda index: batch(pools, seed, index))

    def loss_at(weights: Weights, step: int) -> Tensor:
        (chunk, turn), place = divmod(step // _CHUNK, _PASSES), step % _CHUNK
        data = stored(chunk * _CHUNK + place)
        for axis in 1, 2:
            data = data.mirrored(axis) if turn & axis else data
        # 16-bit arithmetic is quicker, but too coarse for bright edges, so the end is in 32 bits.
        with torch.autocast("cpu", torch.bfloat16, enabled=step < _COARSE_STEPS * steps):
            image, bars = losses(weights, data)
        return image + _ERROR_BARS_WEIGHT * bars

    start = {name: torch.from_numpy(each) for name, each in read_weights("unet-v1").items()}
    start["head"] = functional.pad(start["head"], (0, 0, 0, 0, 0, VOLUME_CHANNELS - CHANNELS))
    schedule = {-1: 0, 0.004 * steps: _RATE, 0.15 * steps: _RATE, steps: 0}
    return Task(start, loss_at, schedule, tied)
