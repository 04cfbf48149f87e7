"""The U-Net's weights are tied, so that transposing an image transposes the result.

Transposing also permutes the channels of each feature map. A layer has that symmetry if its weights
stay the same when their channels are permuted and their kernels are transposed.
"""

from functools import cache

import model
import torch
from model import Weights
from torch import Tensor
from torch.nn import functional

from napari_edgewise.filters.learned.features import CHANNELS, VOLUME_CHANNELS
from napari_edgewise.networks.architecture import architecture_of

# What transposing does to the channels of `features.stacked`.
_DENOISER_ORDER = [0, 2, 1, 3, 4, 6, 5, 7, 8, 9, 11, 10, 13, 12, 14, 15]
# A U-Net's inputs end with channels that describe a whole block, and not one of its pixels. There
# are this many in deconvolution's refinement network, and in the denoiser of a volume.
WHOLE_BLOCK, WHOLE_BLOCK_IN_VOLUME = 8, 4


def _transposed_order(feature_map: str, channels: int) -> list[int]:
    # For channels that come in fours, one for each pixel of a block.
    corners = [first + corner for first in range(0, channels, 4) for corner in (0, 2, 1, 3)]
    if feature_map == "output":
        return corners
    if feature_map != "input":
        # A quarter of the channels are their own mirror image. The others swap in pairs.
        return [c if c < channels // 4 else c ^ 1 for c in range(channels)]
    last = channels - (WHOLE_BLOCK_IN_VOLUME if channels == VOLUME_CHANNELS else WHOLE_BLOCK)
    order = [*corners[:last], *range(last, channels)]
    return _DENOISER_ORDER + order[CHANNELS:] if channels == VOLUME_CHANNELS else order


@cache
def _partners(name: str, shape: torch.Size) -> Tensor:
    """For each of a layer's weights, the index of the one that must equal it."""
    (layer,) = (each for each in architecture_of("unet").layers if each.weights == name)
    maps = (layer.source, layer.target) if layer.kind == "up" else (layer.target, layer.source)
    first, second = map(_transposed_order, maps, shape)
    return torch.arange(shape.numel()).view(shape)[first][:, second].transpose(2, 3).flatten()


def tied(name: str, weight: Tensor) -> Tensor:
    """The nearest weights that treat rows and columns alike."""
    return (weight + weight.flatten()[_partners(name, weight.shape)].view(weight.shape)) / 2


def initial_weights(inputs: int, seed: int) -> Weights:
    """Each residual block starts close to the identity, and the output starts close to 0."""

    def size(name: str) -> float:
        return 0.1 if name == "tail" else 0.3 if name.endswith("b") else 1.2

    drawn = model.initial_weights("unet", inputs, seed, size)
    return {name: tied(name, weight) for name, weight in drawn.items()}


def forward(weights: Weights, blocks: Tensor) -> Tensor:
    """For each pixel: its change, and three numbers whose squares add up to its variance."""
    # Inputs that are left out count as 0.
    weights = weights | {"head": weights["head"][:, : blocks.shape[1]]}
    return functional.pixel_shuffle(model.forward("unet", weights, blocks), 2)
