"""Simulated time-lapses. Each function returns the noisy frames and the truth."""

import numpy as np
from faults import specimen
from scipy import ndimage

FLASH_HEIGHT = 14


def _blob(side, y, x, width):
    rows, columns = np.indices((side, side))
    return np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * width**2))


def _photons(seed, truth):
    return np.random.default_rng([seed, 3]).poisson(truth).astype(np.uint16), truth


def scene(seed, count=20, side=128, drift=0.5, warp=0.25, jitter=0.0):
    """Cells and fibres of 2 to 8 photons. The other numbers are pixels a frame."""
    random, margin = np.random.default_rng([seed, 2]), 32
    scene = 2 + specimen(seed, (side + 2 * margin,) * 2) / 22
    bend = ndimage.gaussian_filter(random.standard_normal((2, side, side)), (0, 20, 20))
    angle = random.uniform(0, 2 * np.pi)
    speed = (
        warp * bend / bend.std() + drift * np.array([np.sin(angle), np.cos(angle)])[:, None, None]
    )
    places = np.indices((side, side)) + margin
    jumps = random.normal(0, jitter, (count, 2, 1, 1))
    return np.array(
        [
            ndimage.map_coordinates(
                scene, places + (t - count / 2) * speed + jumps[t], mode="mirror"
            )
            for t in range(count)
        ]
    )


def spots(seed, count=20, side=128, wander=False):
    """Twelve spots that fly straight at about 3 pixels a frame, or else wander."""
    random = np.random.default_rng([seed, 4])
    steps = np.broadcast_to(random.normal(0, 2, (count if wander else 1, 12, 2)), (count, 12, 2))
    paths = (random.uniform(0, side, (12, 2)) + steps.cumsum(axis=0)) % side
    return np.array([sum(12 * _blob(side, *at, 1.3) for at in frame) for frame in paths])


def flashes(seed, count=20, side=128):
    """The (frame, row, column) of one flash in each frame but the outer ones."""
    places = np.random.default_rng([seed, 5]).integers(10, side - 10, (count - 4, 2))
    return np.column_stack([np.arange(2, count - 2), places])


def lively(seed, count=20, side=128, wander=False):
    """A deforming scene with fast spots and one-frame flashes."""
    truth = scene(seed, count, side) + spots(seed, count, side, wander)
    for frame, y, x in flashes(seed, count, side):
        truth[frame] += FLASH_HEIGHT * _blob(side, y, x, 2.0)
    return _photons(seed, truth)


def still(seed, **sizes):
    return _photons(seed, scene(seed, drift=0, warp=0, **sizes))


def shaken(seed, **sizes):
    return _photons(seed, scene(seed, jitter=3, **sizes))


def bright(seed, **sizes):
    """So many photons that the least misalignment would show."""
    return _photons(seed, 300 * (scene(seed, **sizes) + spots(seed, **sizes)))


def cut(seed, count=20, side=128):
    """Another scene in every third frame."""
    parts = [scene(seed + 100 * index, 3, side) for index in range(-(-count // 3))]
    return _photons(seed, np.concatenate(parts)[:count])


def refocused(seed, **sizes):
    """Every fourth frame is out of focus, and every third is brighter."""
    truth = 4 * scene(seed, **sizes)
    truth[::4] = ndimage.gaussian_filter(truth[::4], (0, 3, 3))
    truth[::3] *= 1.25
    return _photons(seed, truth)


def patterned(seed, **sizes):
    """Each pixel of the camera has its own offset, as strong as the noise."""
    truth, random = 10 * scene(seed, **sizes), np.random.default_rng([seed, 6])
    return truth + random.normal(0, 10, truth.shape) + random.normal(0, 10, truth.shape[1:]), truth


def firing(seed, count=20, side=128, height=1.5):
    """The disc of `cell` lights up faintly in the middle frame, and then fades."""
    truth, after = scene(seed, count, side, drift=0, warp=0), np.arange(count) - count // 2
    rise = height * np.exp(-np.abs(after) / 1.5) * (after >= 0)
    return _photons(seed, truth + rise[:, None, None] * cell(side))


def cell(side=128):
    return _blob(side, side / 2, side / 2, 7) > np.exp(-0.5)
