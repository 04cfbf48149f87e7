"""Correcting the solver's estimate with a network, which was trained for it on simulated images.

The solver fits the data but leaves noise, flat patches and points that are too wide. The network
has learned what the truth is on average, given such an estimate.
"""

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from ...networks.unet import predict_part
from .deconvolution import Deconvolution, Misfit
from .evidence import Evidence, gathered

# The weights that ship, oldest first. Each version is a network for planes and one for volumes.
VERSIONS, _NETWORKS = ("v1",), {2: "deblur-planes", 3: "deblur-volumes"}
# Beyond a tile's core, the steps that follow need the result only this far.
_REACH = {2: Geometry((1.0, 1.0)).radii(28), 3: np.full(3, 12)}
# The share of its change that is made. Seeing a volume by planes, it sharpens filaments too much.
_TRUSTED = {2: 1.0, 3: 0.9}
# The network's change is checked against the data over this radius...
_CHECKED_RADIUS = {2: 6, 3: 3}
# ...and is halved where, on average, it adds this many variances to the squared misfit.
_BORNE_MISFIT = 1.0
# The network's errors are about this share of the RMS light in a box of planes, rows and columns.
_STRAY_SHARE, _STRAY_BOX = 0.25, (7, 31, 31)
# In sigmas: with less light than this the box is blank, and the network would only add a glow.
_BLANK = 0.01
# Two axes are a plane's if the blur's widths along them differ by this many times less than from
# that along the third, counting at least the second number as their difference.
_CLEARLY_ALIKE, _LEAST_DIFFERENCE = 3, 0.02


def optical_axis(psf: NDArray[np.float64]) -> int | None:
    """The axis along which the blur is unlike that along the other two, if there is one."""
    widths = np.log([np.sum(psf.sum(axis=others) ** 2) for others in ((1, 2), (0, 2), (0, 1))])
    differences = np.abs(np.roll(widths, 1) - np.roll(widths, -1)) + _LEAST_DIFFERENCE
    least, second, _ = np.sort(differences)
    return int(differences.argmin()) if second > _CLEARLY_ALIKE * least else None


def _by_planes(solver: Deconvolution, buffer: Buffer, across: int) -> Buffer:
    return np.moveaxis(solver.tile.view(buffer), across, 0)


def evidence_of(
    solver: Deconvolution, misfit: Misfit, psf: NDArray[np.float64], across: int, told: float
) -> Evidence:
    """What the network is shown of a solver that has run."""
    pull = misfit.optics.adjoint(misfit.scores, solver.forces)
    buffers = solver.estimate, solver.floor, pull, misfit.sigma
    estimate, floor, pull, sigma = (_by_planes(solver, each, across) for each in buffers)
    extent = solver.tile.extent
    return gathered(
        np.moveaxis(psf, across, 0), solver.problem.geometry.ndim,
        np.array([extent[across], *np.delete(extent, across)]), estimate=estimate, floor=floor,
        pull=pull, sigma=sigma, grain=solver.problem.grain, told=told,
    )  # fmt: skip


def _supported_share(solver: Deconvolution, misfit: Misfit, change: Buffer) -> Buffer:
    """How much of a change to make: all, unless the data around a pixel clearly speaks against it.

    The network's errors grow with the light and the noise does not, so beside a very bright point
    the data knows better.
    """
    tile, geometry = solver.tile, solver.problem.geometry
    taps = tent(geometry.radii(_CHECKED_RADIUS[geometry.ndim]))
    seen = misfit.optics.forward(change, solver.forces)
    seen /= misfit.sigma
    seen *= seen - 2 * misfit.scores
    added = blur(tile, seen, taps, tile.shape, solver.mobility)
    np.maximum(added, 0, out=added)
    added /= _BORNE_MISFIT * solver.problem.grain
    return np.reciprocal(1 + np.square(added, out=added), out=added)


def _undazzled_share(solver: Deconvolution, misfit: Misfit, across: int) -> Buffer:
    """How much of a change to make, by planes: little on blank ground, or beside something bright.

    There the solver is right to within the noise, and the network would draw faint rings.
    """
    from scipy import ndimage

    height = _by_planes(solver, solver.estimate - solver.floor, across)
    sigma = _by_planes(solver, misfit.sigma, across)
    nearby = ndimage.uniform_filter(np.square(height), np.minimum(_STRAY_BOX, height.shape))
    np.maximum(nearby, 0, out=nearby)
    dazzle = nearby * np.square(_STRAY_SHARE / (height + sigma))
    return nearby / (nearby + np.square(_BLANK * sigma)) / (1 + dazzle)


def polished(
    solver: Deconvolution, psf: NDArray[np.float64], across: int, told: float, version: str
) -> Buffer:
    """Correct the planes that are counted along ``across``, as for ``told`` times the noise."""
    misfit = solver.misfit()
    evidence = evidence_of(solver, misfit, psf, across, told)
    tile, ndim = solver.tile, solver.problem.geometry.ndim
    image, network = solver.probe, f"{_NETWORKS[ndim]}-{version}"
    image[:] = solver.estimate
    # The network's answer to a constant is not quite 0.
    most = np.ptp(evidence.estimate)
    for index in range(*tile.bounds(_REACH[ndim])[across]):
        wanted, outputs = predict_part(
            network, tile, evidence.planes(index), evidence.stacked, across, _REACH[ndim]
        )
        _by_planes(solver, image, across)[index][wanted] += np.clip(outputs[0], -most, most)
    del evidence
    change = tile.mirror(np.maximum(image, solver.floor, out=image))
    change -= solver.estimate
    change *= _TRUSTED[ndim]
    _by_planes(solver, change, across)[...] *= _undazzled_share(solver, misfit, across)
    change *= _supported_share(solver, misfit, tile.mirror(change))
    return tile.mirror(np.add(solver.estimate, change, out=change))
