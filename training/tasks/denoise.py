"""The task of the network of `learned_denoise`."""

from pathlib import Path

import torch
from model import Weights
from simulator.scenes import scene, stored_scenes
from torch import Tensor
from unet import forward, initial_weights, tied

from napari_edgewise.filters.learned.features import CHANNELS, LEAST_ERROR

from . import Task
from .denoise_examples import Batch, batch

# A crop's loss is the log of its squared error, as in PSNR, plus this floor in noise variances.
_ERROR_FLOOR = 0.03
# The weight of the error of 4 x 4 means, which is added because users sum intensities.
_SUMS_WEIGHT = 0.5
# The error bars get a small weight, since they compete with the image for the network's capacity.
_ERROR_BARS_WEIGHT = 0.25
# In a crop of noise alone, any output above this many sigmas is penalised with this weight.
_INVENTED, _INVENTED_WEIGHT = 0.35, 300


def losses(weights: Weights, data: Batch) -> tuple[Tensor, Tensor]:
    """The loss of the image, and that of its error bars."""
    blocks, change, sigma, fade, weight, empty = map(torch.from_numpy, vars(data).values())
    outputs = forward(weights, blocks.permute(0, 3, 1, 2))
    error = outputs[:, 0] * fade - change
    weighted = error * weight
    sums = torch.nn.functional.avg_pool2d(weighted, 4)
    squared = weighted.square().mean((1, 2)) + _SUMS_WEIGHT * sums.square().mean((1, 2))
    variance = fade**2 * outputs[:, 1:].square().sum(1)
    variance = variance + ((1 - fade) ** 2 + LEAST_ERROR**2) * sigma**2 + 1e-6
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
    """The second half of the training adds hard examples, and lowers the learning rate to 0."""
    scenes, half = stored_scenes(folder, seed, scene, count), steps / 2

    def loss_at(weights: Weights, step: int) -> Tensor:
        image, bars = losses(weights, batch(scenes, seed, step, is_hard=step >= half))
        return image + _ERROR_BARS_WEIGHT * bars

    schedule = {-1: 0, 0.007 * steps: 1, half: 1, steps: 0}
    return Task(initial_weights(CHANNELS, seed), loss_at, schedule, tied)
