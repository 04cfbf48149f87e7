"""Deconvolution of a plane, by penalised weighted least squares and then a network.

The misfit at each pixel is weighted by the inverse of the noise's variance. The estimate is left
sharp and a little noisy, since the network corrects it (refinement.py). That network was trained on
this solver's output, so a large change here needs new weights.

The numbers here are judged by ``scripts/benchmark deblur``.
"""

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.tile import Stage, Tile
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from .convolution import Kernel, blur_buffers, blur_of, blur_pad
from .margin import margin_of, reach_of, with_margin
from .refinement import Misfit, refined
from .separable import separable_core
from .solver import PAD, Problem, Solver, automatic_smoothness, lines_of

# The usual number of iterations, and how many there are between two updates of the weights.
ITERATIONS, ROUND = 45, 9
# In variances of the noise: roughness under this counts as none, in the first and last rounds.
# It starts high, or the first rounds would flatten what the later ones could have sharpened.
_FIRST_FLAT, _LAST_FLAT = 0.8, 0.005
# Steps grow with intensity, as in Richardson-Lucy. This many sigmas are added so dark pixels move.
_DARK_STEP = 2.0
# A tile's halo is _HALO px plus twice the distance that holds _HALO_FRACTION of the PSF, within the
# bounds _HALOS. The network sees about as far as the lower bound.
_HALO, _HALO_FRACTION, _HALOS = 44, 0.95, (56, 160)
# How many buffers a tile needs, mostly for the network, besides one for each of `lines_of`.
_BUFFERS = 72
# The network is told of a noise that grows with this power of the smoothness. Otherwise it would
# undo what a lower or higher strength asks for.
_STRENGTH_POWER = 0.35
# It also grows with this power of the correlation area, as an estimate misses some slow noise.
_CORRELATION_POWER = 0.2
# A peak stands above the mean over the first radius, and its flux is compared over the second.
_PEAK_RADII = 12, 7
# The correction of a peak is blurred too, which this factor makes up for.
_PEAK_STEP = 1.2
# In sigmas: a peak whose mean over that radius is smaller is hardly changed. Correlated noise makes
# peaks of its own, so this grows with the square of the correlation area.
_FAINT_PEAK = 0.1


class PlaneSolver(Solver):
    """Iterates with a ``quick`` approximate PSF, and corrects for its error once in each round."""

    def __init__(self, tile: Tile, observed: Buffer, problem: Problem, quick: Kernel) -> None:
        super().__init__(tile, observed, problem)
        self.quick = blur_of(tile, quick)
        self.optics = self.quick if quick is problem.psf else blur_of(tile, problem.psf)
        self._target = observed if quick is problem.psf else tile.empty()
        self._precision = tile.empty()

    def _weigh_data(self) -> Buffer:
        """Set the precision, and ``step_sizes`` to the data's curvature. Return the variance."""
        blurred = self.quick.forward(self.tile.mirror(self.estimate), self.blurred)
        if self.optics is not self.quick:
            np.add(self.observed, blurred, out=self._target)
            self._target -= self.optics.forward(self.estimate, blurred)
        variance, dark = self.variance(blurred), self.sigma * np.float32(_DARK_STEP)
        self.where_seen(np.reciprocal(variance, out=self._precision))
        # De Pierro's bound (IEEE Trans. Med. Imaging 1995), which holds for any positive image.
        height = self.estimate - self.floor + dark
        spread = np.maximum(self.quick.forward(height, self.descent), dark / 2)
        self.quick.adjoint(spread * self._precision, self.step_sizes)
        np.maximum(self.step_sizes, 0, out=self.step_sizes)
        self.step_sizes /= height
        return variance

    def solve(self) -> Misfit:
        iterations = self.problem.iterations
        schedule = np.geomspace(_FIRST_FLAT, _LAST_FLAT, -(-iterations // ROUND)).tolist()
        for done in range(iterations):
            if done % ROUND == 0:
                self.tile.check(done / iterations)
                self.reweigh(self._weigh_data(), schedule[done // ROUND], self.step_sizes)
                np.reciprocal(self.step_sizes, out=self.step_sizes)
            misfit = self.residual(
                self._target, self.quick.forward(self.extrapolated, self.blurred)
            )
            misfit *= self._precision
            self.quick.adjoint(misfit, self.descent)
            self.step(done + 1)
        blurred = self.optics.forward(self.tile.mirror(self.estimate), self.blurred)
        self.observed = self.unsaturated(blurred)
        sigma = np.sqrt(self.variance(blurred), out=self._precision)
        sigma *= self.sigma
        scores = np.divide(self.residual(self.observed, blurred), sigma, out=blurred)
        return Misfit(self.where_seen(scores), sigma, self.optics)

    def with_peak_flux(self, estimate: Buffer) -> Buffer:
        """Scale what stands above its surroundings to the flux that was measured around it.

        A dim point comes out too wide, and a fit of too wide a shape has too much flux.
        """
        tile, problem, optics = self.tile, self.problem, self.optics
        wide, near = (tent(problem.geometry.radii(radius)) for radius in _PEAK_RADII)
        first, second = self.blurred, self.step_sizes
        around = blur(tile, estimate, wide, tile.shape, first)
        peaks = np.maximum(estimate - around, 0)
        faint = local_sigma(tile, problem.noise, around) + self.sigma * np.float32(1e-6)
        faint *= np.float32(_FAINT_PEAK * problem.correlation_area**2)
        flux = blur(tile, optics.forward(peaks, first), near, tile.shape, second) / faint
        misfit = self.where_seen(self.observed - optics.forward(estimate, first))
        lacking = blur(tile, misfit, near, tile.shape, second)
        change = np.clip(_PEAK_STEP * lacking / faint * flux / (flux**2 + 1), -1, 1)
        estimate += peaks * optics.adjoint(change, first)
        return estimate


def solver_pad(psf: Kernel, quick: Kernel, geometry: Geometry) -> Reach:
    widest = geometry.radii(max(PAD, *_PEAK_RADII))
    return np.max([blur_pad(psf), blur_pad(quick), widest, 2 * geometry.adjacent], 0)


def plane_stage(problem: Problem, is_mirrored: bool, weights: str) -> Stage:
    psf, geometry = problem.psf, problem.geometry
    quick, margin = separable_core(psf), margin_of(psf, 2)
    noise_scale = (problem.smoothness / automatic_smoothness(psf, geometry)) ** _STRENGTH_POWER
    noise_scale *= problem.correlation_area**_CORRELATION_POWER

    def solve(tile: Tile, source: Buffer) -> dict[str, Buffer]:
        solver = PlaneSolver(tile, source, problem, quick)
        image = solver.with_peak_flux(refined(solver, solver.solve(), noise_scale, weights))
        results = {"image": image, "gain": solver.gain}
        return results | {"unsaturated": solver.observed} if solver.saturated.size else results

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        return with_margin(tile, source, margin, is_mirrored, solve)

    halo = np.clip(geometry.radii(_HALO) + 2 * reach_of(psf, _HALO_FRACTION), *_HALOS)
    halo *= geometry.adjacent
    buffers = _BUFFERS + len(lines_of(geometry)) + blur_buffers(psf, 3 * halo + 1)
    pad = solver_pad(psf, quick, geometry)
    return Stage(apply, halo, pad, buffers, exact=False, roomy=True, margin=margin)
