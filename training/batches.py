"""Batches of noisy crops with their truth. Each follows from the seed and the step alone."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from detectors import expose, expose_faintly, stated_correlations, unlucky_noise, with_wider_grain
from numpy.random import Generator
from scenes import SIDE, Plane, alike_spots, textured
from scipy import ndimage

from napari_edgewise.filters.learned.features import Features, features, stacked

# Crops and their side, in turn. Small ones are varied, and large ones are not all border.
_SHAPES = (8, 64), (8, 64), (4, 96)
# Noise is made this much wider on each side and then cut, since its filters wrap round.
_MARGIN = 8
# This share of crops is noise alone, from which the network must make nothing.
_EMPTY = 0.06
# This share ends short of the network's grid, as an image whose side is no multiple of 8 does.
_RAGGED = 0.25
# From this step on, this share of crops holds faint spots alone, and empty crops are marked. Both
# teach the fine line between a faint spot and none, once the network can tell the rest.
_LATE, _FAINT = 6000, 0.07
# From this step on, these shares of crops get fine detail, and of grainy ones a wider grain.
_LATER, _TEXTURED, _WIDER = 7750, 0.35, 0.45
# From this step on, this share of crops is noise that looks like a spot. Plain noise does so too
# rarely to learn from.
_LAST, _UNLUCKY = 12250, 0.06


@dataclass(frozen=True)
class Batch:
    """``change`` would make the crop true. ``weight`` scales errors, and is 0 outside the crop."""

    blocks: Plane
    change: Plane
    sigma: Plane
    trust: Plane
    weight: Plane
    empty: Plane


@cache
def _blurring(length: int, width: float) -> Plane:
    return ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), width, 0, truncate=3.0)


def _blur(plane: Plane, width: float) -> Plane:
    return _blurring(len(plane), width) @ plane @ _blurring(plane.shape[1], width).T


def _example(random: Generator, scenes: Plane, side: int, step: int) -> tuple[Plane, ...]:
    wide = side + 2 * _MARGIN
    top, left = random.integers(0, SIDE - wide + 1, 2)
    scene = scenes[random.integers(len(scenes)), top : top + wide, left : left + wide]
    scene = np.rot90(scene[:: random.choice([-1, 1])], random.integers(4))
    empty, late, later = random.random() <= _EMPTY, step >= _LATE, step >= _LATER
    if later and random.random() < _TEXTURED:
        scene = textured(random, scene)
    if late and not empty and random.random() < _FAINT:
        shot = expose_faintly(random, alike_spots(random)[:wide, :wide])
    else:
        shot = expose(random, scene * (not empty))
    if later and random.random() < _WIDER:
        shot = with_wider_grain(random, shot)
    if step >= _LAST and random.random() < _UNLUCKY:
        shot = unlucky_noise(random, wide, _MARGIN)
    short = random.integers(0, 8, 2) * (random.random() < _RAGGED)
    cut = tuple(slice(_MARGIN, _MARGIN + side - by) for by in short)
    noisy, truth = shot.noisy[cut].astype(np.float32), shot.truth[cut].astype(np.float32)
    typical = float(np.sqrt(np.mean(shot.sigma_at(shot.truth) ** 2)))
    told = replace(shot, scale=np.broadcast_to(shot.scale, scene.shape)[cut])
    seen = features(noisy, _blur, told.sigma_at, typical)
    # Errors count between as they are and relative to the local noise. The weight must not depend
    # on the truth, or the best answer would no longer be the mean.
    unit = np.sqrt(np.mean(seen.sigma**2))
    weight = np.sqrt(2 / (1 + (seen.sigma / unit) ** 2))

    def whole(plane: Plane) -> Plane:
        return np.pad(plane, [(0, by) for by in short]) if short.any() else plane

    scaled = Features(*(whole(plane / unit) for plane in vars(seen).values()))
    blocks = stacked(scaled, stated_correlations(random, shot))
    change, marked = whole((truth - noisy) / unit), np.float32(late and np.ptp(truth) == 0)
    return blocks, change, scaled.sigma, whole(seen.trust), whole(weight), marked


def batch(scenes: Plane, seed: int, step: int) -> Batch:
    random, (count, side) = np.random.default_rng([seed, 1, step]), _SHAPES[step % len(_SHAPES)]
    examples = [_example(random, scenes, side, step) for _ in range(count)]
    return Batch(*(np.stack(part, dtype=np.float32) for part in zip(*examples, strict=True)))
