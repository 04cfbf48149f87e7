"""Examples for the network of `deconvolve`: blurred, noisy planes that the solver has run on.

Each follows from the seed and its number alone.
"""

from types import SimpleNamespace

import numpy as np
from numpy.random import Generator
from simulator.detectors import expose_stack
from simulator.optics import random_psf
from simulator.scenes import Plane, alike_spots, between, field, scene, textured
from simulator.volumes import lone_points

from napari_edgewise.engine.geometry import Geometry
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters.deconvolution.background import uniform_background
from napari_edgewise.filters.deconvolution.convolution import blur_of
from napari_edgewise.filters.deconvolution.planes import ROUND, PlaneSolver, solver_pad
from napari_edgewise.filters.deconvolution.psf_width import narrowed
from napari_edgewise.filters.deconvolution.refinement import inputs_of
from napari_edgewise.filters.deconvolution.separable import separable_core, symmetrised_if_close
from napari_edgewise.filters.deconvolution.solver import Problem, automatic_smoothness
from napari_edgewise.filters.psf import centred

_SIDE, _GEOMETRY = 144, Geometry((1.0, 1.0))
# The fraction of scenes with lone points. Other scenes' spots are seldom as sparse or as bright.
_WITH_POINTS = 0.05


def _structures(random: Generator) -> Plane:
    kind = random.random()
    if kind < 0.02:
        return 0.1 * random.random() ** 2 * np.exp(0.3 * field(random, 300, side=_SIDE))[None]
    plane = (alike_spots(random) if kind < 0.04 else scene(random, (0.35, 2)))[:_SIDE, :_SIDE]
    return (textured(random, plane) if random.random() < 0.35 else plane)[None]


def _scene(random: Generator) -> Plane:
    structures = _structures(random)
    if random.random() > _WITH_POINTS:
        return structures
    return lone_points(random, structures.shape) + structures * (random.random() < 0.2)


def _on_tile(values: Plane, psf: Plane) -> tuple[Tile, Plane]:
    shape = np.array(values.shape)
    core = tuple(slice(0, side) for side in shape)
    pad = solver_pad(psf, separable_core(psf), _GEOMETRY)
    tile = Tile(shape, core, 0 * shape, pad, lambda _: None)
    buffer = tile.full(0)
    tile.view(buffer)[...] = values
    return tile, tile.mirror(buffer)


@np.errstate(all="ignore")  # The unused ends of a tile's rows hold anything.
def example(seed: int, number: int) -> tuple[Plane, Plane]:
    """The network's blocks, and the truth less the solver's estimate.

    They are in units of the estimate's error, which suits 16-bit storage. The network does not see
    that unit, as it scales with its input.
    """
    random = np.random.default_rng([seed, 2, 2, number])
    psf = symmetrised_if_close(centred(random_psf(random), 2))
    background = between(random, 0.002, 0.6) if random.random() < 0.9 else 0
    if random.random() < 0.1:
        background = between(random, 0.5, 10)
    peak = between(random, 10, 10_000) if random.random() < 0.82 else between(random, 1, 3e6)
    truth = (np.maximum(_scene(random), 0) + background) * peak
    # The blur that is given is sometimes a little too wide. Too narrow is just a softer scene.
    actual = narrowed(psf, random.uniform(0.85, 1)) if random.random() < 0.04 else psf
    tile, sharp = _on_tile(truth, actual)
    blurred = np.maximum(tile.view(blur_of(tile, actual).forward(sharp, tile.empty())), 0)
    image, noise = expose_stack(random, blurred.astype(np.float64))
    floor = uniform_background(SimpleNamespace(crops=image[None], geometry=_GEOMETRY), noise)
    # In a larger image, some other place is often darker.
    floor *= 1 if random.random() < 0.7 else random.random() ** 2
    iterations = ROUND * int(random.choice([2, 5, 8, 17], p=[0.03, 0.93, 0.03, 0.01]))
    smoothness = automatic_smoothness(psf, _GEOMETRY)
    problem = Problem(psf, noise, _GEOMETRY, floor, smoothness, iterations)
    tile, observed = _on_tile(image, psf)
    solver = PlaneSolver(tile, observed, problem, separable_core(psf))
    inputs = inputs_of(solver, solver.solve(), 1.0)
    change = (truth - tile.view(solver.estimate))[0]
    unit = np.sqrt(np.mean(change**2) + 0.01 * noise.sigma**2)
    return inputs.stacked(inputs.planes) / unit, change / unit
