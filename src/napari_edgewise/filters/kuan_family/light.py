"""Giving a restored image the light that was measured, place by place."""

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Reach
from ...engine.steps import Step, Work
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from .blur import Confined, blur_of
from .deconvolution import Deconvolution
from .ground import is_empty

# The radius over which light is compared, in a plane and in a volume. It is wide, so that the
# measured light's own noise stays out of the result.
_RADIUS = {2: 12, 3: 4}
# Where the light is under this share of the tile's brightest, it is a transform's rounding error.
_ROUNDING = 1e-6
# A peak stands above the mean over the first radius, and its light is compared over the second.
_PEAK_RADII = {2: (12, 7), 3: (6, 6)}
# The change is blurred too, which this factor offsets.
_PEAK_PACE = 1.2
# In sigmas: a peak whose mean over that radius is smaller is hardly changed. Grainy noise makes
# peaks of its own, so this grows with the square of the grain.
_FAINT_PEAK = 0.1


def peak_radii(geometry: Geometry) -> list[Reach]:
    return [geometry.radii(radius) for radius in _PEAK_RADII[geometry.ndim]]


def keeping_peaks(solver: Deconvolution, estimate: Buffer) -> Buffer:
    """Scale what stands above its surroundings to the light around it.

    A dim point comes out too wide, and a fit of too wide a shape has too much light.
    """
    tile, noise, optics = solver.tile, solver.problem.noise, solver.exact or solver.optics
    wide, near = map(tent, peak_radii(solver.problem.geometry))
    first, second = solver.blurred, solver.mobility
    around = blur(tile, estimate, wide, tile.shape, first)
    peaks = np.maximum(estimate - around, 0)
    faint = local_sigma(tile, noise, around) + tile.units.scaled(noise.sigma * _ROUNDING)
    faint *= np.float32(_FAINT_PEAK * solver.problem.grain**2)
    light = blur(tile, optics.forward(peaks, first), near, tile.shape, second) / faint
    misfit = solver.where_seen(solver.observed - optics.forward(estimate, first))
    lacking = blur(tile, misfit, near, tile.shape, second)
    change = np.clip(_PEAK_PACE * lacking / faint * light / (light**2 + 1), -1, 1)
    estimate += peaks * optics.adjoint(change, first)
    return estimate


def conserve_flux(
    psf: NDArray[np.float64], geometry: Geometry, dark: float, ground: float | None
) -> Step:
    """One pass of Richardson-Lucy on the local means, against the image that was saved last.

    Such a pass makes the total that of the data, whatever the estimate, and keeps it positive.
    Where darkness scatters around 0, by ``dark``, a positive estimate leaves a faint glow. That is
    taken away first, or the objects in it would be dimmed to make up for it. Given a ``ground``,
    the data counts as having that level wherever it is empty.
    """
    radii = geometry.radii(_RADIUS[geometry.ndim])
    taps = tent(radii)

    def apply(work: Work, reach: Reach) -> None:
        tile, source, estimate = work.tile, work.saved.pop(), work.image
        black, optics = tile.units.level(0), blur_of(tile, psf)
        first, second = tile.empty(), tile.empty()
        if ground is not None:
            source = tile.copy(source)
            empty = is_empty(tile.view(source) - black, float(tile.units.scaled(dark)), geometry)
            tile.view(source)[empty] = tile.units.level(ground)
            tile.view(estimate)[empty] = tile.units.level(ground)
            tile.mirror(source), tile.mirror(estimate)

        if tile.filled is not None:
            optics = confined = Confined(tile, optics)
            source = source * confined.seen

        def rescale(part: Buffer, most: float) -> None:
            """Multiply this part of the light by what the data asks for, from 0 to 1 + most."""
            lacking = blur(tile, source - optics.forward(estimate, first), taps, tile.shape, second)
            light = blur(tile, optics.forward(part, first).copy(), taps, tile.shape, first)
            np.maximum(light, 0, out=light)
            light += np.float32(_ROUNDING * tile.view(light).max() + np.finfo(np.float32).tiny)
            change = blur(tile, np.clip(lacking / light, -1, most), taps, tile.shape, first)
            np.maximum(estimate + part * optics.adjoint(change, second), black, out=estimate)

        if dark:
            rescale(np.minimum(estimate - black, tile.units.scaled(dark)), 0)
        rescale(estimate - black, 1 / _ROUNDING)

    return Step("conserve flux", apply, pad=radii, buffers=3)
