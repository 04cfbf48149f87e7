"""The learned filter."""

from collections.abc import Collection
from functools import partial
from typing import ClassVar, Self

import numpy as np

from ...engine.flux import lost_flux
from ...engine.geometry import Geometry, Reach, gaussian_in_plane, taps_reach
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...engine.windows import blur, clamp, local_range, tent
from ...kernels.jit import Buffer, floats
from ...networks import unet
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, correlation_at, times
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import GAIN, float_map
from ...plan.parameters import SIGMA, Choice
from ...plan.public import public_function
from ...plan.setting import Setting
from .features import (
    COMPARED,
    LAGS,
    LEAST_ERROR,
    NARROW,
    TABLE_SIDE,
    WIDE,
    Neighbours,
    description,
    features,
)
from .planes import STACK_AXIS, plane_by_plane, predict_plane, stack_axis_of

# The weights that ship, oldest first. Stored results name theirs, so none is changed or removed.
VERSIONS = ("v1", "v2")
UNCERTAINTY = float_map(
    "The result's standard error, in image units; 0 where nothing was filtered.", "amount"
)

# The result is clamped to the input's range within this radius, in pixels. With a smaller radius,
# sparse photons would leave squares of exactly 0.
_RANGE_RADIUS = 16
# Detail is clipped at this many sigmas. The network was not trained on more, and would make errors
# far around it.
_MOST_DETAIL = 300
# At a few photons a pixel, the network's means are off by a percent or two. So the local mean of
# the residual over this radius is added back (`scripts/benchmark measurements`).
_FLUX_RADIUS = 16
# That mean holds noise too, so less and less of it is added above this many photons a pixel.
_FEW_PHOTONS = 3
# In sigmas. It prevents a division by 0.
_TINY = 1e-6


class LearnedDenoise(Filter):
    """Keep faint spots and fibres, with error bars. A small network that needs no training.

    Notes
    -----
    The network was trained once, on simulated images alone, and is given the measured noise at each
    pixel. In a volume it also sees the three planes on either side. The map ``uncertainty`` is the
    result's standard error: about 95% of the true values lie within two standard errors of it.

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
        return super().action() + " to each plane" * (self.weights == "v1")

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.sigma == 0:
            return None
        noise = self.noise or NoiseModel()
        if noise.sigma == 0:
            noise = NoiseModel(sigma=self.sigma, correlation=noise.correlation)
        noise_scale = np.float32(self.sigma / noise.sigma)
        stated = times(noise, float(noise_scale))
        in_plane = (np.arange(3) != self.stack_axis).astype(np.int64)
        lags = np.indices(1 + (TABLE_SIDE - 1) * in_plane).squeeze().transpose(1, 2, 0)
        table, is_first = correlation_at(noise, lags), self.weights == "v1"
        described = floats([table[lag] for lag in LAGS]) if is_first else description(table)

        taps = partial(gaussian_in_plane, across=self.stack_axis)
        around = _RANGE_RADIUS * in_plane
        flux_radii = _FLUX_RADIUS * in_plane * (noise.kind != "gaussian")
        pad = taps_reach(taps(WIDE))
        merging = (taps_reach(taps(NARROW)) + taps_reach(taps(COMPARED))) * (geometry.ndim == 3)

        def apply(
            tile: Tile, source: Buffer, reach: Reach, neighbours: Neighbours | None = None
        ) -> dict[str, Buffer]:
            neighbours = None if is_first else neighbours  # v1 was trained on single planes
            far = reach + flux_radii
            seen = far + unet.HALO * in_plane + (pad + merging if neighbours else 0)

            def blurred(buffer: Buffer, width: float) -> Buffer:
                tile.mirror(buffer, taps_reach(taps(width)))
                return blur(tile, buffer, taps(width), seen, mirrored=False)

            inputs = features(
                source,
                blurred,
                lambda level: local_sigma(tile, stated, level),
                float(tile.units.scaled(self.sigma)),
                neighbours,
            )
            most = _MOST_DETAIL * inputs.sigma
            clamp(inputs.detail, -most, most)
            change, variance = predict_plane(
                self.weights, tile, inputs, described, neighbours, self.stack_axis, far
            )
            limits = local_range(tile, source, around, far)
            image = tile.mirror(clamp(inputs.merged + inputs.fade * change, *limits))
            if flux_radii.any():
                weights = local_sigma(tile, noise, image) + _TINY * inputs.sigma
                few = np.minimum(_FEW_PHOTONS * (inputs.variance_slope / inputs.sigma) ** 2, 1)
                image += few * lost_flux(
                    tile, source - image, tile.mirror(weights), tent(flux_radii), reach
                )
                tile.mirror(clamp(image, *limits))
            if "gain" not in maps and "uncertainty" not in maps:
                return {"image": image}
            # For a least-squares estimate, the error's variance is the noise's variance times the
            # weight that the pixel's own value has in the result. That weight is the gain.
            kept = variance * (inputs.fade / inputs.sigma) ** 2
            kept += ((1 - inputs.fade) * (inputs.noise_left if neighbours else 1)) ** 2
            # A sigma below the measured one leaves the rest of the noise in the image.
            leftover = np.float32(max(1 / max(float(noise_scale), _TINY) ** 2 - 1, 0))
            error = inputs.sigma * np.sqrt(kept + LEAST_ERROR**2 + leftover)
            gain = np.minimum((kept + leftover) / (1 + leftover), 1)
            return {"image": image, "gain": gain, "uncertainty": tile.units.restored(error)}

        stage = Stage(apply, flux_radii + unet.HALO * in_plane + pad + merging, pad, buffers=34)
        if geometry.ndim == 2:
            return stage
        along_z = float(correlation_at(noise, (1 - in_plane)[None])[0])
        return plane_by_plane(
            stage, apply, self.stack_axis, along_z, geometry.sizes[self.stack_axis]
        )


learned_denoise = public_function(LearnedDenoise)
