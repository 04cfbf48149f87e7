"""The network that tells noise from texture. Its layers are in estimator.toml.

It works on the grid of blocks. Each residual layer sees a block's eight neighbours, and means over
the whole plane that are weighted by attention. So a flat corner helps to judge a crowded middle.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .block_features import Blocks
from .runtime import attention, run

Floats = NDArray[np.float64]

# Correlations are estimated at all (y, x) lags under NEAR, and along each axis at lags under FAR.
NEAR, FAR = 4, 9
LAGS = [
    (y, x) for y in range(FAR) for x in range(FAR) if (y or x) and (max(y, x) < NEAR or not y * x)
]


class Output(IntEnum):
    """The channels of the last layer. The correlations follow them."""

    VARIANCE, LOG_ERROR, ATTENTION, TOO_HIGH, TOO_LOW, SKEWNESS, IMPULSES = range(7)


@dataclass(frozen=True)
class Plane:
    """What the network estimates for a plane as a whole."""

    # The probabilities that the variances are over twice the truth, and under half of it.
    too_high: float
    too_low: float
    skewness: float
    # The fraction of pixels that impulses have replaced.
    impulses: float
    # The noise's correlation, indexed by the lag along y and x.
    correlation: Floats

    def transposed(self) -> "Plane":
        return replace(self, correlation=self.correlation.T)


def _table(correlations: Floats) -> Floats:
    """The correlations at `LAGS` as a table. Other lags get the product of those along y and x."""
    table, read = np.ones((FAR, FAR)), tuple(np.array(LAGS).T)
    table[read] = correlations
    table = np.outer(table[:, 0], table[0])
    table[read] = correlations
    return table


def read(blocks: Blocks) -> tuple[Floats, Floats, Plane]:
    """Each block's log noise variance, its expected squared error, and the plane's statistics."""
    valid = blocks.valid > 0
    each = run("estimator", blocks.features, valid=valid)
    weights = attention(each[..., Output.ATTENTION, None], valid)[..., 0]
    whole = np.einsum("yxc,yx->c", each, weights).astype(np.float64)
    probabilities = (1 + np.tanh(whole / 2)) / 2
    plane = Plane(
        too_high=float(probabilities[Output.TOO_HIGH]),
        too_low=float(probabilities[Output.TOO_LOW]),
        skewness=float(np.arctanh(np.clip(whole[Output.SKEWNESS], -0.99, 0.99))),
        impulses=float(max(whole[Output.IMPULSES], 0) ** 2),
        correlation=_table(np.clip(whole[len(Output) :], -0.99, 0.99)),
    )
    squared_error = np.exp(np.clip(each[..., Output.LOG_ERROR], -7, 5), dtype=np.float64)
    return blocks.scale + 2 * each[..., Output.VARIANCE], squared_error, plane
