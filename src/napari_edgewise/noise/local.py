"""The noise's standard deviation at each pixel of a tile."""

import numpy as np

from ..engine.tile import Tile
from ..kernels.jit import Buffer
from .model import NoiseModel


def local_sigma(tile: Tile, model: NoiseModel, level: Buffer) -> Buffer:
    """For a buffer of noise-free levels, such as a blur of the source. Both are in its units."""
    units = tile.units
    light = np.maximum(level - units.level(model.offset), 0)
    slope = light * np.float32(model.speckle**2) + np.float32(model.gain * units.gain)
    return np.sqrt(light * slope + units.scaled(model.read_noise) ** 2)
