"""Scenes that are detail throughout, where a noise estimator finds no flat place to look at."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, spatial

from .scenes import SIDE, Plane, between, fibres, field

# Scenes are drawn at twice the resolution and binned, as a camera's pixels would.
_FINE = 2 * SIDE


def _dead_leaves(random: Generator) -> Plane:
    """Shapes that hide each other: gravel if they are round, and grass if they are long."""
    smallest, longest = between(random, 1.5, 12), between(random, 1, 12)
    radii = smallest * random.uniform(between(random, 0.003, 0.5), 1, 5000) ** -0.5
    radii = radii[np.cumsum(radii**2) < between(random, 0.5, 2) * _FINE**2]
    canvas = random.uniform(0, 0.5) * np.exp(0.4 * field(random, 20, 2, side=_FINE))
    heading, disorder = random.uniform(0, np.pi), between(random, 0.2, 5)
    shading, shadow = random.uniform(0, 0.6), random.uniform(0, 1) * (random.random() < 0.6)
    spread = random.uniform(0.1, 0.6)
    for radius in radii:
        stretch, angle = random.uniform(1, longest) ** 0.5, random.normal(heading, disorder)
        centre, reach = random.uniform(0, _FINE, 2), radius * stretch + 1
        box = tuple(
            slice(max(int(at - reach), 0), min(int(at + reach) + 1, _FINE)) for at in centre
        )
        y, x = np.ogrid[box]
        y, x = (y - centre[0]) / radius, (x - centre[1]) / radius
        along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
        squared = (along / stretch) ** 2 + (across * stretch) ** 2
        paint = (
            random.lognormal(0, spread) * (1 + shading * y / stretch) * (1 - shadow * squared**2)
        )
        np.copyto(canvas[box], paint, where=squared < 1)
    roughness = field(random, between(random, 4, 60), random.uniform(0.8, 2), side=_FINE)
    return canvas * np.exp(between(random, 0.02, 0.3) * roughness)


def _crowded_spots(random: Generator) -> Plane:
    present = random.random((_FINE, _FINE)) < between(random, 0.003, 0.1)
    spots = present * random.lognormal(0, random.uniform(0.1, 1), present.shape)
    spots *= np.exp(random.uniform(0, 0.8) * field(random, between(random, 20, 200), side=_FINE))
    return ndimage.gaussian_filter(spots, between(random, 1, 4))


def _small_cells(random: Generator) -> Plane:
    count = int(between(random, 150, 2500))
    places = np.indices((_FINE, _FINE)).T * (1, between(random, 0.4, 1))
    distances, cells = spatial.KDTree(random.uniform(0, _FINE, (count, 2))).query(places, 2)
    wall = np.exp(-((np.diff(distances)[..., 0] / between(random, 1, 5)) ** 2))
    inside = random.random(count)[cells[..., 0]] * between(random, 0.03, 1.5)
    return wall + inside if random.random() < 0.6 else (0.5 + inside) * (1 - wall)


def _relief(random: Generator) -> Plane:
    """A power-law field, bent so that it has ridges, plateaus or a lit side, as tissue has."""
    stretch = between(random, 1, 8) if random.random() < 0.4 else 1
    relief = field(random, between(random, 12, 200), random.uniform(1, 3.5), stretch, _FINE)
    kind = random.integers(5)
    if kind == 0:
        return np.exp(-abs(relief) * between(random, 1, 6))
    if kind == 1:
        return 1 + np.tanh((relief - random.normal(0, 0.5)) * between(random, 1, 6))
    if kind == 2:
        slopes = np.gradient(ndimage.gaussian_filter(abs(relief), 1), axis=0)
        return 1 + np.tanh(slopes / slopes.std() * between(random, 0.2, 1))
    return np.exp(random.uniform(0.1, 0.9) * relief)


def _mesh(random: Generator) -> Plane:
    """Layers of thin, winding lines."""
    canvas = np.zeros((_FINE, _FINE))
    for _ in range(random.integers(1, 6)):
        relief = field(random, between(random, 20, 90), 5, between(random, 1, 10), _FINE)
        distance = abs(relief) / (np.hypot(*np.gradient(relief)) + 0.01)
        brightness = np.exp(random.uniform(0.1, 0.8) * field(random, 40, 3, side=_FINE))
        canvas += brightness * np.exp(-(np.minimum(distance / between(random, 0.8, 3), 9) ** 2))
    return canvas


def _waves(random: Generator) -> Plane:
    """Rings, gratings or a chequerboard, as on a test chart."""
    y, x = np.indices((_FINE, _FINE)) - random.uniform(0, _FINE, (2, 1, 1))
    rate, angle = 2 * np.pi / between(random, 5, 60), random.uniform(0, np.pi) * random.integers(2)
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    phases = np.hypot(y, x), (y**2 + x**2) / _FINE, along
    waves = np.sin(rate * phases[random.integers(3)])
    if random.random() < 0.4:
        waves = waves * np.sin(rate * across * between(random, 0.5, 1))
    return 1 + (np.tanh(5 * waves) if random.random() < 0.4 else waves)


_KINDS = {
    _dead_leaves: 0.36,
    _crowded_spots: 0.12,
    _small_cells: 0.08,
    _relief: 0.25,
    _mesh: 0.14,
    _waves: 0.05,
}


def fibre_mat(random: Generator) -> Plane:
    """Fibres side by side, as in a cell's cortex. Their mean is 0 and their variance 1."""
    mat = ndimage.gaussian_filter(fibres(random, (15_000, 150_000)), between(random, 0.5, 1.8))
    return ((mat - mat.mean()) / mat.std()).astype(np.float32)


def dense_scene(random: Generator) -> Plane:
    """Darkness is 0, and the brightest parts are near 1."""
    kinds = random.choice(len(_KINDS), 1 + (random.random() < 0.3), p=list(_KINDS.values()))
    layers = [np.maximum(list(_KINDS)[kind](random), 0) for kind in kinds]
    canvas = sum(each / each.mean() * between(random, 0.2, 1) for each in layers)
    if random.random() < 0.5:
        canvas *= np.exp(
            random.uniform(0, 0.6) * field(random, between(random, 60, 500), side=_FINE)
        )
    canvas = ndimage.gaussian_filter(canvas, between(random, 0.5, 3.5))
    canvas = canvas.reshape(SIDE, 2, SIDE, 2).mean((1, 3))
    return (canvas / np.quantile(canvas, 0.997)).astype(np.float32)
