"""The arrays that explain a result."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..engine.job import Output

Style = Literal["fraction", "labels", "angle", "amount", "signed"]


@dataclass(frozen=True)
class Map:
    """A map's description, how it should be shown, and how it is stored."""

    help: str
    style: Style
    output: Output


def float_map(help: str, style: Style, blank: float = 0.0) -> Map:
    return Map(help, style, Output(np.dtype(np.float32), blank))


def class_map(help: str) -> Map:
    return Map(help, "labels", Output(np.dtype(np.uint8), 0))


GAIN = float_map("Near 1 where the pixel was kept, near 0 where it was smoothed.", "fraction", 1.0)
REPLACED = class_map("1 on the pixels replaced as hot or dead.")
PATTERN = float_map("The stripes, ripple and comb that were taken out, in image units.", "signed")
