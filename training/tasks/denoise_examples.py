"""Batches of noisy crops with their truth. Each follows from the seed and the step alone."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from simulator import detectors
from simulator.scenes import SIDE, Plane, alike_spots, textured

from napari_edgewise.filters.learned.features import Features, features, stacked

# Crops and their side, in turn. Small ones are varied, and large ones are not all border.
_SHAPES = (8, 64), (8, 64), (4, 96)
# Noise is made this much wider on each side and then cut, since its filters wrap round.
_MARGIN = 8
# This fraction of crops is noise alone, from which the network must make nothing.
_EMPTY = 0.06
# This fraction ends short of the network's grid, as an image whose side is no multiple of 8 does.
_RAGGED = 0.25
# The probabilities of the hard examples: faint spots alone, fine texture, correlated noise with
# wider blotches, and noise that happens to look like a spot, which is otherwise too rare to learn.
_FAINT, _TEXTURED, _BLOTCHY, _SPOT_LIKE = 0.07, 0.35, 0.45, 0.06


@dataclass(frozen=True)
class Batch:
    """``change`` is the truth less the crop. ``weight`` scales errors, and is 0 outside it."""

    blocks: Plane
    change: Plane
    sigma: Plane
    fade: Plane
    weight: Plane
    empty: Plane


@cache
def _blurring(length: int, width: float) -> Plane:
    return ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), width, 0, truncate=3.0)


def _blur(plane: Plane, width: float) -> Plane:
    return _blurring(len(plane), width) @ plane @ _blurring(plane.shape[1], width).T


def _example(random: Generator, scenes: Plane, side: int, is_hard: bool) -> tuple[Plane, ...]:
    wide = side + 2 * _MARGIN
    top, left = random.integers(0, SIDE - wide + 1, 2)
    scene = scenes[random.integers(len(scenes)), top : top + wide, left : left + wide]
    scene = np.rot90(scene[:: random.choice([-1, 1])], random.integers(4))
    empty = random.random() <= _EMPTY
    if is_hard and random.random() < _TEXTURED:
        scene = textured(random, scene)
    if is_hard and not empty and random.random() < _FAINT:
        shot = detectors.expose_faintly(random, alike_spots(random)[:wide, :wide])
    else:
        shot = detectors.expose(random, scene * (not empty))
    if is_hard and random.random() < _BLOTCHY:
        shot = detectors.with_blotches(random, shot)
    if is_hard and random.random() < _SPOT_LIKE:
        shot = detectors.spot_like_noise(random, wide, _MARGIN)
    short = random.integers(0, 8, 2) * (random.random() < _RAGGED)
    cut = tuple(slice(_MARGIN, _MARGIN + side - by) for by in short)
    noisy, truth = shot.noisy[cut].astype(np.float32), shot.truth[cut].astype(np.float32)
    typical = float(np.sqrt(np.mean(shot.sigma_at(shot.truth) ** 2)))
    stated = replace(shot, scale=np.broadcast_to(shot.scale, scene.shape)[cut])
    seen = features(noisy, _blur, stated.sigma_at, typical)
    # The weight is a compromise between absolute errors and errors relative to the local noise. It
    # must not depend on the truth, or the best answer would no longer be the mean.
    unit = np.sqrt(np.mean(seen.sigma**2))
    weight = np.sqrt(2 / (1 + (seen.sigma / unit) ** 2))

    def whole(plane: Plane) -> Plane:
        return np.pad(plane, [(0, by) for by in short]) if short.any() else plane

    scaled = Features(*(whole(plane / unit) for plane in vars(seen).values()))
    blocks = stacked(scaled, detectors.stated_correlations(random, shot))
    change, marked = whole((truth - noisy) / unit), np.float32(is_hard and np.ptp(truth) == 0)
    return blocks, change, scaled.sigma, whole(seen.fade), whole(weight), marked


def batch(scenes: Plane, seed: int, step: int, is_hard: bool) -> Batch:
    random, (count, side) = np.random.default_rng([seed, 1, step]), _SHAPES[step % len(_SHAPES)]
    examples = [_example(random, scenes, side, is_hard) for _ in range(count)]
    return Batch(*(np.stack(part, dtype=np.float32) for part in zip(*examples, strict=True)))
