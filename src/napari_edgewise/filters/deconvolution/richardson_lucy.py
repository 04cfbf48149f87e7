"""Deconvolution of a volume, by accelerated Richardson-Lucy with an edge-preserving penalty.

Richardson-Lucy (W. H. Richardson 1972, L. B. Lucy 1974) is gradient descent in which each voxel's
step grows with its intensity. Here it has Nesterov's momentum, as in H. Wang and P. C. Miller (IEEE
Trans. Image Process. 2014), and estimates the specimen beyond the frame, as in M. Bertero and
P. Boccacci (Astron. Astrophys. 2005). It is stopped well before it converges. A real PSF is never
the model's, and a converged fit would turn the difference into hollow or flattened objects.

The numbers here are judged by ``scripts/benchmark deblur``.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from .convolution import Blur, Kernel, ZeroExtended, blur_of, blur_pad
from .margin import is_hazy, margin_of, reach_of, with_margin
from .solver import PAD, Problem, Solver, lines_of


@dataclass(frozen=True)
class _Tuning:
    """``iterations`` are those at `_RATIOS`, and ``weight`` multiplies the smoothness.

    The blurred estimate is taken to be wrong by the fraction ``psf_error``, which counts as noise.
    It damps the bright rims that a PSF gives if it is too wide.
    """

    iterations: tuple[int, int]
    weight: float
    psf_error: float


# For a compact PSF, and for one with haze. Haze is slow to remove. It also makes up most of each
# voxel, but is smooth, so an error in it makes no rims.
_COMPACT, _HAZY = _Tuning((24, 27), 3.0, 0.04), _Tuning((25, 36), 1.6, 0.0)
# A low and a high signal-to-noise ratio.
_RATIOS = 4, 256
# The penalty's weights are updated after every so many iterations. The first few have no penalty,
# which would hold back faint filaments before they have formed.
_REWEIGH_EVERY = 6
# In variances of the noise: roughness under this counts as none, at the start and at the end.
_FIRST_FLAT, _LAST_FLAT = 0.8, 0.02
# This many sigmas are added to each voxel's intensity, so that dark voxels can move too.
_DARK_STEP = 2.0
# A voxel of the margin that sends less than this fraction of its flux into the frame hardly moves.
_LEAST_SENSITIVITY = 1e-3
# A tile's halo is _HALO px, plus twice the distance that holds _HALO_FRACTION of the PSF along each
# axis, up to _MOST_HALO. Light from further off varies slowly, and the margin accounts for it.
_HALO, _HALO_FRACTION, _MOST_HALO = 16, 0.95, 80
# How many buffers a tile needs besides one for each of `lines_of`, and how many more under haze.
_BUFFERS, _HAZY_BUFFERS = 24, 5
# Under a hazy PSF each cut costs a wide halo, so tiles may take this many bytes together.
_HAZY_MEMORY = 5 << 30


def automatic_iterations(psf: Kernel, signal_to_noise: float) -> int:
    """When to stop. The less noise there is, the more detail is worth seeking."""
    counts = (_HAZY if is_hazy(psf) else _COMPACT).iterations
    return round(float(np.interp(math.log(max(signal_to_noise, 1)), np.log(_RATIOS), counts)))


def _iterate(solver: Solver, optics: Blur, tuning: _Tuning) -> None:
    """Intensities count from the lower bound, so that a camera's offset does not slow the steps."""
    tile, problem = solver.tile, solver.problem
    background = tile.units.level(problem.background)
    sensitivity = optics.adjoint(solver.where_seen(tile.full(1)), tile.full(1))
    np.maximum(sensitivity, _LEAST_SENSITIVITY, out=sensitivity)
    data = solver.observed - background
    if tile.view(solver.floor).min() < background:
        data -= optics.forward(solver.floor - background, solver.blurred)
    dark = _DARK_STEP * solver.sigma_at(problem.background)
    stiffness, level = tile.full(0), tile.empty()
    schedule = np.geomspace(_FIRST_FLAT, _LAST_FLAT, problem.iterations).tolist()
    for count, flat in enumerate(schedule, 1):
        tile.check(count / problem.iterations)
        height = np.subtract(solver.extrapolated, solver.floor, out=solver.step_sizes)
        blurred = optics.forward(height, solver.blurred)
        np.maximum(blurred, 0, out=level)
        level += dark
        if count % _REWEIGH_EVERY == 0 and count < problem.iterations:
            variance = solver.variance(tile.mirror(solver.observed - data + blurred))
            # Richardson-Lucy divides the misfit by the level, not the variance: scale to match.
            scale = (variance + np.square(blurred * (tuning.psf_error / solver.sigma))) / level
            scale *= tuning.weight
            stiffness.fill(0)
            tile.mirror(solver.estimate)
            solver.reweigh(variance, flat, stiffness, tile.mirror(scale))
            del variance, scale
        ratio = np.divide(solver.residual(data, blurred), level, out=blurred)
        optics.adjoint(solver.where_seen(ratio), solver.descent)
        np.maximum(height, 0, out=height)
        height += dark
        height /= np.add(np.multiply(stiffness, height, out=level), sensitivity, out=level)
        solver.step(count)


def volume_stage(problem: Problem, is_mirrored: bool) -> Stage:
    psf, geometry, hazy = problem.psf, problem.geometry, is_hazy(problem.psf)
    margin, centre = margin_of(psf, 3), np.array(psf.shape) // 2

    def solve(tile: Tile, source: Buffer) -> dict[str, Buffer]:
        if is_mirrored:
            optics, inside = blur_of(tile, psf), np.float32(1)
        else:
            # The PSF is scaled to the part that fits in the stack. The estimate is then about as
            # bright as the data, whatever the PSF's depth, as the penalty assumes.
            half = np.minimum(centre, tile.extent // 2)
            inside = np.float32(psf[tuple(map(slice, centre - half, centre + half + 1))].sum() or 1)
            optics = ZeroExtended(tile, psf, margin, 1 / inside)
        solver = Solver(tile, source, problem)
        _iterate(solver, optics, _HAZY if hazy else _COMPACT)
        background, estimate = tile.units.level(problem.background), solver.estimate
        estimate -= background
        results = {"gain": solver.gain}
        if solver.saturated.size:
            blurred = optics.forward(tile.mirror(estimate), solver.blurred)
            results["unsaturated"] = solver.unsaturated(blurred + background)
        estimate /= inside
        estimate += background
        return results | {"image": np.maximum(estimate, tile.units.level(0), out=estimate)}

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        return with_margin(tile, source, margin, is_mirrored, solve)

    pad = np.maximum(geometry.radii(PAD), np.maximum(blur_pad(psf) * is_mirrored, 2))
    buffers = _BUFFERS + len(lines_of(geometry)) + _HAZY_BUFFERS * hazy
    return Stage(
        apply, _halo(psf, geometry), pad, buffers, exact=False, roomy=True, margin=margin,
        memory=_HAZY_MEMORY * hazy,
    )  # fmt: skip


def _halo(psf: Kernel, geometry: Geometry) -> Reach:
    least = np.maximum(geometry.radii(_HALO), PAD)
    return np.minimum(least + 2 * reach_of(psf, _HALO_FRACTION), _MOST_HALO)
