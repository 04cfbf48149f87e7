"""The noise's standard deviation at each pixel of a tile."""

import numpy as np

from ..engine.geometry import Reach
from ..engine.steps import Step, Work
from ..engine.tile import Tile
from ..kernels import photons
from ..kernels.jit import Buffer, floats
from .model import NoiseModel
from .variation import Merged, Variation


def scales_of(tile: Tile, variation: Variation) -> Buffer:
    """The noise map times the per-plane scale, as a mirrored buffer."""
    scales = tile.full(1)
    views = tile.view(scales) if tile.series else [tile.view(scales)]
    for view, stack in zip(views, tile.series or [tile.stack], strict=True):
        view[...] = variation.scales(tile.origin, tile.shape, tile.extent, stack)
    if isinstance(variation, Merged) and (record := tile.own_merge_record()) is not None:
        tile.view(scales)[...] *= record["noise_left"]
    return tile.mirror(scales)


def variance_terms(tile: Tile, model: NoiseModel) -> Buffer:
    """The offset and the three terms of the variance, in the tile's units."""
    units = tile.units
    dark = float(units.scaled(model.read_noise) ** 2)
    return floats(
        [float(units.level(model.offset)), dark, model.gain * units.gain, model.speckle**2]
    )


def local_sigma(tile: Tile, model: NoiseModel, level: Buffer) -> Buffer:
    """The noise's sigma at noise-free levels, such as a blur of the source, in the tile's units."""
    photons.deviation(
        floats(level), sigma := np.empty(tile.size, np.float32), variance_terms(tile, model)
    )
    return sigma * scales_of(tile, model.variation) if model.variation.is_uneven else sigma


def map_noise(model: NoiseModel) -> Step:
    """Adds the map ``"noise"``: the input's standard deviation, at the levels of the result."""

    def apply(work: Work, reach: Reach) -> None:
        sigma = local_sigma(work.tile, model, work.image) * np.float32(model.sigma > 0)
        work.maps["noise"] = work.tile.units.restored(sigma)

    return Step("map the noise", apply)
