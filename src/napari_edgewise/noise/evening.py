"""Making a varying noise even for a filter, on tiles and on the sample that it is tuned on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..engine.geometry import Geometry, Reach
from ..engine.layout import Layout, Region, extent
from ..engine.sample import Sample
from ..engine.tile import Stage, Tile
from ..engine.windows import blur, tent
from ..kernels.jit import Buffer
from .local import scales_of
from .model import NoiseModel, changed
from .statistics import Floats
from .variation import Variation

# Values are scaled about their mean over this radius, in a plane and in a volume. About a fixed
# zero, the field itself would be printed on the image as slopes.
_RADIUS = {2: 16, 3: 5}


def evened(stage: Stage | None, variation: Variation, geometry: Geometry) -> Stage | None:
    """Run a stage on values whose departures from their local mean are divided by the scale."""
    if stage is None or not variation.is_uneven:
        return stage
    radii = geometry.radii(_RADIUS[geometry.ndim])

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        scales = scales_of(tile, variation)
        mean = blur(tile, source, tent(radii), reach + stage.halo)
        results = stage.apply(tile, (source - mean) / scales + mean, reach)
        return results | {"image": (results["image"] - mean) * scales + mean}

    halo, pad = stage.halo + radii, np.maximum(stage.pad, radii)
    return replace(stage, apply=apply, halo=halo, pad=pad, buffers=stage.buffers + 5)


def by_correlation(make: Callable[[NoiseModel], Stage | None], model: NoiseModel) -> Stage | None:
    """One stage for each of the planes' grains, of which a tile takes its own."""
    grains = model.variation.grains
    shared = changed(model, variation=replace(model.variation, grains=()))
    if (usual := make(shared)) is None or not grains:
        return usual
    stages = {
        grain: make(changed(shared, correlation=grain, autocorrelation=())) or usual
        for grain in set(grains)
    }

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        index, count = tile.stack
        fits = count == len(grains) and tile.extent[0] == 1
        return (stages[grains[index]] if fits else usual).apply(tile, source, reach)

    halo, pad = np.max([(stage.halo, stage.pad) for stage in (usual, *stages.values())], axis=0)
    return replace(usual, apply=apply, halo=halo, pad=pad)


def region_scales(layout: Layout, region: Region, variation: Variation) -> Floats:
    """The scale on a region of one plane or volume, as (z, y, x)."""
    starts = [part.start for part in region]
    box = layout.zyx(starts, 0), layout.zyx(extent(region), 1), layout.zyx(layout.shape, 1)
    return np.broadcast_to(variation.scales(*box, layout.stack_place(starts)), box[1])


def sample_scales(sample: Sample, variation: Variation) -> Floats:
    """The scale on each pixel of the sample's crops."""
    return np.array([region_scales(sample.layout, region, variation) for region in sample.regions])


def even_sample(sample: Sample, variation: Variation) -> Sample:
    """A sample whose crops are as `evened` shows them to a stage."""
    if not variation.is_uneven:
        return sample

    def make() -> Floats:
        from scipy.ndimage import uniform_filter

        crops, known = sample.crops, ~np.isnan(sample.crops)
        sides = 1, *(sample.geometry.radii(_RADIUS[sample.geometry.ndim]) + 1)
        sums, counts = np.where(known, crops, 0), 1.0 * known
        for _ in range(2):
            sums, counts = uniform_filter(sums, sides), uniform_filter(counts, sides)
        return (crops - sums / counts) / sample_scales(sample, variation) + sums / counts

    return sample.with_crops(("even", variation), make)
