"""Steps that give back part of the residual: the image that was saved last, less the result."""

import numpy as np

from ...engine.geometry import Reach, gaussian_in_plane, taps_reach
from ...engine.resampling import NativePixels
from ...engine.sample import Sample
from ...engine.steps import Step, Work
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...noise.local import local_sigma
from ...noise.model import NoiseModel

# In pixels. What is wider than this Gaussian blur counts as coarse detail.
_COARSE = 1.6
# CT's reconstruction takes the coarse part out of its noise, in every direction. Coarse detail is
# kept in full, or not at all, where the power in the innermost ring of frequencies is these
# fractions of that in the strongest ring. Real CT reads 0.5 to 0.8, and JPEG over 0.9.
_COARSE_POWERS, _RING_WIDTH, _RINGS = (0.8, 0.88), 0.05, 8
_FREQUENCIES = np.linspace(0, 0.5, 26)


def coarse_fraction(sample: Sample, noise: NoiseModel) -> float:
    """How much coarse detail can be trusted to be the specimen's."""
    if isinstance(sample.image, NativePixels):  # interpolation can shape the noise as CT does
        return 0.0
    table = np.array(noise.autocorrelation or [[1.0]])
    # The power spectrum is the cosine transform of the autocorrelation, which is symmetric.
    lags = np.arange(len(table))
    cosines = np.cos(2 * np.pi * np.outer(_FREQUENCIES, lags)) * np.where(lags, 2, 1)
    power = np.einsum("ui,ij,vj->uv", cosines, table, cosines)
    ring = (np.hypot(_FREQUENCIES, _FREQUENCIES[:, None]) / _RING_WIDTH).astype(int).ravel()
    means = (np.bincount(ring, power.ravel()) / np.bincount(ring))[:_RINGS]
    return round(float(np.interp(means[0] / means.max(), _COARSE_POWERS, (1, 0))), 2)


def add_to_uncertainty(work: Work, change: Buffer) -> None:
    """Count a change that was made after the standard error was found, in quadrature."""
    work.maps["uncertainty"] = np.hypot(work.maps["uncertainty"], work.tile.units.restored(change))


def keep_coarse_detail(fraction: float, stack_axis: int) -> Step:
    """Adds the blurred residual. A faint, wide lesion is in it, and hardly any of CT's noise."""
    taps = gaussian_in_plane(_COARSE, stack_axis)

    def apply(work: Work, reach: Reach) -> None:
        coarse = blur(work.tile, work.saved.pop() - work.image, taps, reach)
        coarse *= np.float32(fraction)
        if "uncertainty" in work.maps:
            add_to_uncertainty(work, coarse)
        work.image = work.image + coarse

    return Step("keep coarse detail", apply, taps_reach(taps), taps_reach(taps), buffers=3)


def put_noise_back(fraction: float, noise: NoiseModel) -> Step:
    """Adds this fraction of the residual, for a natural look."""
    kept = np.float32(fraction)

    def apply(work: Work, reach: Reach) -> None:
        tile, maps, residual = work.tile, work.maps, work.saved.pop() - work.image
        if (record := tile.own_merge_record()) is not None:
            tile.view(residual)[...] -= record["change"] * tile.units.gain
        if len(maps.get("gain", ())):
            maps["gain"] = maps["gain"] + kept * (1 - maps["gain"])
        if "uncertainty" in maps:
            # For the best estimate, its error's covariance with the noise is its own variance.
            sigma = tile.units.restored(local_sigma(tile, noise, work.image))
            maps["uncertainty"] = np.hypot(np.sqrt(1 - kept**2) * maps["uncertainty"], kept * sigma)
        work.image = work.image + kept * residual

    return Step("put noise back", apply, buffers=2)
