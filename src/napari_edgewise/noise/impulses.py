"""Hot pixels and salt-and-pepper noise."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..engine.geometry import Geometry, Reach, neighbours
from ..engine.tile import NOWHERE, Stage, Tile
from ..kernels.impulses import replace_impulses
from ..kernels.jit import Buffer
from .blocks import Floats
from .model import NoiseModel

MODES = ("keep", "isolated", "clustered", "dense")
# Shares of the pixels: few blocks are free of impulses, and these often have two like neighbours.
_MANY, _DENSE = 0.004, 0.085
_UNCHANGED = Stage(lambda tile, source, reach: {"image": source}, NOWHERE, NOWHERE, 1)


def mode_for(share: float) -> str:
    """The gentlest mode that copes with impulses on this share of the pixels."""
    return "dense" if share > _DENSE else "clustered" if share else "isolated"


def after_impulses(
    stage: Stage | None, mode: str, model: NoiseModel | None, geometry: Geometry
) -> Stage | None:
    """Replace impulses, then run the stage.

    An isolated impulse stands far beyond all its neighbours. A clustered one may have one
    neighbour like it, and a dense one two; since the rule then runs again, a few more.
    """
    if mode == "keep":
        return stage
    inner, noise = stage or _UNCHANGED, model or NoiseModel(sigma=0)
    radii, passes = geometry.radii(1), MODES.index(mode)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        terms = [
            tile.units.scaled(noise.read_noise) ** 2,
            noise.gain * tile.units.gain,
            noise.speckle**2,
        ]
        law = np.array([tile.units.level(noise.offset), *terms], np.float32)
        offsets = tile.offsets(neighbours(radii))
        bare, cleaned = tile.full(np.nan), tile.empty()
        for index in reversed(range(passes)):
            tile.view(bare)[...] = tile.view(source)
            far = reach + inner.halo + index * radii
            tile.run(replace_impulses, far, bare, cleaned, offsets, law, passes - 1, cost=26)
            source = cleaned
        return inner.apply(tile, tile.mirror(source), reach)

    halo, pad = inner.halo + passes * radii, np.maximum(inner.pad, radii)
    return replace(inner, apply=apply, halo=halo, pad=pad, buffers=inner.buffers + 2)


def _median_of_three(a: Floats, b: Floats, c: Floats) -> Floats:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _median_of_nine(crops: Floats) -> Floats:
    padded = np.pad(crops, [(0, 0), (0, 0), (1, 1), (1, 1)], "reflect")
    a, b, c = padded[..., :-2, :], padded[..., 1:-1, :], padded[..., 2:, :]
    ranked = (
        np.minimum(np.minimum(a, b), c),
        _median_of_three(a, b, c),
        np.maximum(np.maximum(a, b), c),
    )
    low, middle, high = ((v[..., :-2], v[..., 1:-1], v[..., 2:]) for v in ranked)
    return _median_of_three(
        reduce(np.maximum, low), _median_of_three(*middle), reduce(np.minimum, high)
    )


def _spikes(crops: Floats) -> tuple[np.ndarray, Floats]:
    """Pixels far from their neighbours' median, for their level, that mostly stand alone."""
    median = _median_of_nine(crops)
    distance = np.nan_to_num(np.abs(crops - median))
    usable = median < np.fmax.reduce(crops, axis=None)  # dips in a saturated area are its noise
    if not usable.any():
        return usable, median
    step = int(usable.sum()) // 8000 | 1
    levels, distances = median[usable][::step], distance[usable][::step]
    darkest, bright, brightest = np.quantile(levels, [0.01, 0.8, 0.99])
    # Some five deviations of the noise, from a quantile that lies clear of the impulses.
    peppered = min(np.mean(crops == np.nanmin(crops)), np.mean(crops == np.nanmax(crops))) > 0.1
    share, factor = (0.55, 8) if peppered else (0.7, 5)
    overall, of_bright = (
        factor * np.quantile(d, share) for d in (distances, distances[levels >= bright])
    )
    # Noise may grow with the level, and an impulse is large beside the picture's contrast too.
    limit = max(overall, 0.2 * (brightest - darkest))
    bright_limit = max(of_bright, limit)
    spikes = usable & (distance > np.where(median >= bright, bright_limit, limit))
    # Lines and corners are far from the median too, but have such pixels next to them.
    padded = np.pad(spikes, [(0, 0), (0, 0), (1, 1), (1, 1)]).astype(np.int8)
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    company = rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]
    if np.sum(spikes & (company == 1)) < 0.6 * (1 - spikes.mean()) ** 8 * spikes.sum():
        spikes &= company == 1
    return spikes, median


def without_dense_impulses(crops: Floats) -> tuple[Floats, float]:
    """Patch impulses so many that no block is free of them, and give their share, or else 0.

    Single photons in the dark look alike, but point only upwards, and to varied heights.
    """
    stride = max(crops.shape[2] // 128, 1)
    glance = crops.reshape(-1, 1, *crops.shape[2:])[:8, :, : crops.shape[2] // stride]
    spikes, median = _spikes(glance)
    values, around = glance[spikes], median[spikes]
    if spikes.mean() < _MANY:
        return crops, 0.0
    low, high = np.nanmin(crops), np.nanmax(crops)
    salt_or_pepper = np.mean((values == high) | (values == low)) > 0.6
    # Fine anatomy also goes both ways, but seldom this far.
    random = np.mean(values < around) > 0.25 and np.median(abs(values - around)) > 0.26 * (
        high - low
    )
    # Print does, but gathers where the picture is busy.
    slope = np.hypot(*(np.roll(median, 2, axis) - np.roll(median, -2, axis) for axis in (2, 3)))
    random = random and np.nanmedian(slope[spikes]) <= 2 * np.nanmedian(slope)
    if not (salt_or_pepper or random):
        return crops, 0.0
    spikes, median = _spikes(crops)
    # Thin lines are among the spikes, but point one way. So the rarer way gives the share.
    rarer = min(np.mean(spikes & (crops > median)), np.mean(spikes & (crops < median)))
    return np.where(spikes, median, crops), max(2 * float(rarer), _MANY)
