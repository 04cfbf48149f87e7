"""Observations of the noise, block by block. One fit takes them all, whatever their source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..networks import estimator
from ..networks.block_features import block_features
from .statistics import Floats

# The "doubt" of a block is the squared error of its log variance, as the network predicts it. This
# much is added for the noise's own scatter, and so that a few sure blocks cannot decide everything.
LEAST_DOUBT = 0.04
# The errors of similar blocks agree. This fraction of the network's doubt never averages out.
SHARED_DOUBT = 0.3
# A pixel this many times the plane's range from its median, such as a marker for "no data", is
# beyond what the network has learned to ignore, and counts as missing.
_ABSURD = 200
# This fraction of a plane's blocks, those of least spectral slope, count as flat.
_FLAT_FRACTION = 0.4
# Overestimated noise erases detail, which is worse than leaving some noise. The network gives the
# probability that its variance is over twice the truth. Where that exceeds USUAL_RISK, the log
# variance is lowered by _CAUTION times the excess.
_CAUTION, USUAL_RISK = 5, 0.12


@dataclass(frozen=True)
class Grids:
    """Arrays with a number for each block. ``detail`` is the variance of the specimen within it.

    ``texture`` is its spectral slope, as a log, beyond that of the plane's flat blocks.
    ``weight`` is the inverse squared error of the noise's log variance, or 0 where there is none.
    """

    level: Floats
    detail: Floats
    texture: Floats
    log_variance: Floats
    weight: Floats

    def each(self, change: Callable[[Floats], Floats]) -> "Grids":
        return Grids(*map(change, vars(self).values()))

    @classmethod
    def stacked(cls, parts: Sequence["Grids"]) -> "Grids":
        return cls(*map(np.array, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True)
class Reading:
    """What was read of one plane: of each of its blocks, and of the whole."""

    plane: int
    blocks: Grids
    whole: estimator.Plane

    def observed(self, log_variance: Floats, weight: Floats, correlation: Floats) -> "Reading":
        """Another observation of the same blocks."""
        weight = weight * (self.blocks.weight > 0)
        blocks = replace(self.blocks, log_variance=log_variance, weight=weight)
        return Reading(self.plane, blocks, replace(self.whole, correlation=correlation))


def _without_absurd(pixels: Floats) -> Floats:
    some = np.sort(pixels[::3, ::3], axis=None)
    some = some[: np.searchsorted(some, np.inf)]
    if not some.size or not (span := some[-1 - some.size // 100] - some[some.size // 100]):
        return pixels
    is_absurd = np.abs(pixels - some[some.size // 2]) > _ABSURD * span
    return np.where(is_absurd, np.nan, pixels) if is_absurd.any() else pixels


def read_plane(plane: int, pixels: Floats, has_seams: tuple[bool, bool]) -> Reading | None:
    """The network's estimates for a plane, or None if no block of it varies."""
    # Turn the plane to a standard orientation, so that a transposed image gets the same estimate.
    upright, turned = (
        (len(each), np.nansum(np.abs(np.diff(each[::4])))) for each in (pixels, pixels.T)
    )
    if upright > turned:
        found = read_plane(plane, pixels.T, has_seams[::-1])
        return found and Reading(plane, found.blocks.each(np.transpose), found.whole.transposed())
    if (blocks := block_features(_without_absurd(pixels), has_seams)) is None:
        return None
    log_variance, doubt, whole = estimator.read(blocks)
    level, variance = blocks.moments(log_variance)
    detail = np.maximum(variance - np.exp(log_variance), 0)
    slope, seen = blocks.log_coarse_energy - log_variance, blocks.valid > 0
    texture = np.maximum(slope - np.quantile(slope[seen], _FLAT_FRACTION), 0)
    log_variance -= _CAUTION * max(whole.too_high - USUAL_RISK, 0)
    return Reading(
        plane,
        Grids(level, detail, texture, log_variance, blocks.valid / (doubt + LEAST_DOUBT)),
        whole,
    )


def pooled(readings: Sequence[Reading], weights: Floats, name: str) -> Floats:
    """The weighted mean of something that was read of each whole plane."""
    return np.average([getattr(each.whole, name) for each in readings], 0, weights)
