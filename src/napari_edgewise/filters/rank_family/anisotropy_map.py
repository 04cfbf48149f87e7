"""Vila and Bolon's local anisotropy."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...plan.declare import Filter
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

# The contrast is the range of this many sampled values, without this fraction at each end.
_TAIL, _SAMPLE = 0.002, 20_000
# Noise alone would spread them over this many sigmas.
_TAIL_SIGMAS = 5.76
# These are judged by tests/filters/rank_family/test_anisotropy.py.
# The guide's blur in pixels, for noise as large as the contrast, and its limit.
_BLUR, _WIDEST_BLUR = 4.5, 3.0
# The paper's ratio divides by the distance from black or white, which magnifies the noise there.
# So black is set this many sigmas below the darkest pixel, and white as far above the brightest.
# That margin is limited to this fraction of the contrast.
_MARGIN_SIGMAS, _MARGIN_FRACTION = 10.0, 0.3


class AnisotropyMap(Filter):
    """Show where the image has lines and edges, from 0 to 1.

    Notes
    -----
    With values shifted to 0..R, and A and a the largest and smallest mean over the segments
    through a pixel, it is ``max((A - a) / (A + a), (A - a) / (2 * R - A - a))``.

    References
    ----------
    .. [1] J.-L. Vila and P. Bolon, "Filtrage d'ordre adaptatif pour le prétraitement d'images
       naturelles".

    Examples
    --------
    >>> line = np.zeros((9, 9))
    >>> line[4] = 100
    >>> round(float(anisotropy_map(line, value_range=(0, 255))[4, 4]), 2)
    0.75
    """

    title = "Anisotropy map"
    result = replace(ANISOTROPY, output=replace(ANISOTROPY.output, missing=np.nan))

    radius: Setting[int] = Setting(SEGMENT_RADIUS, 3)
    value_range: Setting[Sequence[float]] = Setting(VALUE_RANGE)
    presmooth: Setting[float] = Setting(PRESMOOTH)

    def resolve(self, sample: Sample) -> Self:
        if not is_open(self.value_range):
            return self.filled(AnisotropyMap(presmooth=0.0))
        noise, (low, high) = self.noise_of(sample), sample.value_range
        sigma = noise.sigma * self.strength
        values = sample.values[:: sample.values.size // _SAMPLE | 1]
        spread = np.ptp(np.quantile(values, (_TAIL, 1 - _TAIL)))
        contrast = math.sqrt(max(spread**2 - (_TAIL_SIGMAS * noise.sigma) ** 2, noise.sigma**2))
        correlation = 1 + 2 * max(*noise.correlation, 0)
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

        return Stage(apply, halo=near + blurred, pad=np.maximum(near, blurred))


anisotropy_map = public_function(AnisotropyMap)
