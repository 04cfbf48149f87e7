"""The stored form of a network: its list of layers, and its weights."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from ..kernels.jit import Buffer

# A "pool" layer weights each place by the exponential of a learned score, which is kept within plus
# or minus this. With no bound, training puts all the weight on one place and the gradients vanish.
MAX_SCORE = 6


@dataclass(frozen=True)
class Map:
    """A feature map has ``channels`` values for each square of ``block`` pixels a side.

    The map "input" has as many channels as the caller gives it.
    """

    block: int = 1
    channels: int = 0


@dataclass(frozen=True)
class Layer:
    """A layer reads the map ``source``, and writes to the map ``target`` or adds to it.

    "3x3" and "1x1" are convolutions. "down" is a 2 x 2 convolution of stride 2, and "up" is its
    transpose. "pool" averages the whole plane, with attention from the map "scores", and puts a
    linear function of that average everywhere. Only "pool" has a ``bias``, and only "3x3" a ReLU.
    """

    weights: str
    kind: Literal["3x3", "1x1", "down", "up", "pool"]
    source: str
    target: str
    add: bool = False
    relu: bool = False
    bias: str = ""


@dataclass(frozen=True)
class Architecture:
    """A network's layers, and how many pixels each needs around the wanted part of the output.

    ``margins`` gives that for each layer, and ``reach`` for the input. ``grid`` is the side of the
    coarsest blocks.
    """

    layers: list[Layer]
    maps: dict[str, Map]
    margins: list[int]
    reach: int
    grid: int


@cache
def architecture_of(network: str) -> Architecture:
    """Read a network's architecture. For "unet-v1", say, it is in unet.toml."""
    path = resources.files(__package__) / f"{network.partition('-')[0]}.toml"
    stored = tomllib.loads(path.read_text("utf-8"))
    layers = [Layer(**each) for each in stored["layers"]]
    maps = {name: Map(**each) for name, each in stored["maps"].items()}
    needed, margins = dict.fromkeys(maps, 0), list[int]()
    for layer in reversed(layers):
        block = max(maps[layer.source].block, maps[layer.target].block)
        margins.insert(0, margin := -(-needed[layer.target] // block) * block)
        needed[layer.source] = max(needed[layer.source], margin + block * (layer.kind == "3x3"))
    grid = max(each.block for each in maps.values())
    return Architecture(layers, maps, margins, needed["input"], grid)


def read_weights(network: str) -> dict[str, Buffer]:
    """Read weights, in PyTorch's axis order. The file is plain arrays, so no code in it is run."""
    path = resources.files(__package__) / f"{network}.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}
