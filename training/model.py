"""The network in PyTorch, for training. filters/learned/network.py runs the same one for users.

A U-Net on blocks of 2 x 2 pixels, with no biases. Its weights are tied so that transposing an
image transposes the result.
"""

from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

Weights = dict[str, Tensor]

WIDTHS = (32, 48, 64)
_BLOCKS = {"in0": 0, "in1": 1, "in2": 2, "out2": 2, "out1": 1, "out0": 0}
# What transposing does to the channels of `features.stacked`.
_DENOISER_TURNED = [0, 2, 1, 3, 4, 6, 5, 7, 8, 9, 11, 10, 13, 12, 14, 15]
# This many channels end `Evidence.stacked`, and stand for their whole block.
WHOLE_BLOCK = 8


def _corners_turned(channels: int) -> list[int]:
    """For channels that come in fours, one for each pixel of a block."""
    return [first + corner for first in range(0, channels, 4) for corner in (0, 2, 1, 3)]


def _inputs_turned(channels: int) -> list[int]:
    if channels == len(_DENOISER_TURNED):
        return _DENOISER_TURNED
    return [*_corners_turned(channels - WHOLE_BLOCK), *range(channels - WHOLE_BLOCK, channels)]


def _turned(level: int) -> list[int]:
    """A quarter of the channels are their own mirror image. The others swap in pairs."""
    return [c if c < WIDTHS[level] // 4 else c ^ 1 for c in range(WIDTHS[level])]


def _layers(inputs: int) -> dict[str, tuple[list[int], list[int], int]]:
    """For each: what transposing does along the first two axes of its weights, and its side."""
    return {
        "head": (_turned(0), _inputs_turned(inputs), 3),
        **{f"{b}{half}": (_turned(n), _turned(n), 3) for b, n in _BLOCKS.items() for half in "ab"},
        **{f"{way}{n}": (_turned(n + 1), _turned(n), 2) for way in ("down", "up") for n in (0, 1)},
        "tail": (_corners_turned(16), _turned(0), 3),
    }


@cache
def _partners(name: str, inputs: int) -> Tensor:
    first, second, side = _layers(inputs)[name]
    places = torch.arange(len(first) * len(second) * side**2).view(len(first), -1, side, side)
    return places[first][:, second].transpose(2, 3).flatten()


def tied(name: str, weight: Tensor) -> Tensor:
    """The nearest weights that treat rows and columns alike."""
    return (weight + weight.flatten()[_partners(name, weight.shape[1])].view(weight.shape)) / 2


def initial_weights(seed: int, inputs: int = 16) -> Weights:
    """Each residual block starts close to doing nothing, and so does the whole."""
    random, weights = torch.Generator().manual_seed(seed), {}
    for name, (first, second, side) in _layers(inputs).items():
        size = 0.1 if name == "tail" else 0.3 if name.endswith("b") else 1.2
        drawn = torch.randn(len(first), len(second), side, side, generator=random)
        weights[name] = tied(name, drawn * size / (side * len(second) ** 0.5))
    return weights


def forward(weights: Weights, blocks: Tensor) -> Tensor:
    """For each pixel: its change, and three numbers whose squares add up to its variance."""

    def residual(name: str, x: Tensor) -> Tensor:
        inner = functional.conv2d(x, weights[name + "a"], padding=1).relu_()
        return x + functional.conv2d(inner, weights[name + "b"], padding=1)

    fine = residual("in0", functional.conv2d(blocks, weights["head"], padding=1))
    middle = residual("in1", functional.conv2d(fine, weights["down0"], stride=2))
    x = residual("out2", residual("in2", functional.conv2d(middle, weights["down1"], stride=2)))
    x = residual("out1", middle + functional.conv_transpose2d(x, weights["up1"], stride=2))
    x = residual("out0", fine + functional.conv_transpose2d(x, weights["up0"], stride=2))
    return functional.pixel_shuffle(functional.conv2d(x, weights["tail"], padding=1), 2)
