"""Train the network of `learned_denoise` on simulated images. Run it again to resume."""

import argparse
from pathlib import Path

import torch
from batches import Batch, batch
from fitting import fit
from model import Weights, forward, initial_weights
from scenes import scene, stored_scenes
from torch import Tensor

from napari_edgewise.filters.learned.features import LEAST_ERROR

STEPS, SCENES = 13_750, 1800
# The share of the full rate at some steps.
_PACE = {-1: 0, 99: 1, 6000: 1, 8000: 6 / 7, 14000: 0}
# In variances of the noise. A crop's error counts by its logarithm, like PSNR, down to about this.
_ERROR_FLOOR = 0.03
# The error of 4 x 4 means counts again by this much, since users add up light.
_SUMS_WEIGHT = 0.5
# The error bars share the network with the image, and should take little of it.
_ERROR_BARS_WEIGHT = 0.25
# In a crop of noise alone, whatever is made above this many sigmas costs this much more.
_INVENTED, _INVENTED_WEIGHT = 0.35, 300


def losses(weights: Weights, data: Batch) -> tuple[Tensor, Tensor]:
    """That of the image, and that of its error bars."""
    blocks, change, sigma, trust, weight, empty = map(torch.from_numpy, vars(data).values())
    outputs = forward(weights, blocks.permute(0, 3, 1, 2))
    error = outputs[:, 0] * trust - change
    weighted = error * weight
    sums = torch.nn.functional.avg_pool2d(weighted, 4)
    squared = weighted.square().mean((1, 2)) + _SUMS_WEIGHT * sums.square().mean((1, 2))
    variance = trust**2 * outputs[:, 1:].square().sum(1)
    variance = variance + ((1 - trust) ** 2 + LEAST_ERROR**2) * sigma**2 + 1e-6
    # The size of the error is fitted, since its square lets rare pixels shake the training. For a
    # normal error, the mean size is 0.8 standard deviations.
    bar = variance.sqrt()
    surprise = error.detach().abs() / (0.8 * bar) + bar.log()
    # Weighing by the error bar itself keeps the many flat pixels from deciding everything.
    emphasis = bar.detach() * weight
    emphasis = emphasis / emphasis.mean((1, 2), keepdim=True)
    invented = (weighted.abs() - _INVENTED).relu().square().mean((1, 2))
    image = (squared + _ERROR_FLOOR).log() + empty * (_INVENTED_WEIGHT * invented).log1p()
    return image.mean(), (surprise * emphasis).mean()


def train(folder: Path, steps: int, seed: int) -> None:
    """Keep the state in ``folder``, and the weights so far in its ``weights.npz``."""
    folder.mkdir(parents=True, exist_ok=True)
    scenes = stored_scenes(folder, seed, scene, SCENES)

    def loss_at(weights: Weights, step: int) -> Tensor:
        image, bars = losses(weights, batch(scenes, seed, step))
        return image + _ERROR_BARS_WEIGHT * bars

    fit(initial_weights(seed), loss_at, steps, _PACE, folder / f"state-{seed}.pt")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the scenes, the state and weights.npz")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    train(arguments.folder, arguments.steps, arguments.seed)
