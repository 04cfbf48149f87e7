"""The learned filter."""

from collections.abc import Collection
from typing import ClassVar, Self

import numpy as np

from ...engine.flux import lost_flux
from ...engine.geometry import Geometry, Reach, Taps, taps_reach
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...engine.windows import blur, clamp, local_range, tent
from ...kernels.jit import Buffer, floats
from ...networks import unet
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, correlation_at
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN, float_map
from ...plan.parameters import SIGMA, Choice
from ...plan.public import public_function
from ...plan.setting import Setting
from .features import LAGS, LEAST_ERROR, WIDE, features
from .planes import STACK_AXIS, plane_by_plane, predict_plane, stack_axis_of

# The weights that ship, oldest first. Stored results name theirs, so none is changed or removed.
VERSIONS = ("v1",)
UNCERTAINTY = float_map(
    "The result's standard error, in image units; 0 where nothing was filtered.", "amount"
)

# The result stays within the input's range this many pixels around. Under a smaller radius, sparse
# photons would leave squares of exactly 0.
_RANGE_RADIUS = 16
# In sigmas. Brighter detail than training had would show in the network's errors far around it.
_MOST_DETAIL = 300
# On a few photons the network's means are off by a percent or two. So the mean of what it took is
# given back over this radius, in proportion to the noise (`scripts/benchmark measurements`).
_RETURN_RADIUS = 16
# That mean holds noise too. So above this many photons a pixel, ever less of it is given back.
_FEW_PHOTONS = 3
# On flat ground the network allows for faint things that are seldom there. So under about this gain
# its variance is cut, down to this share (`scripts/benchmark measurements`).
_FLAT_GAIN, _FLAT_SHARE = 0.03, 0.4
# A share of the noise that stands in for none, where it divides.
_LEAST_SHARE = 1e-6


class LearnedDenoise(Filter):
    """Keep faint spots and fibres, with error bars. A small network that needs no training.

    Notes
    -----
    The network was trained once, on simulated images alone, and is told the measured noise at each
    pixel. It works on planes, also in a volume. The map ``uncertainty`` is the result's standard
    error: about 19 in 20 true values lie within twice that of it.

    References
    ----------
    .. [1] The network is a U-Net: O. Ronneberger, P. Fischer and T. Brox, MICCAI 2015.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> result = learned_denoise(noisy, full_output=True)
    >>> bool(result.image.std() < 1), bool(result.maps["uncertainty"].mean() < 1)
    (True, True)
    """

    title = "Learned denoise"
    maps: ClassVar = {"gain": GAIN, "uncertainty": UNCERTAINTY}

    sigma: Setting[float] = Setting(SIGMA)
    weights: Setting[str] = Setting(
        Choice("The version of the network; by default the newest.", VERSIONS)
    )
    stack_axis: Setting[int] = Setting(STACK_AXIS)

    def resolve(self, sample: Sample) -> Self:
        across = stack_axis_of(sample, self.stack_axis)
        return settle(
            self,
            sample,
            self.sigma,
            lambda sigma: [LearnedDenoise(sigma=sigma, weights=VERSIONS[-1], stack_axis=across)],
        )

    def action(self) -> str:
        return f"applied {self.title} to each plane"

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.sigma == 0:
            return None
        noise = self.noise or NoiseModel()
        if noise.sigma == 0:
            noise = NoiseModel(sigma=self.sigma, correlation=noise.correlation)
        told = np.float32(self.sigma / noise.sigma)
        in_plane = (np.arange(3) != self.stack_axis).astype(np.int64)
        lags = np.insert(LAGS, self.stack_axis, 0, axis=1)
        correlations = floats(correlation_at(noise, lags))

        def taps(width: float) -> Taps:
            along = Geometry((1.0, 1.0)).gaussian(width)[-1]
            return [along if used else np.ones(1) for used in in_plane]

        around = _RANGE_RADIUS * in_plane
        returned = _RETURN_RADIUS * in_plane * (noise.kind != "gaussian")

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            far = reach + returned
            seen = features(
                source,
                lambda buffer, width: blur(
                    tile, tile.mirror(buffer), taps(width), far + unet.HALO * in_plane
                ),
                lambda level: told * local_sigma(tile, noise, level),
                float(tile.units.scaled(self.sigma)),
            )
            most = _MOST_DETAIL * seen.sigma
            clamp(seen.detail, -most, most)
            change, variance = predict_plane(
                self.weights, tile, seen, correlations, self.stack_axis, far
            )
            limits = local_range(tile, source, around, far)
            image = tile.mirror(clamp(source + seen.trust * change, *limits))
            if returned.any():
                share = local_sigma(tile, noise, image) + _LEAST_SHARE * seen.sigma
                few = np.minimum(_FEW_PHOTONS * (seen.growth / seen.sigma) ** 2, 1)
                image += few * lost_flux(
                    tile, source - image, tile.mirror(share), tent(returned), reach
                )
                tile.mirror(clamp(image, *limits))
            if "gain" not in maps and "uncertainty" not in maps:
                return {"image": image}
            # For the best estimate, the error's variance is the noise's times the share of the
            # pixel that was kept. Lee's gain is the simplest case of this.
            kept = variance * (seen.trust / seen.sigma) ** 2 + (1 - seen.trust) ** 2
            # Noise that the network was not told of stays in the image.
            untold = np.float32(max(1 / max(float(told), _LEAST_SHARE) ** 2 - 1, 0))
            flat = (1 - _FLAT_SHARE) * _FLAT_GAIN / (kept + _FLAT_GAIN)
            error = seen.sigma * np.sqrt((kept + LEAST_ERROR**2) * (1 - flat) + untold)
            gain = np.minimum((kept + untold) / (1 + untold), 1)
            return {"image": image, "gain": gain, "uncertainty": tile.units.restored(error)}

        pad = taps_reach(taps(WIDE))
        stage = Stage(apply, returned + unet.HALO * in_plane + pad, pad, buffers=40)
        return stage if geometry.ndim == 2 else plane_by_plane(stage, self.stack_axis)


learned_denoise = public_function(LearnedDenoise)
