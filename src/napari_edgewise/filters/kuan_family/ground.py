"""The empty ground of an image whose background was subtracted.

It scatters around 0. A result that is never negative would follow its rises but not its dips, and
so make light. The ground is therefore given one level, its mean.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Taps
from ...engine.sample import Sample

Ground = float | Literal["none", "negative"]

# In pixels, in a plane and in a volume: the Gaussian blurs under which objects are looked for.
_BLURS = {2: (1.0, 2.5, 6.0), 3: (1.0, 2.5)}
# An object stands this many sigmas of the blurred noise above 0...
_SIGMAS = 4.0
# ...and its faint rim reaches further by that blur's width and this many pixels.
_RIM = 1.0
# Dips that hold less than this share of the light do no harm.
_HARMLESS = 0.003


def _blurred(values: NDArray[np.floating], taps: Taps) -> NDArray[np.floating]:
    """With zeros beyond the border, where a mirror would double the noise's variance."""
    from scipy import ndimage

    for axis, along in enumerate(taps, -3):
        values = ndimage.correlate1d(values, along, axis, mode="constant")
    return values


def is_empty(light: NDArray[np.floating], dark: float, geometry: Geometry) -> NDArray[np.bool_]:
    """Where nothing stands out of a white noise of ``dark``. The last axes are (z, y, x)."""
    from scipy import ndimage

    taken = np.zeros(light.shape, bool)
    for width in _BLURS[geometry.ndim]:
        taps = geometry.gaussian(width)
        scatter = dark * np.prod([np.linalg.norm(along) for along in taps])
        sides = 2 * geometry.radii(round(_RIM + width)) + 1
        # Without what is found already, or a wide blur would spread it over the ground.
        found = _blurred(np.where(taken, 0, light), taps) > _SIGMAS * scatter
        taken |= ndimage.maximum_filter(found, (*[1] * (light.ndim - 3), *sides))
    return ~taken


def ground_level(sample: Sample, dark: float) -> Ground:
    """The mean of the empty ground, or "none" if the image hardly dips under 0."""
    light, geometry = np.nan_to_num(sample.crops), sample.geometry
    means = _blurred(light, geometry.gaussian(_BLURS[geometry.ndim][-1]))
    if -means[means < 0].sum() <= _HARMLESS * light.sum():
        return "none"
    empty = is_empty(light, dark, geometry) & ~np.isnan(sample.crops)
    if not empty.any():
        return "none"
    if -light[empty].sum() > _HARMLESS * max(light.sum(), 0):
        return "negative"
    return max(float(light[empty].mean()), 0.0)
