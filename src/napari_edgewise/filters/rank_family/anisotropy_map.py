"""Vila and Bolon's local anisotropy."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...noise.model import NoiseModel, changed
from ...plan.declare import Filter
from ...plan.maps import float_map
from ...plan.parameters import Number
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from .segments import (
    ANISOTROPY,
    PRESMOOTH,
    SEGMENT_RADIUS,
    VALUE_RANGE,
    orient,
    segment_reach,
    segments,
)
from .structure_tensor import structure_tensor

# The contrast is the range of about _SAMPLE values, without the fraction _TAIL at each end.
_TAIL, _SAMPLE = 0.002, 20_000
# Noise alone would spread them over this many sigmas.
_TAIL_SIGMAS = 5.76
# These are judged by tests/filters/rank_family/test_anisotropy.py.
# In pixels: ``presmooth`` when the noise is as large as the contrast, and its upper limit.
_BLUR, _WIDEST_BLUR = 4.5, 3.0
# The paper's ratio divides by the distance from black or white, which magnifies the noise there.
# So black is set this many sigmas below the darkest pixel, and white as far above the brightest.
# That margin is limited to this fraction of the contrast.
_MARGIN_SIGMAS, _MARGIN_FRACTION = 10.0, 0.3
# Even a clean image has float32 rounding error of about this fraction of its range.
_ROUNDING = 1e-5


class AnisotropyMap(Filter):
    """Show lines and edges, and measure which way fibres run.

    Notes
    -----
    With values shifted to 0..R, and A and a the largest and smallest mean over the segments
    through a pixel, it is ``max((A - a) / (A + a), (A - a) / (2 * R - A - a))``.

    The maps ``orientation`` and ``coherence`` come from a structure tensor [2]_, which is
    corrected for the measured noise and the voxel size. In a volume, the angle lies in the plane
    of the last two filtered axes.

    References
    ----------
    .. [1] J.-L. Vila and P. Bolon, "Filtrage d'ordre adaptatif pour le prétraitement d'images
       naturelles".
    .. [2] J. Bigün and G. H. Granlund, "Optimal orientation detection of linear symmetry", ICCV,
       1987.

    Examples
    --------
    >>> line = np.zeros((9, 9))
    >>> line[4] = 100
    >>> round(float(anisotropy_map(line, value_range=(0, 255))[4, 4]), 2)
    0.75
    """

    title = "Anisotropy map"
    result = replace(ANISOTROPY, output=replace(ANISOTROPY.output, missing=np.nan))
    maps: ClassVar = {
        "orientation": float_map(
            "The direction along the fibre, 0 to 180 degrees anticlockwise from the image's rows.",
            "angle",
        ),
        "coherence": float_map(
            "Near 1 where there is one clear direction, and near 0 in noise and at crossings.",
            "fraction",
        ),
    }
    maps_need_noise = True

    radius: Setting[int] = Setting(SEGMENT_RADIUS, 3)
    value_range: Setting[Sequence[float]] = Setting(VALUE_RANGE)
    presmooth: Setting[float] = Setting(PRESMOOTH)
    scale: Setting[float] = Setting(
        Number(
            "Standard deviation of the window in which the orientation is measured. It should be "
            "at least the fibres' width. More is steadier, but mixes neighbouring fibres.",
            0.5,
            50,
            "px",
        ),
        4.0,
    )

    def resolve(self, sample: Sample) -> Self:
        if not is_open(self.value_range):
            return self.filled(AnisotropyMap(presmooth=0.0))
        noise, (low, high) = self.noise_of(sample), sample.value_range
        sigma = noise.sigma * self.strength
        values = sample.values[:: sample.values.size // _SAMPLE | 1]
        spread = np.ptp(np.quantile(values, (_TAIL, 1 - _TAIL)))
        contrast = math.sqrt(max(spread**2 - (_TAIL_SIGMAS * noise.sigma) ** 2, noise.sigma**2))
        correlation = 1 + 2 * max([*noise.correlation, 0])
        width = min(_BLUR * math.sqrt(correlation * sigma / (contrast or 1)), _WIDEST_BLUR)
        margin = min(_MARGIN_SIGMAS * sigma, max(_MARGIN_FRACTION * contrast, sigma))
        automatic = AnisotropyMap(value_range=[low - margin, high + margin], presmooth=width)
        return replace(self.filled(automatic), noise=noise)

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage:
        lines, taps = segments(self.radius, geometry), geometry.gaussian(self.presmooth)
        near, blurred = segment_reach(lines), taps_reach(taps)

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            guide = blur(tile, source, taps, reach + near) if blurred.any() else source
            anisotropy = orient(tile, guide, reach, lines, self.value_range)[1]
            return {"image": anisotropy, "anisotropy": anisotropy}

        ratio = Stage(apply, halo=near + blurred, pad=np.maximum(near, blurred))
        if not self.maps.keys() & set(maps):
            return ratio
        tensor = structure_tensor(self.scale, self._tensor_noise(), geometry)
        return Stage(
            lambda *arguments: ratio.apply(*arguments) | tensor.apply(*arguments),
            halo=np.maximum(ratio.halo, tensor.halo),
            pad=np.maximum(ratio.pad, tensor.pad),
            buffers=ratio.buffers + tensor.buffers,
        )

    def _tensor_noise(self) -> NoiseModel:
        noise, least = self.noise or NoiseModel(), _ROUNDING * float(np.ptp(self.value_range))
        return changed(noise, sigma=max(noise.sigma, least))


anisotropy_map = public_function(AnisotropyMap)
