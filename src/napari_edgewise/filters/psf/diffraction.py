"""Scalar diffraction through an objective, as intensity by defocus and by distance from the axis.

The model is that of S. F. Gibson and F. Lanni (J. Opt. Soc. Am. A 9, 1992), with the coverslip and
the immersion that the objective was designed for. The only aberration is then spherical, from a
specimen whose refractive index differs from the immersion's. All lengths are in micrometres.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# From distances to the axis, of shape (n,), to the intensity in each plane, of shape (plane, n).
Profile = Callable[[Floats], Floats]

# The radius of the Airy pattern's first dark ring, in wavelengths over the aperture.
_AIRY_RADIUS = 0.61
# The full width at half maximum along z, in wavelengths over n - sqrt(n² - na²).
_AXIAL_WIDTH = 0.886
# Profiles are computed at this many points for each Airy radius, which is four times the Nyquist
# rate, and are interpolated between them.
_POINTS = 10
# Pixels within this radius of the centre are averaged over their area. Further out the rings are
# nearly straight, so averaging along the radius is as good.
_CENTRAL_PIXELS = 6


@dataclass(frozen=True)
class Lens:
    """An objective at one wavelength, and a point that lies ``depth`` into the specimen."""

    na: float
    index: float
    wavelength: float
    sample_index: float
    depth: float

    @property
    def airy_radius(self) -> float:
        return _AIRY_RADIUS * self.wavelength / self.na

    @property
    def cosine(self) -> float:
        """The cosine of the steepest ray's angle to the axis."""
        return math.sqrt(1 - (self.na / self.index) ** 2)

    @property
    def axial_width(self) -> float:
        return _AXIAL_WIDTH * self.wavelength / (self.index * (1 - self.cosine))

    @property
    def aberration_length(self) -> float:
        """Roughly how far spherical aberration spreads the focus along z."""
        return self.depth * abs(self.index / self.sample_index - 1)

    @cached_property
    def focus(self) -> float:
        """How far the objective must move from the coverslip to see the point at its brightest."""
        if not self.aberration_length:
            return self.depth
        reach = 2 * self.aberration_length + self.axial_width
        paraxial = self.depth * self.index / self.sample_index
        positions = paraxial + np.arange(-reach, reach, self.axial_width / 50)
        return float(positions[self._intensity(positions, np.zeros(1)).argmax()])

    def radii(self, reach: float) -> Floats:
        return np.arange(0, reach + self.airy_radius, self.airy_radius / _POINTS)

    def profile(self, defocus: Floats, reach: float) -> Profile:
        """The intensity in planes at these distances beyond the focus, out to a radius."""
        radii = self.radii(reach)
        return interpolated(radii, self._intensity(self.focus + defocus, radii))

    def _intensity(self, positions: Floats, radii: Floats) -> Floats:
        """Scaled so that its integral over each plane is 1 if no light is lost at the coverslip."""
        from scipy import special

        wavenumber = 2 * np.pi / self.wavelength
        # The integral over the pupil needs a node for each two radians that its phase turns.
        path = self.index * (np.abs(positions - self.depth).max() + 4 * self.aberration_length)
        nodes, weights = special.roots_legendre(
            int(wavenumber * (self.na * radii[-1] + path) / 2) + 24
        )
        apertures = (nodes + 1) / 2 * self.na
        # Beyond the critical angle the first root is imaginary, and the wave decays with depth.
        paths = self.depth * np.sqrt(self.sample_index**2 - apertures**2 + 0j)
        paths = paths - np.outer(positions, np.sqrt(self.index**2 - apertures**2))
        pupil = np.exp(1j * wavenumber * paths) * apertures * weights
        rings = special.j0(wavenumber * np.outer(apertures, radii))
        return ((pupil.real @ rings) ** 2 + (pupil.imag @ rings) ** 2) * wavenumber**2 / (4 * np.pi)


def interpolated(radii: Floats, values: Floats) -> Profile:
    from scipy.interpolate import CubicSpline

    return CubicSpline(radii, values, axis=1, bc_type=((1, np.zeros(len(values))), "not-a-knot"))


def through_pinhole(profile: Profile, radii: Floats, pinhole: float, airy_radius: float) -> Floats:
    """The mean of each plane over a disk of radius ``pinhole``, centred at each of the radii."""
    from scipy import special

    count = 6 + math.ceil(6 * pinhole / airy_radius)
    nodes, weights = special.roots_legendre(count)
    total = np.zeros_like(profile(radii))
    for fraction, weight in zip((nodes + 1) / 2, weights, strict=True):
        for angle in (np.arange(count) + 0.5) * np.pi / count:
            distances = np.abs(radii - pinhole * fraction * np.exp(1j * angle))
            total += profile(distances) * (weight * fraction / count)
    return total


def on_pixels(
    radii: Floats, planes: Floats, pixel: Floats, shape: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The planes as (z, y, x), each pixel being the mean over its area."""
    from scipy.interpolate import make_interp_spline

    profile, (y, x) = interpolated(radii, planes), (np.arange(side // 2 + 1) for side in shape)
    distances = np.hypot(y[:, None] * pixel[0], x * pixel[1])
    integral = make_interp_spline(radii, planes, axis=1).antiderivative()
    width = math.sqrt(np.mean(pixel**2))
    quadrant = (integral(distances + width / 2) - integral(distances - width / 2)) / width
    down, along = (
        ((np.arange(count := math.ceil(size / radii[1])) + 0.5) / count - 0.5) * size
        for size in pixel
    )
    for row in y[:_CENTRAL_PIXELS]:
        for column in x[:_CENTRAL_PIXELS]:
            points = np.hypot(row * pixel[0] + down[:, None], column * pixel[1] + along)
            quadrant[:, row, column] = profile(points.ravel()).mean(axis=1)
    rows, columns = (np.abs(np.arange(side) - side // 2) for side in shape)
    return np.maximum(quadrant, 0).take(rows, 1).take(columns, 2)
