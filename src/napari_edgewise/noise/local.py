"""The noise's standard deviation at each pixel of a tile."""

from dataclasses import replace

import numpy as np

from ..engine.geometry import Reach
from ..engine.tile import UNCHANGED, Stage, Tile
from ..kernels.jit import Buffer
from .model import NoiseModel
from .variation import Merged, Variation


def scales_of(tile: Tile, variation: Variation) -> Buffer:
    """What the field and the course multiply the law's standard deviation by. It is mirrored."""
    scales = tile.full(1)
    tile.view(scales)[...] = variation.scales(tile.origin, tile.shape, tile.extent, tile.stack)
    if isinstance(variation, Merged) and (shares := tile.own_shares()) is not None:
        tile.view(scales)[...] *= shares
    return tile.mirror(scales)


def local_sigma(tile: Tile, model: NoiseModel, level: Buffer) -> Buffer:
    """For a buffer of noise-free levels, such as a blur of the source. Both are in its units."""
    units = tile.units
    light = np.maximum(level - units.level(model.offset), 0)
    slope = light * np.float32(model.speckle**2) + np.float32(model.gain * units.gain)
    sigma = np.sqrt(light * slope + units.scaled(model.read_noise) ** 2)
    return sigma * scales_of(tile, model.variation) if model.variation.is_uneven else sigma


def with_noise_map(stage: Stage | None, model: NoiseModel) -> Stage:
    """Add ``"noise"``: the input's standard deviation, at the levels that the stage found."""
    inner = stage or UNCHANGED

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = inner.apply(tile, source, reach)
        sigma = local_sigma(tile, model, results["image"]) * np.float32(model.sigma > 0)
        return results | {"noise": tile.units.restored(sigma)}

    return replace(inner, apply=apply)
