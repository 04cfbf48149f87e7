"""Correcting the estimate of a plane with a network, which was trained for it on simulated images.

The solver fits the data, but leaves noise, flat patches and points that are too wide. The network
has learned what the truth is on average, given such an estimate. It knows no PSF. It sees the
estimate, and what Wiener filters of several strengths would add to it and take from it. Every input
is a difference of intensity and the network has no biases, so the image's units do not matter.
A change to the inputs needs new weights.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...engine.geometry import Geometry
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from ...networks.unet import Window, predict_part
from .convolution import Blur, Kernel, fast_length, projected
from .solver import Solver

# The versions of the weights that ship, oldest first.
VERSIONS = ("v1",)
# Each Wiener filter stops restoring where the blur passes less than this fraction of the power.
_DAMPINGS = 0.1, 0.01, 0.001
# In pixels: the network is given the estimate less a Gaussian blur this wide.
_WIDE = 6.0
# In sigmas: it is also given the estimate's height above its lower bound, clipped at this.
_MOST_HEIGHT = 3
# The blur is described on a grid no larger than the training images, the same for every tile.
_GRID = 1, 144, 144
# In pixels: about how far the Wiener filters reach.
_FILTER_REACH = 24
# Beyond a tile's core, the steps that follow need the result only this far.
_REACH = Geometry((1.0, 1.0)).radii(28)
# The network's change is checked against the data over this radius. It is halved where it adds one
# variance to the mean squared misfit.
_CHECKED_RADIUS = 6
# The network's errors are about this fraction of the RMS intensity in a box of this side.
_ERROR_FRACTION, _ERROR_BOX = 0.25, 31
# In sigmas: with less intensity than this the box is blank, and the network would only add a glow.
_BLANK = 0.01


@dataclass(frozen=True)
class Misfit:
    """The data less the blurred estimate, as ``scores`` in units of the noise's local ``sigma``."""

    scores: Buffer
    sigma: Buffer
    optics: Blur


@dataclass(frozen=True)
class Inputs:
    """``planes`` ends with the height and the sigma. ``constants`` describe the blur and noise."""

    planes: list[Buffer]
    constants: Buffer

    def stacked(self, planes: list[Buffer]) -> Buffer:
        """The channels of each 2 x 2 block, last, from the ``planes`` cut to even sides."""
        *fine, height, sigma = (
            [plane[y::2, x::2] for y in (0, 1) for x in (0, 1)] for plane in planes
        )
        noise = sum(sigma) / 4
        constants = (noise * constant for constant in self.constants)
        return np.moveaxis(np.array([*itertools.chain(*fine), sum(height) / 4, *constants]), 0, -1)

    def on_window(self, window: Window) -> Buffer:
        return self.stacked([np.pad(each[*window.part], window.margins) for each in self.planes])


def _passed_power(psf: Kernel, sides: list[int]) -> Buffer:
    """The power that the blur passes at each DCT frequency, averaged over its mirror images."""
    parts = [psf.astype(np.float32)]
    for side, taps in zip(sides, psf.shape, strict=True):
        phases = np.pi * np.outer(np.arange(taps) - taps // 2, np.arange(side) / side)
        cosines, sines = np.cos(phases, dtype=np.float32), np.sin(phases, dtype=np.float32)
        is_even = np.allclose(parts[0], parts[0][::-1], 0, 1e-6 * np.abs(parts[0]).max())
        waves = [cosines] if is_even and len(parts) == 1 else [cosines, sines]
        parts = [projected(part, wave) for part in parts for wave in waves]
    return sum((np.square(part, out=part) for part in parts[1:]), np.square(parts[0]))[0]


def _constants(solver: Solver) -> Buffer:
    """The noise's correlation, how far each filter's band reaches, and how much noise it holds."""
    power = _passed_power(solver.problem.psf, np.minimum(solver.tile.extent, _GRID).tolist())
    passed = [power / (power + damping) for damping in _DAMPINGS]
    reaches = [float(each.mean()) ** 0.5 for each in passed]
    gains = [2 * float(np.mean(each * (1 - each))) ** 0.5 for each in passed[1:]]
    return np.array([1, 1 - solver.problem.correlation_area**-0.5, *reaches, *gains], np.float32)


def inputs_of(solver: Solver, misfit: Misfit, noise_scale: float) -> Inputs:
    """The network is told of a noise that is ``noise_scale`` times the measured one."""
    from scipy import fft

    gradient = misfit.optics.adjoint(misfit.scores, solver.descent)
    buffers = solver.estimate, solver.floor, gradient, misfit.sigma
    estimate, floor, gradient, sigma = (solver.tile.view(each)[0] for each in buffers)
    sides = [fast_length(side, _FILTER_REACH) for side in estimate.shape]
    axes = [axis for axis in range(2) if sides[axis] > 1] or [0]

    def spectrum(values: Buffer) -> Buffer:
        margins = [(0, more) for more in np.subtract(sides, estimate.shape)]
        return fft.dctn(np.pad(values, margins, "symmetric"), axes=axes, overwrite_x=True)

    def band(values: Buffer) -> Buffer:
        return fft.idctn(values, axes=axes, overwrite_x=True)[tuple(map(slice, estimate.shape))]

    power, gradients = _passed_power(solver.problem.psf, [1, *sides]), spectrum(gradient)
    image = spectrum(estimate - estimate.mean())
    down, along = (
        np.exp(-0.5 * (np.pi * _WIDE / side * np.arange(side, dtype=np.float32)) ** 2)
        for side in sides
    )
    bands = [band(image * (1 - np.outer(down, along)))]
    for damping in _DAMPINGS:
        lost = damping / (power + damping)
        bands.append(band(gradients * lost) * (sigma / np.float32(damping**0.5)))
        if damping > _DAMPINGS[-1]:
            # No band may hold the mean, which differs from tile to tile.
            bands.append(band(image * (lost - lost.flat[0])))
    sigma = sigma * np.float32(noise_scale * solver.problem.correlation_area**0.5)
    height = np.minimum(estimate - floor, _MOST_HEIGHT * sigma)
    return Inputs([*bands, height, sigma], _constants(solver))


def _weight_by_data(solver: Solver, misfit: Misfit, change: Buffer) -> Buffer:
    """How much of a change to make: all of it, unless it clearly worsens the fit around a pixel.

    The network's errors grow with the intensity faster than the noise does, so beside a very bright
    point the data is more reliable.
    """
    tile, problem = solver.tile, solver.problem
    seen = misfit.optics.forward(change, solver.descent)
    seen /= misfit.sigma
    seen *= seen - 2 * misfit.scores
    taps = tent(problem.geometry.radii(_CHECKED_RADIUS))
    added = np.maximum(blur(tile, seen, taps, tile.shape, solver.step_sizes), 0)
    return 1 / (1 + np.square(added / np.float32(problem.correlation_area)))


def _weight_by_surroundings(solver: Solver, misfit: Misfit) -> Buffer:
    """How much of a change to make: little on a blank background, or beside something bright.

    There the solver is right to within the noise, and the network would draw faint rings.
    """
    from scipy import ndimage

    height, sigma = solver.tile.view(solver.estimate - solver.floor), solver.tile.view(misfit.sigma)
    nearby = ndimage.uniform_filter(np.square(height), np.minimum(_ERROR_BOX, height.shape))
    np.maximum(nearby, 0, out=nearby)
    error = nearby * np.square(_ERROR_FRACTION / (height + sigma))
    return nearby / (nearby + np.square(_BLANK * sigma)) / (1 + error)


def refined(solver: Solver, misfit: Misfit, noise_scale: float, version: str) -> Buffer:
    tile, inputs, image = solver.tile, inputs_of(solver, misfit, noise_scale), solver.extrapolated
    wanted, outputs = predict_part(f"deblur-planes-{version}", tile, inputs.on_window, 0, _REACH)
    del inputs
    image[:] = solver.estimate
    # Limit the change to the estimate's range, so that a constant image stays exactly constant.
    most = np.ptp(tile.view(solver.estimate))
    tile.view(image)[0][wanted] += np.clip(outputs[0], -most, most)
    change = tile.mirror(np.maximum(image, solver.floor, out=image))
    change -= solver.estimate
    tile.view(change)[...] *= _weight_by_surroundings(solver, misfit)
    change *= _weight_by_data(solver, misfit, tile.mirror(change))
    return tile.mirror(np.add(solver.estimate, change, out=change))
