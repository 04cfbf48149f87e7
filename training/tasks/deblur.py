"""The task of the network that refines the planes of `deconvolve`."""

from pathlib import Path

import numpy as np
import torch
from model import OUTER, Weights
from simulator.scenes import Plane
from torch import Tensor
from torch.nn import functional
from unet import WHOLE_BLOCK, forward, initial_weights, tied

from napari_edgewise.networks.architecture import read_weights

from . import Task
from .deblur_examples import example

# The fraction of the full learning rate, at these fractions of the steps.
_SCHEDULE = {0: 0, 0.003: 0.8, 0.15: 0.8, 1: 0}
# The (number of crops, side in blocks) of successive batches. Many small crops give variety, and
# large ones have pixels far from a border.
_SHAPES = (12, 32), (12, 32), (6, 48)
# A crop's loss is the log of its squared error, as in PSNR, plus this fraction of the solver's.
_ERROR_FLOOR = 0.01
# The weight of the error of 4 x 4 means, which is added because users sum intensities.
_SUMS_WEIGHT = 0.5
# The weight and floor of the error of 8 x 8 means in local sigmas, to keep a dark background clean.
_BACKGROUND_WEIGHT, _BACKGROUND_FLOOR = 0.15, 0.003
# An example with a larger input is dropped, as examples are stored in float16.
_LARGEST = 3e4


def _stored_examples(folder: Path, seed: int, count: int) -> tuple[Plane, Plane]:
    path = folder / f"examples-{seed}.npz"
    if not path.exists():
        pairs = [
            [each.astype(np.float16) for each in pair]
            for number in range(count)
            if np.abs((pair := example(seed, number))[0]).max() < _LARGEST
        ]
        np.savez(folder / "partial.npz", *map(np.array, zip(*pairs, strict=True)))
        (folder / "partial.npz").replace(path)
    blocks, changes = np.load(path).values()
    return blocks, changes


def _crops(blocks: Plane, changes: Plane, seed: int, step: int) -> tuple[Tensor, Tensor]:
    random = np.random.default_rng([seed, 1, step])
    count, side = _SHAPES[step % len(_SHAPES)]
    chosen = random.integers(len(blocks), size=count)
    top, left = random.integers(blocks.shape[1] - side + 1, size=2)
    inputs = torch.from_numpy(blocks[chosen, top : top + side, left : left + side]).float()
    wanted = changes[chosen, 2 * top : 2 * (top + side), 2 * left : 2 * (left + side)]
    wanted, fine = torch.from_numpy(wanted).float(), inputs.shape[-1] - WHOLE_BLOCK
    for axis, swapped in (1, 2), (2, 1):
        if random.random() < 0.5:
            order = [c ^ swapped if c < fine else c for c in range(inputs.shape[-1])]
            inputs, wanted = inputs.flip(axis)[..., order], wanted.flip(axis)
    return inputs.permute(0, 3, 1, 2), wanted


def _input_scales(blocks: Plane) -> Tensor:
    """The factors that bring all channels to about the same size."""
    sizes = np.median(np.sqrt(np.mean(np.square(blocks[::10], dtype=np.float32), (1, 2))), 0)
    sizes[:-WHOLE_BLOCK] = sizes[:-WHOLE_BLOCK].reshape(-1, 4).mean(1).repeat(4)
    sizes[1 - WHOLE_BLOCK :] = np.maximum(sizes[1 - WHOLE_BLOCK :], 0.1 * sizes[1 - WHOLE_BLOCK])
    return torch.from_numpy(0.5 / sizes).view(-1, 1, 1)


def task(folder: Path, steps: int, count: int, seed: int) -> Task:
    blocks, changes = _stored_examples(folder, seed, count)
    scales = _input_scales(blocks)

    def loss_at(weights: Weights, step: int) -> Tensor:
        inputs, wanted = _crops(blocks, changes, seed, step)
        error = forward(weights, inputs * scales)[:, 0] - wanted
        squared = error.square() + _SUMS_WEIGHT * functional.avg_pool2d(error, 4).square().mean(
            (1, 2), keepdim=True
        )
        sigma = functional.avg_pool2d(inputs[:, 1 - WHOLE_BLOCK], 4, 2) + 1e-4
        background = (functional.avg_pool2d(error, 8, 4) / sigma).square().mean((1, 2))
        image = (squared.mean((1, 2)) + _ERROR_FLOOR).log()
        return (image + _BACKGROUND_WEIGHT * (background + _BACKGROUND_FLOOR).log()).mean()

    # The denoiser's inner layers have already learned edges, fibres and spots.
    start = initial_weights(blocks.shape[-1], seed)
    start |= {n: torch.from_numpy(w) for n, w in read_weights("unet-v1").items() if n not in OUTER}
    schedule = {fraction * steps: rate for fraction, rate in _SCHEDULE.items()}
    return Task(start, loss_at, schedule, tied, scales)
