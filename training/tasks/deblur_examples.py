"""Examples for the network of Kuan restoration: blurred, noisy scenes that the solver has run on.

Each follows from the seed and its number alone.
"""

from types import SimpleNamespace

import numpy as np
from numpy.random import Generator
from simulator.detectors import expose_stack
from simulator.optics import random_psf
from simulator.scenes import Plane, alike_spots, between, field, scene, textured
from simulator.volumes import lone_points, volume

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
# The fraction of scenes with lone points. Other scenes' spots are seldom as sparse or as bright.
_WITH_POINTS = 0.05
# The fraction of scenes that go on beyond the frame. The others are mirrored there.
_OPEN = {2: 0.0, 3: 0.6}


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
    return lone_points(random, structures.shape) + structures * (random.random() < 0.2)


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
    """Planes of one scene: the network's blocks, and the truth less the solver's estimate.

    They are in units of the estimate's error, which suits 16-bit storage. The network does not see
    that unit, as it scales with its input. The change is NaN beyond the frame.
    """
    random = np.random.default_rng([seed, 2, ndim, number])
    psf, step = random_psf(random, ndim)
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
    blurred = np.maximum(tile.view(blur_of(tile, actual).forward(sharp, tile.empty())), 0)
    image, noise = expose_stack(random, blurred[seen].astype(np.float64))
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
