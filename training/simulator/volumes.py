"""Noise-free volumes for training.

``step`` is the distance between planes, in pixels.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, spatial

from .scenes import Plane, between, field

Shape = tuple[int, int, int]


def _field(random: Generator, shape: Shape, step: float, scale: float, slope: float = 4) -> Plane:
    """A Gaussian random field of variance 1, with a spectral ``slope`` below ``scale`` pixels."""
    z, y, x = np.ix_(fft.fftfreq(shape[0], step), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    gains = (1 + scale**2 * (z**2 + y**2 + x**2).astype(np.float32)) ** (-slope / 2)
    gains[0, 0, 0] = 0
    relief = fft.irfftn(fft.rfftn(random.standard_normal(shape, np.float32)) * gains, shape)
    return relief / relief.std()


def _splat(random: Generator, shape: Shape, points: Plane, flux: Plane) -> Plane:
    """Divide each point's flux among its eight voxels, or give it to one. The canvas wraps."""
    points = np.round(points) if random.random() < 0.3 else points
    first, canvas = np.floor(points).astype(int), np.zeros(np.prod(shape))
    for corner in np.ndindex(2, 2, 2):
        voxels = first + corner
        parts = np.prod(1 - abs(points - voxels), axis=-1) * flux
        where = np.ravel_multi_index(voxels.reshape(-1, 3).T, shape, "wrap")
        canvas += np.bincount(where, parts.ravel(), canvas.size)
    return canvas.reshape(shape)


def _blurred(volume: Plane, width: float, step: float) -> Plane:
    return ndimage.gaussian_filter(volume, (width / step, width, width), truncate=3)


def fibres(random: Generator, shape: Shape, step: float) -> Plane:
    length = int(between(random, 20, 300))
    count = int(between(random, 0.004, 0.25) * np.prod(shape) / length) + 1
    heading = random.normal(size=3) * between(random, 0.1, 5) + random.normal(size=(count, 1, 3))
    heading /= np.linalg.norm(heading, axis=-1, keepdims=True)
    bends = np.cumsum(random.normal(size=(count, length, 3)), 1) / np.sqrt(length)
    ways = (heading + between(random, 0.1, 3) * bends) * [between(random, 0.2, 1.5), 1, 1]
    ways /= 2 * np.linalg.norm(ways, axis=-1, keepdims=True) * [step, 1, 1]
    points = random.uniform(0, shape, (count, 1, 3)) + np.cumsum(ways, 1)
    beads = ndimage.gaussian_filter1d(random.normal(size=(count, length)), 5)
    flux = random.lognormal(0, random.uniform(0.1, 0.8), (count, 1))
    lines = _splat(random, shape, points, flux * np.exp(random.uniform(0, 1.5) * beads))
    return _blurred(lines, between(random, 0.1, 1.5), step)


def spots(random: Generator, shape: Shape, step: float) -> Plane:
    count = int(between(random, 4e-5, 8e-3) * np.prod(shape)) + 2
    flux = random.lognormal(0, random.uniform(0.05, 0.7), count)
    canvas = _splat(random, shape, random.uniform(0, shape, (count, 3)), flux)
    return _blurred(canvas, between(random, 0.3, 2) * (random.random() < 0.4), step)


def nuclei(random: Generator, shape: Shape, step: float) -> Plane:
    canvas, size = np.zeros(shape, np.float32), between(random, 3, 28)
    places = np.ix_(*(np.arange(side, dtype=np.float32) for side in shape))
    warp = random.uniform(0, 2) * _field(random, shape, step, 60)
    rim, softness = random.uniform(0, 3) * (random.random() < 0.3), between(random, 0.3, 2.5)
    room = max(shape[0] * step / size, 2) * shape[1] * shape[2] / size**2
    for _ in range(min(int(between(random, 0.02, 0.2) * room) + 1, 40)):
        scales = random.uniform(0.6, 1.2, 3) * [step, 1, 1]
        axes = zip(places, random.uniform(0, shape).tolist(), scales.tolist(), strict=True)
        distance = np.sqrt(sum(((along - centre) * scale) ** 2 for along, centre, scale in axes))
        depth = (size * random.uniform(0.6, 1.1) + warp - distance) / softness
        body = np.clip(depth / 2 + 0.5, 0, 1) * (1 + rim * np.clip(2 - depth / 2, 0, 1))
        canvas = np.maximum(canvas, body * random.lognormal(0, 0.35))
    texture = _field(random, shape, step, between(random, 4, 30), 2.5)
    return canvas * np.exp(between(random, 0.05, 0.6) * texture)


def walls(random: Generator, shape: Shape, step: float) -> Plane:
    count, scales = int(between(random, 5, 80)), np.array([step, 1, 1])
    places = np.moveaxis(np.indices(shape), 0, -1) * scales
    places = places + random.uniform(0, 3) * _field(random, shape, step, 60)[..., None]
    seeds = random.uniform(-8, shape * scales + 8, (count, 3))
    distances, cells = spatial.KDTree(seeds).query(places, 2)
    wall = np.exp(-((np.diff(distances)[..., 0] / between(random, 1, 5)) ** 2))
    wall *= np.exp(random.uniform(0.1, 0.6) * _field(random, shape, step, 20, 2.5))
    return wall + random.random(count)[cells[..., 0]] * between(random, 0.02, 1)


def clouds(random: Generator, shape: Shape, step: float) -> Plane:
    relief = _field(random, shape, step, between(random, 8, 150), random.uniform(1.6, 4))
    if random.random() < 0.25:
        return np.exp(-abs(relief) * between(random, 1, 6))
    return np.exp(random.uniform(0.2, 1) * relief)


def bodies(random: Generator, shape: Shape, step: float) -> Plane:
    """Winding regions with a border, as of chromosomes or organs."""
    relief = _field(random, shape, step, between(random, 12, 90), random.uniform(3, 8))
    inside = np.clip((relief - random.uniform(-0.3, 1.6)) * between(random, 1, 20), 0, 1)
    shading = _field(random, shape, step, between(random, 5, 60), 3)
    return inside * np.exp(between(random, 0.03, 0.5) * shading)


def anatomy(random: Generator, shape: Shape, step: float) -> Plane:
    """Nested sheets of even tissue with folded borders, as in a scan of the brain or the belly."""
    canvas = np.full(shape, random.random())
    for _ in range(random.integers(1, 4)):
        relief = _field(random, shape, step, between(random, 9, 90), random.uniform(3, 8))
        slope = np.hypot(*np.gradient(relief, axis=(1, 2))).mean() * between(random, 0.5, 3)
        for level in np.sort(random.uniform(-1, 1.8, random.integers(1, 4))):
            inside = np.clip((relief - level) / slope + 0.5, 0, 1)
            canvas += inside * (random.random() - canvas) * random.uniform(0.4, 1)
    if random.random() < 0.4:  # vessels
        lines = fibres(random, shape, step)
        canvas += lines / (lines.max() + 1e-9) * random.uniform(-0.5, 1)
    texture = _field(random, shape, step, between(random, 5, 60), random.uniform(2, 3.5))
    canvas = np.maximum(canvas, 0) * np.exp(between(random, 0.01, 0.12) * texture)
    return _blurred(canvas, random.uniform(0.3, 0.8), step)


def stack(random: Generator) -> Plane:
    """Planes as a scanner or a microscope gives them, at any distance from each other."""
    shape = 11, 96, 96
    if random.random() < 0.27:
        step = 1 if random.random() < 0.6 else between(random, 0.8, 6)
        canvas = anatomy(random, shape, step)
    else:
        canvas = volume(random, shape, between(random, 0.8, 6))
        if random.random() < 0.55:  # A lens blurs more in depth, and a wide field adds haze.
            widths = between(random, 0.4, 2.5), *[between(random, 0.3, 2)] * 2
            canvas = ndimage.gaussian_filter(canvas, widths, truncate=3)
            if random.random() < 0.3:
                canvas += between(random, 0.5, 5) * ndimage.gaussian_filter(canvas, (3, 5, 5))
    return (canvas / max(np.quantile(canvas, 0.998), 0.5 * canvas.max(), 1e-9)).astype(np.float32)


def drifting(random: Generator, scene: Plane, depth: int) -> Plane:
    """Planes in which a scene stands still, or moves and deforms as oblique sheets and tubes do."""
    if random.random() < 0.35:
        return np.repeat(scene[None], depth, 0)
    side, speed, bend = len(scene), between(random, 0.05, 1.5), random.random()
    flow = bend * np.array([field(random, 60, side=side) for _ in range(2)])
    flow = speed * (flow + random.normal(0, 0.7, (2, 1, 1)))
    # The scene is enlarged first, so that linear interpolation, which is quick, hardly blurs it.
    fine = fft.idctn(fft.dctn(scene), s=(2 * side, 2 * side)) * 4
    places = np.indices(scene.shape)[:, None] + flow[:, None] * np.arange(depth)[:, None, None]
    places -= flow[:, None] * (depth // 2)
    return np.maximum(ndimage.map_coordinates(fine, 2 * places + 0.5, order=1, mode="reflect"), 0)


def alike_dots(random: Generator, shape: Shape) -> Plane:
    """Dots of about one size and a height near 1, as of single molecules."""
    count, width = int(between(random, 2, 40)), between(random, 0.9, 2)
    widths = between(random, 0.6, 2.5), width, width
    z, y, x = (
        np.exp(-0.5 * np.minimum(((np.arange(n) - random.uniform(0, n, (count, 1))) / w) ** 2, 50))
        for n, w in zip(shape, widths, strict=True)
    )
    heights = random.lognormal(0, random.uniform(0, 0.3), (count, 1)) / np.sqrt(widths[0] * width)
    return ((z * heights).T[:, None] * y.T) @ x


_KINDS = {fibres: 0.27, spots: 0.2, nuclei: 0.2, walls: 0.06, clouds: 0.12, bodies: 0.15}
# The fractions of volumes whose planes lie about a pixel apart, and so far apart that each is
# hardly like the next. In both, the given ``step`` is ignored.
_FINE_PLANES, _COARSE_PLANES = 0.25, 0.12


def volume(random: Generator, shape: Shape, step: float) -> Plane:
    """One to three kinds of structure. Darkness is 0, and the brightest parts are near 1."""
    count = random.choice([1, 2, 3], p=[0.55, 0.33, 0.12])
    # Blur the truth a little, and more so along z, as a lens has blurred any real stack.
    width, stretch = between(random, 0.3, 1.8), min(step, between(random, 0.6, 3))
    if (sampling := random.random()) < _FINE_PLANES:
        step = stretch = between(random, 0.8, 1.5)
        width = between(random, 0.4, 1.2)
    elif sampling > 1 - _COARSE_PLANES:
        step = stretch = between(random, 5, 25)
        width = between(random, 0.8, 3.5)
    canvas = np.zeros(shape)
    for index, kind in enumerate(random.choice(len(_KINDS), count, p=list(_KINDS.values()))):
        draw = list(_KINDS)[kind]
        layer = draw(random, shape, step)
        if draw is not spots and random.random() < 0.35:
            layer = layer * random.lognormal(0, between(random, 0.1, 0.9), shape)
        layer = _blurred(layer, width, step if random.random() < 0.4 else stretch)
        peak = max(np.quantile(layer, 0.998), 0.5 * layer.max(), 1e-9)
        canvas += layer / peak * (between(random, 0.1, 1) if index else 1)
    if random.random() < 0.4:
        canvas *= np.exp(random.uniform(0, 0.6) * _field(random, shape, step, 150))
    if random.random() < 0.25:
        canvas += between(random, 0.1, 2) * _blurred(canvas, between(random, 3, 8), stretch)
    return canvas / max(np.quantile(canvas, 0.998), 0.5 * canvas.max(), 1e-9)


def lone_points(random: Generator, shape: tuple[int, ...]) -> Plane:
    """Beads, molecules or vesicles. They are very bright, as the blur will dim them.

    If most were true points, the network would shrink every lone spot to one.
    """
    count = int(between(random, 1e-4, 5e-3) * np.prod(shape) / shape[0] ** 0.5) + 3
    canvas, flux = np.zeros(shape), random.lognormal(0, random.uniform(0.05, 0.8), count)
    places = random.uniform(0, np.subtract(shape, 1), (count, 3))
    places = places.round() if random.random() < 0.6 else places
    for corner in np.ndindex(*np.minimum(shape, 2)):
        voxels = np.floor(places) + corner
        parts = np.prod(1 - abs(places - voxels), axis=1) * flux
        np.add.at(canvas, tuple(np.minimum(voxels, np.subtract(shape, 1)).astype(int).T), parts)
    widths = random.uniform(0.4, 1.7) * (random.random() < 0.85) * np.ones(3)
    widths[0] /= between(random, 1, 2) if random.random() < 0.5 else 1
    canvas = ndimage.gaussian_filter(canvas, widths)
    return canvas / canvas.max() * between(random, 1, 20)
