"""Examples for the network of Kuan restoration: blurred, noisy scenes that the solver has run on.

Each follows from the seed and its number alone.
"""

from functools import lru_cache
from types import SimpleNamespace

import numpy as np
from numpy.random import Generator
from scenes import Plane, alike_spots, between, field, scene, textured
from scipy import ndimage
from volumes import volume

import napari_edgewise as ew
from napari_edgewise.engine.geometry import Geometry
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters.kuan_family import measured
from napari_edgewise.filters.kuan_family.blur import blur_of
from napari_edgewise.filters.kuan_family.border import margin_of
from napari_edgewise.filters.kuan_family.deconvolution import Deconvolution
from napari_edgewise.filters.kuan_family.polish import evidence_of
from napari_edgewise.filters.kuan_family.sharpness import narrowed
from napari_edgewise.filters.kuan_family.stand_in import stand_in, tidied
from napari_edgewise.filters.psf import centred

# The side of an example, and the most planes that are kept of one volume.
SIDES, _KEPT_PLANES = {2: 144, 3: 72}, 10
# A microscope's PSF is slow to compute, so examples share this many.
_MICROSCOPES = 80
# The share of scenes with lone points. The other scenes' spots are seldom as sparse or as bright.
_WITH_POINTS = 0.05
# The share of scenes that go on beyond the frame. The others are mirrored there.
_OPEN = {2: 0.0, 3: 0.6}


@lru_cache(2 * _MICROSCOPES)
def _microscope(number: int, ndim: int) -> tuple[Plane, float]:
    """Its PSF, and the distance between planes in pixels."""
    random = np.random.default_rng(number)
    na, step = random.uniform(0.7, 1.45), between(random, 1.5, 7)
    # Pixels of 0.25 wavelengths over the aperture just hold all the detail.
    pixel = 0.52 / na * between(random, 0.075 if ndim == 2 else 0.11, 0.36)
    psf = ew.microscope_psf(
        na=na, wavelength=0.52, spacing=(step * pixel, pixel, pixel)[-ndim:],
        modality="widefield" if random.random() < 0.65 else "confocal",
        shape=(31, 141, 141) if ndim == 3 and random.random() < 0.3 else None,
    )  # fmt: skip
    return psf, step


def _skewed(random: Generator, ndim: int) -> Plane:
    """A few overlapping Gaussians, as of a shaken camera or a lens with aberrations."""
    places, psf = np.indices((15,) * ndim).T - 7.0, 0
    for _ in range(random.integers(1, 4)):
        turn = np.linalg.qr(random.normal(size=(ndim, ndim)))[0]
        along = (places - random.normal(0, 0.7, ndim)) @ turn / random.uniform(0.5, 2.6, ndim)
        psf = psf + random.random() * np.exp(-0.5 * np.sum(along**2, -1))
    return psf


def _blur(random: Generator, ndim: int) -> tuple[Plane, float]:
    kind, step = random.random(), between(random, 1, 5) if random.random() < 0.6 else 1
    if kind < (0.42 if ndim == 2 else 0.58):
        return _microscope(random.integers(_MICROSCOPES), ndim)
    if kind > 0.94:
        return _skewed(random, ndim), step
    if kind > 0.89 and ndim == 2:
        return ew.defocus_psf(between(random, 1.5, 7)), step
    widths = (
        between(random, 1, 3) if random.random() < 0.75 else between(random, 0.2, 8 - ndim * 1.3)
    )
    widths *= random.lognormal(0, 0.25 * (random.random() < 0.15), ndim)
    widths[: ndim - 2] *= between(random, 0.3, 2)
    return ew.gaussian_psf(tuple(widths)), step


def _points(random: Generator, shape: tuple[int, ...]) -> Plane:
    """Beads, molecules or vesicles. They are tall, as the blur will dim them.

    If most were true points, the network would shrink every lone spot to one.
    """
    count = int(between(random, 1e-4, 5e-3) * np.prod(shape) / shape[0] ** 0.5) + 3
    canvas, light = np.zeros(shape), random.lognormal(0, random.uniform(0.05, 0.8), count)
    places = random.uniform(0, np.subtract(shape, 1), (count, 3))
    places = places.round() if random.random() < 0.6 else places
    for corner in np.ndindex(*np.minimum(shape, 2)):
        voxels = np.floor(places) + corner
        shares = np.prod(1 - abs(places - voxels), axis=1) * light
        np.add.at(canvas, tuple(np.minimum(voxels, np.subtract(shape, 1)).astype(int).T), shares)
    widths = random.uniform(0.4, 1.7) * (random.random() < 0.85) * np.ones(3)
    widths[0] /= between(random, 1, 2) if random.random() < 0.5 else 1
    canvas = ndimage.gaussian_filter(canvas, widths)
    return canvas / canvas.max() * between(random, 1, 20)


def _structures(random: Generator, ndim: int, step: float, more_planes: int) -> Plane:
    side = SIDES[ndim]
    if ndim == 3:
        depth = random.integers(14, 25) if random.random() < 0.8 else random.integers(3, 14)
        return volume(random, (int(depth) + more_planes, side, side), step)
    kind = random.random()
    if kind < 0.02:
        return 0.1 * random.random() ** 2 * np.exp(0.3 * field(random, 300, side=side))[None]
    plane = (alike_spots(random) if kind < 0.04 else scene(random, (0.35, 2)))[:side, :side]
    return (textured(random, plane) if random.random() < 0.35 else plane)[None]


def _scene(random: Generator, ndim: int, step: float, more_planes: int) -> Plane:
    structures = _structures(random, ndim, step, more_planes)
    if random.random() > _WITH_POINTS:
        return structures
    return _points(random, structures.shape) + structures * (random.random() < 0.2)


def _noisy(random: Generator, light: Plane) -> tuple[Plane, ew.NoiseModel]:
    """With what an estimate would say of the noise, which is a little wrong."""
    error, mean = random.lognormal(0, 0.04 if random.random() < 0.8 else 0.12), light.mean() + 1e-3
    if random.random() < 0.15:
        gain, dark, noise = 0, mean, np.zeros(light.shape)
    else:
        gain, noise = 1, random.poisson(light) - light
        dark = between(random, 0.1, 1 + np.sqrt(mean)) ** 2 * (random.random() < 0.4)
    noise += random.normal(0, np.sqrt(dark), light.shape)
    correlation = [0.0, 0.0, 0.0]
    if random.random() < 0.2:
        widths = between(random, 0.35, 1.3) * random.lognormal(0, 0.2, 2)
        spread = ndimage.gaussian_filter(np.pad([[1.0]], 8), widths)
        noise = ndimage.gaussian_filter(noise, (0, *widths))
        error *= np.linalg.norm(spread)
        # An estimate takes some of the slowest noise for picture.
        found = random.uniform(0.85, 1.02) / np.sum(spread**2)
        for axis in 0, 1:
            correlation[1 + axis] = found * np.sum(spread * np.roll(spread, 1, axis))
    # An estimate knows the law only from the darkest level that it saw.
    offset = light.min() * random.uniform(0, 1.2)
    variance = dark + gain * mean
    dark = (dark + gain * offset) * random.lognormal(0, 0.1)
    if light.max() < 2 * light.min() and random.random() < 0.4:
        gain = 0
    model = ew.NoiseModel(
        sigma=error * np.sqrt(variance), gain=gain * error**2, read_noise=error * np.sqrt(dark),
        offset=offset, correlation=correlation,
    )  # fmt: skip
    return light + noise, model


def _on_tile(values: Plane, psf: Plane, geometry: Geometry) -> tuple[Tile, Plane]:
    shape = np.array(values.shape)
    core = tuple(slice(0, side) for side in shape)
    pad = measured.solver_pad(psf, stand_in(psf), geometry)
    tile = Tile(shape, core, 0 * shape, pad, lambda _: None)
    buffer = tile.full(0)
    tile.view(buffer)[...] = values
    return tile, tile.mirror(buffer)


@np.errstate(all="ignore")  # The unused ends of a tile's rows hold anything.
def examples(seed: int, number: int, ndim: int) -> list[tuple[Plane, Plane]]:
    """Planes of one scene: the network's blocks, and the change that would make each true.

    They are in units of the estimate's error, which suits 16-bit storage. The network does not see
    that unit, as it scales with its input. The change is NaN beyond the frame.
    """
    random = np.random.default_rng([seed, 2, ndim, number])
    psf, step = _blur(random, ndim)
    psf = tidied(centred(psf, ndim))
    geometry = Geometry((step if random.random() < 0.6 else 1.0, 1.0, 1.0)[-ndim:])
    background = between(random, 0.002, 0.6) if random.random() < 0.9 else 0
    if random.random() < 0.1:
        background = between(random, 0.5, 10)
    peak = between(random, 10, 10_000) if random.random() < 0.82 else between(random, 1, 3e6)
    margin = margin_of(psf) * (random.random() < _OPEN[ndim])
    truth = (np.maximum(_scene(random, ndim, step, 2 * int(margin[0])), 0) + background) * peak
    seen = tuple(map(slice, margin, truth.shape - margin))
    # The blur that is given is sometimes a little too wide. Too narrow is just a softer scene.
    actual = narrowed(psf, random.uniform(0.85, 1)) if random.random() < 0.04 else psf
    tile, sharp = _on_tile(truth, actual, geometry)
    light = np.maximum(tile.view(blur_of(tile, actual).forward(sharp, tile.empty())), 0)
    image, noise = _noisy(random, light[seen].astype(np.float64))
    floor = measured.even_background(SimpleNamespace(crops=image[None], geometry=geometry), noise)
    problem = measured.problem_of(
        psf, noise, geometry, smoothness=measured.automatic_smoothness(psf, geometry),
        # In a larger image, some other place is often darker.
        background=floor * (1 if random.random() < 0.7 else random.random() ** 2),
        iterations=random.choice([1, 2, 3, 6], p=[0.03, 0.93, 0.03, 0.01]),
    )  # fmt: skip
    image = np.pad(image, margin[:, None] * [1, 1], "symmetric")
    tile, observed = _on_tile(image, psf, geometry)
    tile.filled = np.ones(truth.shape, bool)
    tile.filled[seen] = False
    solver = Deconvolution(tile, observed, psf, stand_in(psf), problem)
    solver.solve()
    evidence = evidence_of(solver, solver.misfit(), psf, 0, 1.0)
    change = np.full(truth.shape, np.nan)
    change[seen] = (truth - evidence.estimate)[seen]
    unit = np.sqrt(np.nanmean(change**2) + 0.01 * noise.sigma**2)
    kept = random.permutation(np.arange(len(truth))[seen[0]])[:_KEPT_PLANES]
    return [(evidence.stacked(evidence.planes(z)) / unit, change[z] / unit) for z in kept]
