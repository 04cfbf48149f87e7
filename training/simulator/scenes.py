"""Noise-free scenes for training.

Mazes, hollow vesicles and spirals are left out on purpose. benchmarks/measurements.py checks the
error bars on them.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage, spatial

Plane = NDArray[np.floating]

SIDE = 160
_Y, _X = np.indices((SIDE, SIDE), np.float32)


def between(random: Generator, low: float, high: float) -> float:
    """A log-uniform random number."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def field(
    random: Generator, scale: float, slope: float = 4, stretch: float = 1, side: int = SIDE
) -> Plane:
    """A Gaussian random field of variance 1, with a spectral ``slope`` below ``scale`` pixels."""
    y, x, angle = fft.fftfreq(side)[:, None], fft.rfftfreq(side), random.uniform(0, np.pi)
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    gains = (1 + scale**2 * ((stretch * along) ** 2 + across**2)) ** (-slope / 2)
    gains[0, 0] = 0
    relief = fft.irfft2(fft.rfft2(random.standard_normal((side, side))) * gains)
    return relief / relief.std()


def _splat(y: Plane, x: Plane, flux: Plane) -> Plane:
    """Divide each point's flux among its four pixels. The canvas wraps round."""
    top, left = np.floor(y).astype(int), np.floor(x).astype(int)
    canvas = np.zeros(SIDE**2)
    for row, down in (top, 1 - y + top), (top + 1, y - top):
        for column, right in (left, 1 - x + left), (left + 1, x - left):
            where = row % SIDE * SIDE + column % SIDE
            canvas += np.bincount(where.ravel(), (flux * down * right).ravel(), SIDE**2)
    return canvas.reshape(SIDE, SIDE)


def _warped(random: Generator, most: float) -> tuple[Plane, Plane]:
    amount, scale = random.uniform(0, most), between(random, 40, 200)
    return _Y + amount * field(random, scale), _X + amount * field(random, scale)


def fibres(random: Generator, lengths: tuple[int, int] = (300, 30_000)) -> Plane:
    """From long bundles, as of actin, to short worms, as of mitochondria.

    ``lengths`` bounds their total length, in half pixels.
    """
    steps = int(between(random, 16, 500))
    count = int(between(random, *lengths) / steps) + 1
    heading = random.uniform(0, 7) + between(random, 0.05, 8) * random.normal(size=(count, 1))
    bends = ndimage.gaussian_filter1d(random.normal(size=(count, steps)), 4)
    angle = heading + np.cumsum(bends, 1) * between(random, 0.03, 2) / np.sqrt(steps)
    y, x = (
        random.uniform(0, SIDE, (count, 1)) + 0.5 * np.cumsum(part(angle), 1)
        for part in (np.sin, np.cos)
    )
    flux = random.lognormal(0, random.uniform(0.1, 0.9), (count, 1))
    beads = ndimage.gaussian_filter1d(random.normal(size=(count, steps)), 5)
    lines = _splat(y, x, flux * np.exp(random.uniform(0, 2) * beads))
    return ndimage.gaussian_filter(lines, between(random, 0.1, 1.5))


def spots(random: Generator) -> Plane:
    count = int(between(random, 6, 900))
    points = random.uniform(0, SIDE, (2, count))
    # Whole pixels give the sharpest spots, which sharing between four would never make.
    y, x = np.round(points) if random.random() < 0.25 else points
    canvas = _splat(y, x, random.lognormal(0, random.uniform(0.05, 0.7), count))
    return ndimage.gaussian_filter(canvas, between(random, 0.1, 2) * (random.random() < 0.4))


def alike_spots(random: Generator) -> Plane:
    """Spots of about one width and a height near 1, as of single molecules."""
    count, width = int(between(random, 12, 120)), between(random, 0.9, 2)
    places = random.uniform(0, SIDE, (2, count, 1))
    y, x = np.exp(-0.5 * np.minimum(((np.arange(SIDE) - places) / width) ** 2, 50))
    return (y.T * random.lognormal(0, random.uniform(0, 0.3), count)) @ x * 1.3 / width


def nuclei(random: Generator) -> Plane:
    canvas, size, (y, x) = np.zeros((SIDE, SIDE)), between(random, 4, 36), _warped(random, 3)
    texture = np.exp(between(random, 0.05, 0.6) * field(random, between(random, 4, 30), 2))
    rim, softness = random.uniform(0, 1) * (random.random() < 0.3), between(random, 0.3, 2.5)
    for _ in range(min(int(between(random, 0.04, 0.4) * (SIDE / size) ** 2) + 1, 50)):
        down, right, angle = (
            y - random.uniform(0, SIDE),
            x - random.uniform(0, SIDE),
            random.random(),
        )
        cos, sin = np.cos(np.pi * angle), np.sin(np.pi * angle)
        long, short = (down * cos + right * sin) * random.uniform(0.5, 1), right * cos - down * sin
        depth = (size * random.uniform(0.6, 1.1) - np.sqrt(long**2 + short**2)) / softness
        body = np.clip(depth / 2 + 0.5, 0, 1) * (1 + rim * np.clip(2 - depth / 2, 0, 1))
        canvas = np.maximum(canvas, body * random.lognormal(0, 0.35))
    return canvas * texture


def walls(random: Generator) -> Plane:
    count = int(between(random, 8, 250))
    places = np.stack(_warped(random, 5), -1)
    distances, cells = spatial.KDTree(random.uniform(-10, SIDE + 10, (count, 2))).query(places, 2)
    wall = np.exp(-((np.diff(distances)[..., 0] / between(random, 1, 6)) ** 2))
    wall *= np.exp(random.uniform(0.1, 0.6) * field(random, between(random, 8, 80), 2))
    inside = random.random(count)[cells[..., 0]]
    if random.random() < 0.25:
        return (0.4 + inside) * np.maximum(1 - wall, 0)
    return wall + inside * between(random, 0.02, 1)


def shapes(random: Generator) -> Plane:
    """Overlapping discs, boxes and bars, plain, shaded, rough or striped, as in a photograph."""
    canvas, (y, x) = np.full((SIDE, SIDE), random.random()), _warped(random, 4)
    rough = [field(random, between(random, 3, 60), 1.5, between(random, 1, 4)) for _ in range(2)]
    texture, smallest = between(random, 0.01, 0.25), between(random, 2, 20)
    for size in sorted(between(random, smallest, 90) for _ in range(random.integers(5, 90)))[::-1]:
        down, right = y - random.uniform(0, SIDE), x - random.uniform(0, SIDE)
        angle = random.uniform(0, np.pi) * (random.random() < 0.8)
        along = down * np.cos(angle) + right * np.sin(angle)
        across = right * np.cos(angle) - down * np.sin(angle)
        if random.random() < 0.5:
            depth = size - np.sqrt(along**2 + (across * between(random, 1, 3)) ** 2)
        else:
            depth = np.minimum(2 * size - abs(along), size / between(random, 1, 20) - abs(across))
        paint = random.random() + random.normal(0, 0.15) * np.clip(across / size, -2, 2)
        paint += texture * random.random() ** 2 * rough[random.integers(2)]
        if random.random() < 0.15:
            paint += random.uniform(0, 0.25) * np.sin(along * between(random, 0.3, 2))
        edge = 1 if random.random() < 0.7 else between(random, 1, 8)
        canvas += np.clip(depth / edge + 0.5, 0, 1) * (paint - canvas)
    return canvas - canvas.min()


def clouds(random: Generator) -> Plane:
    stretch = between(random, 1, 6) if random.random() < 0.4 else 1
    relief = field(random, between(random, 10, 200), random.uniform(1.1, 3), stretch)
    if random.random() < 0.25:
        return np.exp(-abs(relief) * between(random, 1, 6))
    return np.exp(random.uniform(0.2, 1) * relief)


def organs(random: Generator) -> Plane:
    """Nested regions of even tissue with winding borders, as in a scan."""
    canvas = np.zeros((SIDE, SIDE))
    for _ in range(random.integers(1, 6)):
        relief = field(random, between(random, 25, 150), random.uniform(2.5, 6))
        inside = np.clip((relief - random.uniform(-0.3, 1.5)) * between(random, 4, 30), 0, 1)
        shading = 1 + between(random, 0.01, 0.25) * field(random, between(random, 8, 80), 3)
        canvas += inside * (random.random() * shading - canvas * (random.random() < 0.7))
    return canvas - canvas.min()


def layers(random: Generator) -> Plane:
    """Wavy strata, as in a retina or the wall of a vessel."""
    depth = _Y + random.normal(0, 0.2) * _X + between(random, 1, 10) * field(random, 300)
    profile = random.random(200)[np.cumsum(random.random(400) < between(random, 0.02, 0.2))] ** 2
    profile = ndimage.gaussian_filter1d(profile, between(random, 0.4, 4))
    texture = field(random, between(random, 5, 40), 2)
    return np.interp(depth + 120, np.arange(400), profile) * np.exp(
        between(random, 0.02, 0.3) * texture
    )


def bands(random: Generator) -> Plane:
    """Patches of regular stripes or a lattice, as in muscle, a diatom or cloth."""
    canvas = np.zeros((SIDE, SIDE))
    for index in range(random.integers(1, 5)):
        (y, x), rate = _warped(random, 3), 2 * np.pi / between(random, 2.4, 12)
        angle = random.uniform(0, np.pi) if random.random() < 0.8 else 0
        waves = np.sin(rate * (y * np.cos(angle) + x * np.sin(angle)))
        if random.random() < 0.25:
            waves = (waves + np.sin(rate * (x * np.cos(angle) - y * np.sin(angle)))) / 2
        waves = np.tanh(waves * between(random, 0.7, 3))
        depth = np.clip(random.uniform(0.2, 0.8) + 0.25 * field(random, 100), 0, 1)
        inside = np.clip(10 * field(random, 200), 0, 1) if index else 1
        canvas += inside * (random.uniform(0.3, 1) * (1 + depth * waves) - canvas)
    return canvas


_KINDS = {
    fibres: 0.22,
    spots: 0.11,
    nuclei: 0.12,
    walls: 0.07,
    shapes: 0.2,
    clouds: 0.1,
    organs: 0.07,
    layers: 0.05,
    bands: 0.06,
}
# This fraction of scenes holds nothing but spots, since counting them is the commonest measurement.
_SPOTS_ALONE = 0.1


def textured(random: Generator, crop: Plane) -> Plane:
    """The crop with faint mottling or streaks, as few real specimens are plain inside."""
    side, scale = len(crop), between(random, 2.5, 9)
    stretch = between(random, 2, 10) if random.random() < 0.55 else 1
    first, second = (field(random, scale, 3, stretch, side) for _ in range(2))
    mix = np.clip(0.5 + field(random, 200, side=side), 0, 1)
    detail = np.sqrt(mix) * first + np.sqrt(1 - mix) * second
    return crop * np.exp(between(random, 0.07, 0.4) * detail)


def scene(random: Generator, lens: tuple[float, float] = (0.5, 2.2)) -> Plane:
    """One to three kinds of structure, blurred by a width in pixels from the range ``lens``.

    Darkness is 0, and the brightest parts are near 1.
    """
    kinds = random.choice(len(_KINDS), random.integers(1, 4), p=list(_KINDS.values()))
    drawers = [spots] if random.random() < _SPOTS_ALONE else [list(_KINDS)[k] for k in kinds]
    sharp = drawers[0] in (shapes, organs, bands) and random.random() < 0.75
    width = random.uniform(0.1, 0.6) if sharp else between(random, *lens)
    widths = width * random.lognormal(0, 0.06, 2)
    canvas = np.zeros((SIDE, SIDE))
    for index, draw in enumerate(drawers):
        layer = draw(random)
        if draw is not spots and not sharp and random.random() < 0.5:
            # A label is made of molecules, so even a plain structure is mottled.
            layer = layer * random.lognormal(0, between(random, 0.1, 0.8), layer.shape)
        if index and random.random() < 0.4:
            layer = layer * ndimage.gaussian_filter(canvas, 3)
        layer = ndimage.gaussian_filter(layer, widths)
        peak = max(np.quantile(layer, 0.995), 0.5 * layer.max(), 1e-9)
        canvas += layer / peak * (between(random, 0.1, 1) if index else 1)
    if random.random() < 0.5:
        canvas *= np.exp(random.uniform(0, 0.7) * field(random, between(random, 60, 300)))
    if not sharp and random.random() < 0.5:
        canvas += between(random, 0.1, 2) * ndimage.gaussian_filter(canvas, between(random, 3, 12))
    return (canvas / max(np.quantile(canvas, 0.995), 0.5 * canvas.max(), 1e-9)).astype(np.float32)


def stored_scenes(folder: Path, seed: int, draw: Callable[[Generator], Plane], count: int) -> Plane:
    """Scenes that are drawn once and kept in the folder, so that a run can resume."""
    path = folder / f"{draw.__name__}s-{seed}.npy"
    if not path.exists():
        drawn = [draw(np.random.default_rng([seed, 0, index])) for index in range(count)]
        np.save(folder / "partial.npy", drawn)
        (folder / "partial.npy").replace(path)
    return np.load(path)
