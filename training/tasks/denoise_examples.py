"""Batches of noisy crops with their truth. Each follows from the seed and the step alone."""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from simulator import detectors
from simulator.acquisitions import linear_pair
from simulator.detectors import Exposure
from simulator.scenes import SIDE, Plane, alike_spots, between, field, textured
from simulator.volumes import alike_dots, drifting
from unet import WHOLE_BLOCK_IN_VOLUME

from napari_edgewise import estimate_noise
from napari_edgewise.filters.learned.features import (
    CHANNELS,
    DEPTHS,
    TABLE_SIDE,
    Neighbours,
    description,
    features,
    stacked,
)
from napari_edgewise.networks.unet import Window
from napari_edgewise.noise.model import correlation_at

# The (source, number of crops, side) of successive batches. Many small crops give variety, and
# large ones have pixels far from a border. "estimated" uses the noise that the plugin measures.
_BATCHES = (
    ("planes", 8, 64), ("stacks", 8, 48), ("planes", 4, 96), ("stacks", 6, 64),
    ("planes", 8, 64), ("stacks", 8, 48), ("estimated", 8, 64),
)  # fmt: skip
# Noise is made this much wider on each side and then cut, since its filters wrap round.
_MARGIN = 8
# This fraction of crops is trimmed by up to 7 px, like an image whose side is no multiple of 8.
_RAGGED = 0.25
# The probability of each kind of plane and of stack. The network must find nothing in pure noise,
# even where it looks like a spot by chance. That is too rare to learn, so it is made on purpose.
_KINDS = {"usual": 0.82, "empty": 0.04, "faint": 0.06, "spot-like": 0.05, "slopes": 0.03}
_STACKS = {"usual": 0.62, "empty": 0.04, "faint": 0.08, "drifting": 0.23, "unrelated": 0.03}
# The probabilities of a scene that is detail throughout, of one filled with faint fibres, of added
# fine texture, and of correlated noise with wider blotches.
_DENSE, _FIBROUS, _TEXTURED, _BLOTCHY = 0.12, 0.28, 0.4, 0.6
# The probabilities that a stack flickers, that its planes share noise, and that it ends nearby.
_FLICKERING, _CORRELATED_IN_DEPTH, _AT_END = 0.15, 0.16, 0.2
# An estimate that is off by more than this factor is not used. From those, the network would learn
# to ignore what it is told, and so to erase texture.
_WORST_ESTIMATE = 1.35


@dataclass(frozen=True)
class Pools:
    """Noise-free scenes."""

    planes: Plane
    dense: Plane
    mats: Plane
    stacks: Plane


@dataclass(frozen=True)
class Batch:
    """``change`` is the truth less the merged crop. ``weight`` scales errors, and is 0 outside."""

    blocks: Plane
    change: Plane
    sigma: Plane
    fade: Plane
    noise_left: Plane
    weight: Plane
    empty: Plane

    def mirrored(self, axis: int) -> "Batch":
        """With its rows (``axis`` 1) or its columns (2) in reverse order."""
        order = np.arange(self.blocks.shape[-1])
        # These channels come in fours, one for each pixel of a block.
        order[np.r_[:8, CHANNELS : len(order) - WHOLE_BLOCK_IN_VOLUME]] ^= 3 - axis
        blocks, *planes = (np.flip(each, axis) for each in list(vars(self).values())[:-1])
        return Batch(blocks.take(order, -1), *map(np.ascontiguousarray, planes), self.empty)


@cache
def _blurring(length: int, width: float) -> Plane:
    return ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), width, 0, truncate=3.0)


def _blur(plane: Plane, width: float) -> Plane:
    return _blurring(len(plane), width) @ plane @ _blurring(plane.shape[1], width).T


def _crop(random: Generator, pool: Plane, side: int) -> Plane:
    """A crop from a pool of planes or of stacks, turned and mirrored at random."""
    top, left = random.integers(0, pool.shape[-1] - side + 1, 2)
    crop = pool[random.integers(len(pool)), ..., top : top + side, left : left + side]
    return np.rot90(crop[..., :: random.choice([-1, 1])], random.integers(4), (-2, -1))


def _scene(random: Generator, pools: Pools, side: int) -> Plane:
    scene = _crop(random, pools.dense if random.random() < _DENSE else pools.planes, side)
    if random.random() < _FIBROUS:
        body = _blur(scene, round(between(random, 2, 8))) + between(random, 0.02, 0.4)
        fibrous = np.maximum(1 + between(random, 0.08, 0.5) * _crop(random, pools.mats, side), 0)
        scene = random.random() * scene + body * fibrous
        return scene / max(scene.max(), 0.5)
    return textured(random, scene) if random.random() < _TEXTURED else scene


def _plane(random: Generator, pools: Pools, side: int) -> Exposure:
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    if kind == "faint":
        return detectors.expose_faintly(random, alike_spots(random)[:side, :side])
    if kind == "spot-like":
        return detectors.spot_like_noise(random, side, _MARGIN)
    shot = detectors.expose(random, _scene(random, pools, side) * (kind == "usual"))
    if kind == "slopes":
        slopes = field(random, between(random, 150, 600), 6)[:side, :side]
        slopes *= between(random, 5, 300) * shot.sigma_at(shot.truth).mean()
        sigma = shot.sigma_at(shot.truth)
        shot = Exposure(shot.noisy + slopes, shot.truth + slopes, 1, scale=sigma, power=shot.power)
    return detectors.with_blotches(random, shot) if random.random() < _BLOTCHY else shot


def _stack(random: Generator, pools: Pools, side: int) -> tuple[Exposure, float]:
    """Seven planes, and the correlation of their noise in depth."""
    kind, depth = random.choice(list(_STACKS), p=list(_STACKS.values())), len(DEPTHS)
    if kind == "faint":
        return detectors.expose_faintly(random, 0.7 * alike_dots(random, (depth, side, side))), 0
    if kind == "drifting":  # As in a movie, in which a few things may also come and go.
        changes = random.random((depth, 1, 1)) ** between(random, 1, 20) * random.integers(2)
        scene = drifting(random, _scene(random, pools, side), depth)
        scene = scene + between(random, 0.02, 1) * changes * _crop(random, pools.planes, side)
    elif kind == "unrelated":
        scene = np.array([_scene(random, pools, side) for _ in range(depth)])
    else:
        scene, first = _crop(random, pools.stacks, side), random.integers(5)
        scene = scene[first : first + depth][:: random.choice([-1, 1])] * (kind == "usual")
    if random.random() < _FLICKERING:
        scene = scene * random.lognormal(0, between(random, 0.01, 0.2), (depth, 1, 1))
    shot = detectors.expose(random, scene)
    if random.random() < _CORRELATED_IN_DEPTH:
        return detectors.correlated_in_depth(random, shot)
    return shot, 0


def _estimated(random: Generator, pools: Pools) -> tuple[Exposure, Plane]:
    """A whole scene, with the noise model and the correlations that the plugin measures on it."""
    while True:
        clean, noisy = linear_pair(random, _scene(random, pools, SIDE))
        model, sides = estimate_noise(noisy), np.array([1, SIDE, SIDE])
        is_close = 1 / _WORST_ESTIMATE < model.sigma / np.std(noisy - clean) < _WORST_ESTIMATE
        if is_close and not model.variation.enlargement:
            scale = model.variation.scales(0 * sides, sides, sides, (0, 1))[0]
            terms = model.read_noise**2, model.gain, model.speckle, model.offset
            lags = np.indices((1, TABLE_SIDE, TABLE_SIDE))[:, 0].transpose(1, 2, 0)
            return Exposure(noisy, clean, *terms, scale), correlation_at(model, lags)


def _example(
    random: Generator,
    shot: Exposure,
    correlations: Plane,
    corner: tuple[int, int],
    side: int,
    along_z: float = 0,
) -> tuple[Plane, ...]:
    """The fields of a `Batch`, for a crop of a plane or of a stack's middle plane."""
    short = random.integers(0, 8, 2) * (random.random() < _RAGGED)
    cut = tuple(slice(at, at + side - by) for at, by in zip(corner, short, strict=True))
    planes, truth = (each[..., *cut].astype(np.float32, "C") for each in (shot.noisy, shot.truth))
    noisy, truth = (each[len(each) // 2] if each.ndim == 3 else each for each in (planes, truth))
    scale = np.broadcast_to(shot.scale, shot.truth.shape[-2:])[cut]
    stated = replace(shot, scale=scale)
    near = None
    if planes.ndim == 3:
        before, after = (random.integers(3) if random.random() < _AT_END else 3 for _ in range(2))
        near = Neighbours(range(-before, after + 1), planes[3 - before : 4 + after], along_z)
    typical = float(stated.sigma_at(truth).mean()) + 1e-6
    seen = features(noisy, _blur, stated.sigma_at, typical, near)
    # The weight is a compromise between absolute errors and errors relative to the local noise. It
    # must not depend on the truth, or the best answer would no longer be the mean.
    unit = np.sqrt(np.mean(seen.sigma**2))
    weight = np.sqrt(2 / (1 + (seen.sigma / unit) ** 2))

    def whole(plane: Plane) -> Plane:
        return np.pad(plane, [(0, by) for by in short]) if short.any() else plane

    margins = [(0, by) for by in short]
    window = Window([slice(0, n) for n in noisy.shape], margins, 0, [noisy.shape[1], 1])
    blocks = stacked(seen, description(correlations), near, window) / unit
    left = whole(seen.noise_left if near else np.ones_like(noisy))
    change, empty = whole((truth - seen.merged) / unit), np.float32(np.ptp(shot.truth) == 0)
    return blocks, change, whole(seen.sigma / unit), whole(seen.fade), left, whole(weight), empty


def batch(pools: Pools, seed: int, step: int) -> Batch:
    random = np.random.default_rng([seed, 1, step])
    source, count, side = _BATCHES[step % len(_BATCHES)]
    wide, corner, examples = side + 2 * _MARGIN, (_MARGIN, _MARGIN), []
    while len(examples) < count:
        if source == "estimated":
            measured = _estimated(random, pools)
            for top, left in itertools.product((_MARGIN, SIDE - _MARGIN - side), repeat=2):
                examples.append(_example(random, *measured, (top, left), side))
        else:
            is_stack = source == "stacks"
            shot, along_z = (
                _stack(random, pools, wide) if is_stack else (_plane(random, pools, wide), 0)
            )
            correlations = detectors.stated_autocorrelation(random, shot)
            examples.append(_example(random, shot, correlations, corner, side, along_z))
    return Batch(*(np.stack(part, dtype=np.float32) for part in zip(*examples, strict=True)))
