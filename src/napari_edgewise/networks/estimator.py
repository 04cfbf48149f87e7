"""The network that tells noise from texture. training/train_estimator.py trains it.

It works on the grid of blocks. Each residual layer sees a block's eight neighbours, and means over
the whole plane that are weighted by attention. So a flat corner can speak for a crowded middle.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..kernels import winograd
from ..kernels.jit import Buffer
from .block_features import COUNT, Blocks
from .layers import FeatureMap, aligned, aligned_copy, grouped, pointwise, read_weights, squares

Floats = NDArray[np.float64]

DEPTH, WIDTH, HEADS, OUTPUTS = 5, 64, 16, 32
# Attention scores stay within this. Unbounded ones come to pick a single block, and stop learning.
SHARPEST = 6
# The lags (y, x) of the correlations: a small table, and further along the two axes.
NEAR, FAR = 4, 9
LAGS = [
    (y, x) for y in range(FAR) for x in range(FAR) if (y or x) and (max(y, x) < NEAR or not y * x)
]


class Output(IntEnum):
    """The channels of the last layer. The correlations follow them."""

    VARIANCE, DOUBT, ATTENTION, TOO_HIGH, TOO_LOW, SKEWNESS, IMPULSES = range(7)


@dataclass(frozen=True)
class Plane:
    """What the network reads of a plane as a whole."""

    # The probabilities that the variances are over twice the truth, and under half of it.
    too_high: float
    too_low: float
    skewness: float
    # The fraction of pixels that impulses have replaced.
    impulses: float
    # By lag along y and x.
    correlation: Floats

    def transposed(self) -> "Plane":
        return replace(self, correlation=self.correlation.T)


@cache
def _weights() -> dict[str, Buffer]:
    weights = read_weights(__package__, "estimator.npz")
    for name, weight in weights.items():
        if name.startswith("near"):
            weights[name] = aligned_copy(winograd.at_points(weight))
        elif not name.startswith(("pooled", "bias")):
            weights[name] = aligned_copy(grouped(weight))
    return weights


def _softmax(scores: Buffer, seen: NDArray[np.bool_]) -> Buffer:
    """Weights by (row, column, head) that add up to 1 over the blocks that hold data."""
    weights = np.exp(SHARPEST * np.tanh(scores / SHARPEST)) * seen[..., None]
    return weights / weights.sum(0).sum(0)


def _table(correlations: Floats) -> Floats:
    """Lags that were not read, far from both axes, get the product of those along the axes."""
    table, read = np.ones((FAR, FAR)), tuple(np.array(LAGS).T)
    table[read] = correlations
    table = np.outer(table[:, 0], table[0])
    table[read] = correlations
    return table


def read(blocks: Blocks) -> tuple[Floats, Floats, Plane]:
    """For each block, the log of the noise's mean square and its squared error. Then the rest."""
    weights, shape, seen = _weights(), blocks.valid.shape, blocks.valid > 0
    inputs, x, inner, scores, outputs = (
        FeatureMap(shape, 1, channels) for channels in (COUNT, WIDTH, WIDTH, HEADS, OUTPUTS)
    )
    everywhere = squares(x, inner, (slice(0, shape[0]), slice(0, shape[1])))
    scratch = aligned(winograd.scratch_size(WIDTH))
    inputs.inside[...] = blocks.features
    pointwise(inputs, weights["head"], x)
    for layer in range(DEPTH):
        pointwise(x, weights[f"attention{layer}"], scores)
        by_head = x.inside.reshape(*shape, -1, HEADS)
        pooled = np.einsum("yxch,yxh->ch", by_head, _softmax(scores.inside, seen)).ravel()
        shift = np.einsum("oi,i->o", weights[f"pooled{layer}"], pooled)
        inner.inside[...] = shift + weights[f"bias{layer}"]
        reading = x.values, WIDTH, x.stride, weights[f"near{layer}"].ravel()
        writing = inner.values, WIDTH, inner.stride, True, True
        winograd.convolve_squares(everywhere, *reading, *writing, scratch)
        pointwise(inner, weights[f"mix{layer}"], x, add=True)
    pointwise(x, weights["tail"], outputs)
    each = outputs.inside
    attention = _softmax(each[..., Output.ATTENTION, None], seen)[..., 0]
    whole = np.einsum("yxc,yx->c", each, attention).astype(np.float64)
    probabilities = (1 + np.tanh(whole / 2)) / 2
    plane = Plane(
        too_high=float(probabilities[Output.TOO_HIGH]),
        too_low=float(probabilities[Output.TOO_LOW]),
        skewness=float(np.arctanh(np.clip(whole[Output.SKEWNESS], -0.99, 0.99))),
        impulses=float(max(whole[Output.IMPULSES], 0) ** 2),
        correlation=_table(np.clip(whole[len(Output) :], -0.99, 0.99)),
    )
    doubt = np.exp(np.clip(each[..., Output.DOUBT], -7, 5), dtype=np.float64)
    return blocks.scale + 2 * each[..., Output.VARIANCE], doubt, plane
