"""Our networks in PyTorch, built from the lists of layers that the plugin's own runtime reads."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_edgewise.networks.architecture import MAX_SCORE, architecture_of

Weights = dict[str, Tensor]

# The first and last layers of every network.
OUTER = "head", "tail"
_KERNEL_SHAPES = {"3x3": (3, 3), "down": (2, 2), "up": (2, 2), "1x1": (), "pool": ()}


def initial_weights(network: str, inputs: int, seed: int, size: Callable[[str], float]) -> Weights:
    """Normal random numbers, whose deviation is ``size(name)`` over the root of the fan-in."""
    architecture, random = architecture_of(network), torch.Generator().manual_seed(seed)
    channels = {name: each.channels or inputs for name, each in architecture.maps.items()}
    weights = {}
    for layer in sorted(architecture.layers, key=lambda layer: layer.weights not in OUTER):
        sides = channels[layer.target], channels[layer.source]
        shape = *(sides[::-1] if layer.kind == "up" else sides), *_KERNEL_SHAPES[layer.kind]
        drawn = torch.randn(*shape, generator=random)
        weights[layer.weights] = drawn * size(layer.weights) / np.prod(shape[1:]) ** 0.5
        if layer.bias:
            weights[layer.bias] = torch.zeros(shape[0])
    return weights


def attention(scores: Tensor, valid: Tensor) -> Tensor:
    """A softmax of scores by (image, place, head), over the places that are ``valid``."""
    raised = (MAX_SCORE * (scores / MAX_SCORE).tanh()).exp() * valid.view(len(valid), -1, 1)
    return raised / raised.sum(1, keepdim=True)


def by_place(feature_map: Tensor) -> Tensor:
    """(image, channel, row, column) as (image, place, channel)."""
    return feature_map.permute(0, 2, 3, 1).flatten(1, 2)


def forward(network: str, weights: Weights, inputs: Tensor, valid: Tensor | None = None) -> Tensor:
    """The output map. It and ``inputs`` are by (image, channel, row, column)."""
    maps = {"input": inputs}
    for layer in architecture_of(network).layers:
        x, weight = maps[layer.source], weights[layer.weights]
        if layer.kind == "3x3":
            y = functional.conv2d(x, weight, padding=1)
        elif layer.kind == "down":
            y = functional.conv2d(x, weight, stride=2)
        elif layer.kind == "up":
            y = functional.conv_transpose2d(x, weight, stride=2)
        elif layer.kind == "1x1":
            y = (by_place(x) @ weight.T).unflatten(1, x.shape[2:]).permute(0, 3, 1, 2)
        else:
            heads = attention(by_place(maps["scores"]), valid)
            pooled = (by_place(x).unflatten(2, (-1, heads.shape[2])) * heads[:, :, None]).sum(1)
            y = (pooled.flatten(1) @ weight.T + weights[layer.bias])[..., None, None]
        y = maps[layer.target] + y if layer.add else y
        maps[layer.target] = y.relu() if layer.relu else y
    return maps["output"]
