"""Train a network of `kuan_restore` on simulated images. Run it again to resume."""

import argparse
from pathlib import Path

import numpy as np
import torch
from blurred import examples
from fitting import OUTER, fit
from model import WHOLE_BLOCK, Weights, forward, initial_weights
from scenes import Plane
from torch import Tensor
from torch.nn import functional

from napari_edgewise.networks.architecture import read_weights

# For planes and for volumes.
STEPS, SCENES = {2: 50_000, 3: 48_000}, {2: 10_000, 3: 3400}
# The share of the full rate, at these shares of the steps.
_PACE = {0: 0, 0.003: 0.8, 0.15: 0.8, 1: 0}
# Crops and their side in blocks, in turn. Small ones are varied, and large ones are not all border.
_SHAPES = {2: ((12, 32), (12, 32), (6, 48)), 3: ((12, 32), (10, 36))}
# A crop's error counts by its logarithm, like PSNR, down to this share of the estimate's.
_ERROR_FLOOR = 0.01
# Users add up light. So the error of 4 x 4 means counts again by this much...
_SUMS_WEIGHT = 0.5
# ...and that of 8 x 8 means, in local sigmas and down to a floor, which keeps dark ground clean.
_GROUND_WEIGHT, _GROUND_FLOOR = 0.15, 0.003
# The largest value that is stored, which 16 bits hold.
_LARGEST = 3e4


def _pool(folder: Path, seed: int, ndim: int) -> tuple[Plane, Plane]:
    path = folder / f"examples-{seed}.npz"
    if not path.exists():
        pairs = [
            [each.astype(np.float16) for each in pair]
            for number in range(SCENES[ndim])
            for pair in examples(seed, number, ndim)
            if np.abs(pair[0]).max() < _LARGEST
        ]
        np.savez(folder / "partial.npz", *map(np.array, zip(*pairs, strict=True)))
        (folder / "partial.npz").replace(path)
    blocks, changes = np.load(path).values()
    return blocks, changes


def _crops(blocks: Plane, changes: Plane, ndim: int, seed: int, step: int) -> tuple[Tensor, Tensor]:
    random = np.random.default_rng([seed, 1, step])
    count, side = _SHAPES[ndim][step % len(_SHAPES[ndim])]
    chosen = random.integers(len(blocks), size=count)
    top, left = random.integers(blocks.shape[1] - side + 1, size=2)
    inputs = torch.from_numpy(blocks[chosen, top : top + side, left : left + side]).float()
    wanted = changes[chosen, 2 * top : 2 * (top + side), 2 * left : 2 * (left + side)]
    wanted, fine = torch.from_numpy(wanted).float(), inputs.shape[-1] - WHOLE_BLOCK
    for axis, swapped in (1, 2), (2, 1):
        if random.random() < 0.5:
            order = [c ^ swapped if c < fine else c for c in range(inputs.shape[-1])]
            inputs, wanted = inputs.flip(axis)[..., order], wanted.flip(axis)
    if ndim == 3 and random.random() < 0.5:
        for end in fine, fine - 8, fine - 16:  # The slopes across planes, in a stack turned over.
            inputs[..., end - 4 : end] *= -1
    return inputs.permute(0, 3, 1, 2), wanted


def _input_scales(blocks: Plane) -> Tensor:
    """What brings every channel to about one size."""
    sizes = np.median(np.sqrt(np.mean(np.square(blocks[::10], dtype=np.float32), (1, 2))), 0)
    sizes[:-WHOLE_BLOCK] = sizes[:-WHOLE_BLOCK].reshape(-1, 4).mean(1).repeat(4)
    sizes[1 - WHOLE_BLOCK :] = np.maximum(sizes[1 - WHOLE_BLOCK :], 0.1 * sizes[1 - WHOLE_BLOCK])
    return torch.from_numpy(0.5 / sizes).view(-1, 1, 1)


def train(folder: Path, ndim: int, steps: int, seed: int) -> None:
    """Keep the state in ``folder``, and the weights so far in its ``weights.npz``."""
    folder.mkdir(parents=True, exist_ok=True)
    blocks, changes = _pool(folder, seed, ndim)
    scales = _input_scales(blocks)

    def loss_at(weights: Weights, step: int) -> Tensor:
        inputs, wanted = _crops(blocks, changes, ndim, seed, step)
        error = (forward(weights, inputs * scales)[:, 0] - wanted.nan_to_num()) * wanted.isfinite()
        squared = error.square() + _SUMS_WEIGHT * functional.avg_pool2d(error, 4).square().mean(
            (1, 2), keepdim=True
        )
        sigma = functional.avg_pool2d(inputs[:, 1 - WHOLE_BLOCK], 4, 2) + 1e-4
        ground = (functional.avg_pool2d(error, 8, 4) / sigma).square().mean((1, 2))
        image = (squared.mean((1, 2)) + _ERROR_FLOOR).log()
        return (image + _GROUND_WEIGHT * (ground + _GROUND_FLOOR).log()).mean()

    # The denoiser's inner layers know edges, fibres and spots already.
    start = initial_weights(seed, blocks.shape[-1])
    start |= {n: torch.from_numpy(w) for n, w in read_weights("unet-v1").items() if n not in OUTER}
    paces = {share * steps: pace for share, pace in _PACE.items()}
    fit(start, loss_at, steps, paces, folder / f"state-{seed}.pt", scales)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["planes", "volumes"])
    parser.add_argument("folder", type=Path, help="for the examples, the state and weights.npz")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    ndim = 2 if arguments.kind == "planes" else 3
    train(arguments.folder, ndim, arguments.steps or STEPS[ndim], arguments.seed)
