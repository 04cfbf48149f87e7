"""The noise's correlation between neighbours, pooled from what the network read in each plane."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engine.resampling import NativePixels
from ..engine.sample import Sample
from ..networks.block_features import BLOCK
from ..networks.estimator import NEAR
from .model import NoiseModel, changed
from .readings import Reading, pooled
from .statistics import Floats, block_means, mixed_differences, shrinkage

# The network's error in a correlation. Much weaker ones are dropped, so white noise stays white.
_ERROR = 0.035
# Per-plane correlations are rounded to multiples of this, so that few distinct filters are built.
_STEP = 0.08
# Texture is also correlated between planes, so along z only the flattest _FLAT_FRACTION of blocks
# is used. A correlation under _Z_ERROR is taken as 0, and one just above it is reduced.
_FLAT_FRACTION, _Z_ERROR = 0.3, 0.1
_Z_PLANES = 16
# The correlation along z is capped at this, since at 1 the planes would be copies of each other.
_MOST_ALONG_Z = 0.95


def _believed(table: Floats) -> Floats:
    """Shrink weak correlations to 0, a ring of lags at a time, and crop the table to the rest."""
    rings = np.maximum(*np.indices(table.shape))
    strongest = np.array([np.max(table[rings == ring] ** 2) for ring in range(len(table))])
    factors = shrinkage(strongest, _ERROR**2)
    side = np.flatnonzero(factors)[-1] + 1
    return (table * factors[rings])[:side, :side].round(3) + 0.0


def _by_plane(readings: Sequence[Reading], weights: Floats, count: int) -> Floats | None:
    """Each plane's correlations, if they fit better than one table, as after registration."""
    # Two observations of one plane differ for other reasons, so only the first is taken.
    planes, first = np.unique([each.plane for each in readings], return_index=True)
    if len(planes) < 2:
        return None
    tables = np.array([readings[index].whole.correlation[:NEAR, :NEAR] for index in first])
    weights = weights[first]
    own = np.round(np.maximum(tables[:, (1, 0), (0, 1)], 0) / _STEP) * _STEP
    falls = own[..., None] ** (np.arange(NEAR) ** 2)
    models = np.einsum("py,px->pyx", falls[:, 0], falls[:, 1]), np.average(tables, 0, weights)
    apart, together = (np.average(np.sum((tables - m) ** 2, (1, 2)), 0, weights) for m in models)
    if apart + 4 * _STEP**2 > together:
        return None
    return own[np.abs(np.arange(count)[:, None] - planes).argmin(axis=1)].round(2)


def _along_z(sample: Sample) -> float:
    """The correlation between adjacent planes, from the finest detail of flat blocks."""
    crops = np.moveaxis(sample.crops, 1 + sample.mosaic.depth, 1)
    crops = crops[len(crops) // 2 :][:1, :_Z_PLANES]
    if crops.shape[1] < 2 or min(crops.shape[2:]) < BLOCK + 2:
        return 0.0
    fine = mixed_differences(crops, 2)
    shared = block_means(fine[:, 1:] * fine[:, :-1], BLOCK)
    energy, coarse = block_means(fine**2, BLOCK), block_means(crops[..., 1:-1, 1:-1], BLOCK // 2)
    busy = block_means(coarse**2, 2) - block_means(coarse, 2) ** 2
    energy, busy = (each[:, 1:] + each[:, :-1] for each in (energy, busy))
    if not (usable := energy > 0).any():
        return 0.0
    flat = usable & (busy <= np.quantile(busy[usable], _FLAT_FRACTION))
    found = np.clip(np.mean(2 * shared[flat] / energy[flat]), 0, _MOST_ALONG_Z)
    return float(found * shrinkage(found**2, _Z_ERROR**2))


def with_correlation(
    model: NoiseModel, readings: Sequence[Reading], weights: Floats, sample: Sample
) -> NoiseModel:
    shared = pooled(readings, weights, "correlation")
    table = _believed(shared)
    if isinstance(sample.image, NativePixels) and sample.image.enlargement.interpolated:
        # Interpolation takes no coarse noise away, but its ringing makes the table say so. The
        # denoiser would then treat the image as CT, and keep its blotches.
        table = np.maximum(table, 0)
    adjacent = list(np.pad(table, (0, 1))[(1, 0), (0, 1)])
    if (
        not sample.mosaic.depth
        and (own := _by_plane(readings, weights, sample.mosaic.count)) is not None
    ):
        # `grains` holds each plane's own correlations, which replace the shared table.
        variation = replace(model.variation, grains=tuple(map(tuple, own.tolist())))
        model, table, adjacent = changed(model, variation=variation), table[:1, :1], [*own.mean(0)]
    if sample.geometry.ndim == 3:
        adjacent.insert(sample.mosaic.depth, _along_z(sample))
    # The table can only describe the last two axes.
    table = table if len(table) > 1 and not sample.mosaic.depth else table[:0]
    return changed(model, correlation=np.round(adjacent, 3), autocorrelation=table)
