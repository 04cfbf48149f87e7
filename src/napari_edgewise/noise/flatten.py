"""Dividing out a noise map and per-plane scales, on tiles and on the sample."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..engine.geometry import Geometry, Reach
from ..engine.layout import Layout, Region, extent
from ..engine.sample import Sample
from ..engine.steps import Step, Work, as_steps, chain
from ..engine.tile import Tile
from ..engine.windows import blur, tent
from ..kernels.jit import Buffer
from .local import scales_of
from .model import NoiseModel, changed
from .statistics import Floats
from .variation import Variation

# Values are scaled about their mean over this radius, in a plane and in a volume. If they were
# scaled about zero, the noise map itself would appear in the image as slopes.
_RADIUS = {2: 16, 3: 5}


def flattened(steps: list[Step], variation: Variation, geometry: Geometry) -> list[Step]:
    """Run steps on an image whose noise is as strong in every place and plane.

    Each pixel's difference from its local mean is divided by the noise's scale there, and is
    multiplied by it again afterwards.
    """
    if not steps or not variation.is_uneven:
        return steps
    radii = geometry.radii(_RADIUS[geometry.ndim])

    def divide(work: Work, reach: Reach) -> None:
        scales = scales_of(work.tile, variation)
        mean = blur(work.tile, work.image, tent(radii), reach)
        work.saved += mean, scales
        work.image = (work.image - mean) / scales + mean

    def multiply(work: Work, reach: Reach) -> None:
        scales, mean = work.saved.pop(), work.saved.pop()
        work.image = (work.image - mean) * scales + mean

    return [
        Step("divide by the noise map", divide, halo=radii, pad=radii, buffers=5),
        *steps,
        Step("multiply by the noise map", multiply),
    ]


def by_correlation(make: Callable[[NoiseModel], list[Step]], model: NoiseModel) -> list[Step]:
    """Give each plane steps made for its own noise correlation, if ``grains`` lists those."""
    correlations = model.variation.grains
    shared = changed(model, variation=replace(model.variation, grains=()))
    steps = make(shared)
    if not correlations or (usual := chain(steps)) is None:
        return steps
    stages = {
        own: chain(make(changed(shared, correlation=own, autocorrelation=()))) or usual
        for own in set(correlations)
    }

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        index, count = tile.stack
        fits = count == len(correlations) and tile.extent[0] == 1
        return (stages[correlations[index]] if fits else usual).apply(tile, source, reach)

    halo, pad = np.max([(stage.halo, stage.pad) for stage in (usual, *stages.values())], axis=0)
    name = ", ".join(step.name for step in steps)
    return as_steps(name, replace(usual, apply=apply, halo=halo, pad=pad))


def region_scales(layout: Layout, region: Region, variation: Variation) -> Floats:
    """The scale on a region of one plane or volume, as (z, y, x)."""
    starts = [part.start for part in region]
    box = layout.zyx(starts, 0), layout.zyx(extent(region), 1), layout.zyx(layout.shape, 1)
    return np.broadcast_to(variation.scales(*box, layout.stack_place(starts)), box[1])


def sample_scales(sample: Sample, variation: Variation) -> Floats:
    """The scale on each pixel of the sample's crops."""
    return np.array([region_scales(sample.layout, region, variation) for region in sample.regions])


def flattened_sample(sample: Sample, variation: Variation) -> Sample:
    """A sample whose crops are as `flattened` shows them to a stage."""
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

    return sample.with_crops(("flattened", variation), make)
