"""Hot pixels and salt-and-pepper noise."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..engine.geometry import Geometry, Reach, box_points, neighbours
from ..engine.survey import Survey
from ..engine.tile import UNCHANGED, Stage, Tile
from ..kernels.clumps import ALL, CERTAIN, LIKELY, SIDE, replace_clumps
from ..kernels.impulses import replace_impulses
from ..kernels.jit import Buffer, floats
from .blocks import Floats
from .local import law_of
from .model import NoiseModel

MODES = ("keep", "isolated", "clustered", "dense")
CLUMPS = ("keep", "certain", "likely")
_RULES = {"certain": CERTAIN, "likely": LIKELY, "all": ALL}
# Doubtful clumps go too where this share of all sharp things show no shoulders, and they hold at
# least this many pixels. Among real spots, it is about a fifth that show none.
_MOSTLY_HOT, _ENOUGH_HOT = 0.75, 4
# Shares of the pixels: few blocks are free of impulses, and these often have two like neighbours.
_MANY, _DENSE = 0.004, 0.085

# Finding impulses in the sample. These are judged by tests/noise/test_impulses.py.
# A first look takes this many pixels.
_GLANCE = 1 << 17
# This many pixels are enough for the quantiles below.
_SAMPLE = 8000
# Some five deviations of the noise are this multiple of this quantile of the distances from the
# median. Where over a tenth of the pixels are salt, and as many pepper, a lower quantile is clear.
_QUANTILE_AND_FACTOR, _PEPPERED_QUANTILE_AND_FACTOR, _PEPPERED = (0.7, 5), (0.55, 8), 0.1
# An impulse is also this share of the picture's contrast.
_SHARE_OF_CONTRAST = 0.2
# Spikes are lines or corners if fewer stand alone than this share of what chance would leave so.
_LEAST_ALONE = 0.6
# They are salt and pepper if this share of them lie on the minimum or the maximum.
_AT_EXTREMES = 0.6
# They are random impulses if this share point down, and they span the second share of the range.
_DOWNWARD, _TALL = 0.25, 0.26


def mode_for(share: float) -> str:
    """The gentlest mode that copes with impulses on this share of the pixels."""
    return "dense" if share > _DENSE else "clustered" if share else "isolated"


def replacement_steps(count: str | None) -> list[str]:
    """For a summary, given how many hot pixels were replaced in words, if that is known."""
    is_none = (count or "").startswith("0 ")
    return [] if is_none else [f"replaced {count or 'the hot pixels that its map marks'}"]


def clumps_for(survey: Survey, noise: NoiseModel) -> str:
    """A faint clump alone cannot be told from a spot, but the company that it keeps can."""

    def replaced(rule: str) -> float:
        stage = after_impulses(None, "keep", noise, survey.geometry, rule, mapped=True)
        return float(np.nansum(survey.run(stage, survey.crops, "replaced")))

    def choose() -> str:
        sharp = replaced("all")
        hot = replaced("likely") if sharp >= _ENOUGH_HOT else 0
        return "likely" if hot >= max(_MOSTLY_HOT * sharp, _ENOUGH_HOT) else "certain"

    return survey.remember(("clumps", noise), choose)


def after_impulses(
    stage: Stage | None,
    mode: str,
    model: NoiseModel | None,
    geometry: Geometry,
    clumps: str = "keep",
    mapped: bool = False,
) -> Stage | None:
    """Replace impulses, then run the stage. If ``mapped``, ``"replaced"`` marks them.

    An isolated impulse stands far beyond all its neighbours. A clustered one may have one
    neighbour like it, and a dense one two; since the rule then runs again, a few more. Before
    those, the ``clumps`` that lack a real spot's shoulders are replaced within each plane.
    """
    if mode == clumps == "keep":
        return stage
    inner, noise = stage or UNCHANGED, model or NoiseModel(sigma=0)
    # The rule for clumps takes lone pixels too, and unlike that of "isolated" spares sharp spots.
    radii = geometry.radii(1)
    passes = 0 if mode == "isolated" and clumps != "keep" else MODES.index(mode)
    window = np.array([0, 1, 1]) * (0 if clumps == "keep" else SIDE // 2)
    within = np.maximum(window - 1, 0)  # how far a clump's pixels lie from its highest

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        law, offsets = law_of(tile, noise), tile.offsets(neighbours(radii))
        # Where the noise varies, a pixel must stand out from the strongest in its plane or volume.
        planes = tile.stack[0] * tile.extent[0] + np.arange(tile.extent[0])
        course = noise.variation.of_planes(planes, tile.stack[1] * tile.extent[0])
        law[1:] *= (course.max() * np.max(noise.variation.field or 1)) ** 2
        bare, cleaned = tile.scratch, tile.copy(source)
        bare.fill(np.nan)
        if clumps != "keep":
            tile.view(bare)[...] = tile.view(source)
            far, square = reach + inner.halo + passes * radii + within, box_points(window)
            tile.run(replace_clumps, far, bare, cleaned, tile.offsets(square), law, _RULES[clumps])
        for index in reversed(range(passes)):
            tile.view(bare)[...] = tile.view(cleaned)
            far = reach + inner.halo + index * radii
            tile.run(replace_impulses, far, bare, cleaned, offsets, law, passes - 1, cost=26)
        maps = {"replaced": floats(cleaned != source)} if mapped else {}
        return inner.apply(tile, tile.mirror(cleaned), reach) | maps

    halo, pad = (
        inner.halo + passes * radii + within + window,
        np.max([inner.pad, radii, window], axis=0),
    )
    return replace(inner, apply=apply, halo=halo, pad=pad, buffers=inner.buffers + 1)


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
    step = int(usable.sum()) // _SAMPLE | 1
    levels, distances = median[usable][::step], distance[usable][::step]
    darkest, bright, brightest = np.quantile(levels, [0.01, 0.8, 0.99])
    peppered = (
        min(np.mean(crops == np.nanmin(crops)), np.mean(crops == np.nanmax(crops))) > _PEPPERED
    )
    share, factor = _PEPPERED_QUANTILE_AND_FACTOR if peppered else _QUANTILE_AND_FACTOR
    overall, of_bright = (
        factor * np.quantile(d, share) for d in (distances, distances[levels >= bright])
    )
    # Noise may grow with the level, and an impulse is large beside the picture's contrast too.
    limit = max(overall, _SHARE_OF_CONTRAST * (brightest - darkest))
    bright_limit = max(of_bright, limit)
    spikes = usable & (distance > np.where(median >= bright, bright_limit, limit))
    # Lines and corners are far from the median too, but have such pixels next to them.
    padded = np.pad(spikes, [(0, 0), (0, 0), (1, 1), (1, 1)]).astype(np.int8)
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    company = rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]
    if np.sum(spikes & (company == 1)) < _LEAST_ALONE * (1 - spikes.mean()) ** 8 * spikes.sum():
        spikes &= company == 1
    return spikes, median


def without_dense_impulses(crops: Floats) -> tuple[Floats, float]:
    """Patch impulses so many that no block is free of them, and give their share, or else 0.

    Single photons in the dark look alike, but point only upwards, and to varied heights.
    """
    stride = max(crops.shape[2] // 128, 1)
    glance = crops.reshape(-1, 1, *crops.shape[2:])[:8, :, : crops.shape[2] // stride]
    glance = glance[..., : max(_GLANCE // glance[..., 0].size, 1)]
    spikes, median = _spikes(glance)
    values, around = glance[spikes], median[spikes]
    if spikes.mean() < _MANY:
        return crops, 0.0
    low, high = np.nanmin(crops), np.nanmax(crops)
    salt_or_pepper = np.mean((values == high) | (values == low)) > _AT_EXTREMES
    # Fine anatomy also goes both ways, but seldom this far.
    random = np.mean(values < around) > _DOWNWARD and np.median(abs(values - around)) > _TALL * (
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
