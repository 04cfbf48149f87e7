"""What each network learns: its examples, its loss and its learning-rate schedule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from model import Weights
from torch import Tensor


@dataclass(frozen=True)
class Task:
    """``loss_at(weights, step)`` draws a batch that depends only on the seed and the step.

    ``schedule`` gives the fraction of the full learning rate at some steps, and is linear between
    them. ``tie`` projects a layer's weights onto those that have the wanted symmetry. If the loss
    multiplies the inputs by ``input_scales``, the weights that are written do that themselves.
    """

    start: Weights
    loss_at: Callable[[Weights, int], Tensor]
    schedule: Mapping[float, float]
    tie: Callable[[str, Tensor], Tensor] = lambda name, weight: weight
    input_scales: Tensor | float = 1.0
