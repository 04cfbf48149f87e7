"""The point-spread function of a widefield or confocal microscope, by scalar diffraction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...plan.parameters import Choice, Number, Numbers
from .shapes import affordable, require_small

Floats = NDArray[np.float64]

MODALITY = Choice("", ("widefield", "confocal"))
_NA = Number("", 0.01, 2, advice="It is written on the objective, after the magnification.")
_WAVELENGTH = Number("", 0.1, 20, advice="It is in micrometres: 520 nm is 0.52.")
_INDEX = Number("", 1, 2.5)
_PINHOLE = Number("", 0, 10, advice="It is in Airy units. For a wider one, use widefield.")
# The usual immersion, by the highest aperture that is sold for it: air, water and oil.
_IMMERSIONS = (0.95, 1.0), (1.27, 1.333), (math.inf, 1.515)
# The Airy pattern's first dark ring, in wavelengths over the aperture.
_AIRY_RADIUS = 0.61
# The width along z at half height, in wavelengths over n - sqrt(n² - na²).
_AXIAL_WIDTH = 0.886
# How far the array reaches, in Airy radii and in axial widths. Five rings hold 96% of the light.
_REACH = {"widefield": (5.0, 4.0), "confocal": (2.5, 2.5)}
# Samples per Airy radius in the radial profile, and in the grid on which pixels are averaged.
_PROFILE_POINTS, _GRID_POINTS = 40, 8
# With pixels wider than this many Airy radii, all the light falls on one: the units must be wrong.
_WIDEST_PIXEL = 50
# They must also be wrong if an Airy radius spans more than this many pixels.
_MOST_PIXELS_ACROSS = 100
# The same holds if the z step and the blur's axial width differ by more than this factor.
_MOST_Z_RATIO = 200


@dataclass(frozen=True)
class _Lens:
    na: float
    index: float
    wavelength: float

    @property
    def airy_radius(self) -> float:
        return _AIRY_RADIUS * self.wavelength / self.na

    @property
    def cosine(self) -> float:
        """The cosine of the steepest ray's angle to the optical axis."""
        return math.sqrt(1 - (self.na / self.index) ** 2)

    @property
    def axial_width(self) -> float:
        return _AXIAL_WIDTH * self.wavelength / (self.index * (1 - self.cosine))

    def intensity(self, depths: Floats, distances: Floats) -> Iterator[Floats]:
        """The intensity at these distances from the optical axis, for each depth in turn."""
        from scipy import special

        radii = np.arange(0, distances.max() + self.airy_radius, self.airy_radius / _PROFILE_POINTS)
        wavenumber = 2 * np.pi / self.wavelength
        # The integral over the pupil needs about a point for each radian that its phase turns.
        turn = wavenumber * (self.na * radii[-1] + self.index * depths.max())
        nodes, weights = special.roots_legendre(int(turn / 2) + 24)
        sines = (nodes + 1) / 2 * self.na / self.index
        defocus = np.exp(1j * wavenumber * self.index * np.outer(depths, np.sqrt(1 - sines**2)))
        rings = special.j0(wavenumber * self.index * np.outer(sines, radii))
        for profile in np.abs((defocus * sines * weights) @ rings) ** 2:
            yield np.interp(distances, radii, profile)


def _usual_shape(lens: _Lens, modality: str, spacing: list[float]) -> tuple[int, ...]:
    rings, widths = _REACH[modality]
    depth = widths * lens.axial_width if len(spacing) == 3 else 0.0
    # Out of focus, a widefield microscope spreads the light over a cone, and loses none of it.
    cone = depth * lens.na / lens.index / lens.cosine if modality == "widefield" else 0.0
    radius = rings * lens.airy_radius + cone
    reach = [depth, radius, radius][-len(spacing) :]
    return affordable([2 * math.ceil(r / size) + 1 for r, size in zip(reach, spacing, strict=True)])


def _through_pinhole(plane: Floats, steps: Floats, radius: float) -> Floats:
    """The light that passes a pinhole, for a source at each point of the plane."""
    from scipy.signal import fftconvolve

    y, x = (np.arange(-(n := math.ceil(radius / step)), n + 1) * step for step in steps)
    disk = np.clip((radius - np.hypot(y[:, None], x)) / steps.mean() + 0.5, 0, 1)
    return np.maximum(fftconvolve(plane, disk, "same"), 0)


def _sampled(
    lens: _Lens, laser: _Lens | None, pinhole: float, spacing: Floats, shape: NDArray[np.int64]
) -> Floats:
    """(z, y, x), each pixel being the mean over its area."""
    fine = np.ceil(spacing[1:] * _GRID_POINTS / lens.airy_radius).astype(int)
    steps, opening = spacing[1:] / fine, pinhole * lens.airy_radius if laser else 0.0
    # Points beyond the array, for the pinhole to gather light from.
    margins, counts = np.ceil(opening / steps).astype(int), shape[1:] * fine
    y, x = (
        (np.arange(-margin, count + margin) - (side // 2 * each + (each - 1) / 2)) * step
        for margin, count, side, each, step in zip(
            margins, counts, shape[1:], fine, steps, strict=True
        )
    )
    inside = tuple(map(slice, margins, margins + counts))
    distances, depths = np.hypot(y[:, None], x), np.arange(shape[0] // 2 + 1) * spacing[0]
    planes = lens.intensity(depths, distances)
    if laser:
        lit = laser.intensity(depths, distances)
        planes = (_through_pinhole(p, steps, opening) * q for p, q in zip(planes, lit, strict=True))
    half = [p[inside].reshape(shape[1], fine[0], shape[2], fine[1]).mean((1, 3)) for p in planes]
    return np.array(half)[np.abs(np.arange(shape[0]) - shape[0] // 2)]


def _checked_spacing(spacing: Sequence[float], lens: _Lens) -> list[float]:
    if np.ndim(spacing) != 1 or len(spacing) not in (2, 3):
        raise ValueError(f"spacing must be (y, x) or (z, y, x) in micrometres, not {spacing!r}.")
    sizes = Numbers("", above_low=True, count=len(spacing)).check("spacing", spacing)
    across = lens.airy_radius / np.array(sizes[-2:])
    if across.min() < 1 / _WIDEST_PIXEL or across.max() > _MOST_PIXELS_ACROSS:
        raise ValueError(
            f"A spacing of {sizes[-1]:g} µm does not suit these optics, whose blur has a radius "
            f"of {lens.airy_radius:.2g} µm. Check that the pixel size is in micrometres."
        )
    if len(sizes) == 3 and not 1 / _MOST_Z_RATIO < sizes[0] / lens.axial_width < _MOST_Z_RATIO:
        raise ValueError(
            f"A z step of {sizes[0]:g} µm does not suit these optics, whose blur is "
            f"{lens.axial_width:.2g} µm long. Check that the z step is in micrometres."
        )
    return sizes


def usual_refractive_index(na: float) -> float:
    return next(index for highest, index in _IMMERSIONS if na <= highest)


def microscope_psf(
    *,
    na: float,
    wavelength: float,
    spacing: Sequence[float],
    refractive_index: float | None = None,
    modality: Literal["widefield", "confocal"] = "widefield",
    excitation: float | None = None,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> Floats:
    """Return the point-spread function of a fluorescence microscope.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        The wavelength of the emitted light, in micrometres.
    spacing : sequence of float
        The voxel size in micrometres: (y, x) for a plane, or (z, y, x) for a volume.
    refractive_index : float, optional
        That of the immersion medium. By default it is air's up to an aperture of 0.95, water's up
        to 1.27, and oil's above that.
    modality : {"widefield", "confocal"}
        The kind of microscope.
    excitation : float, optional
        A confocal's laser wavelength, in micrometres. By default it is ``wavelength``.
    pinhole : float
        A confocal's pinhole diameter, in Airy units.
    shape : sequence of int, optional
        The shape of the array. By default it reaches a few times the blur's width.

    Returns
    -------
    ndarray
        With an axis for each ``spacing``, its centre at index ``size // 2``, and a sum of 1.

    Notes
    -----
    The model is scalar diffraction through a perfect lens, into a sample of the immersion's index.
    A real microscope blurs a little more, above all deep in a watery sample under an oil lens.

    References
    ----------
    .. [1] For the scalar Debye integral, see B. Zhang, J. Zerubia and J.-C. Olivo-Marin, "Gaussian
       approximations of fluorescence microscope point-spread function models", Applied Optics
       46(10), 2007.

    Examples
    --------
    >>> microscope_psf(na=1.4, wavelength=0.52, spacing=(0.065, 0.065)).shape
    (37, 37)
    """
    na, modality = _NA.check("na", na), MODALITY.check("modality", modality)
    index = usual_refractive_index(na) if refractive_index is None else refractive_index
    if na >= (index := _INDEX.check("refractive_index", index)):
        raise ValueError(
            f"na ({na:g}) must be less than the immersion's refractive_index ({index:g}): "
            "air has 1, water 1.33 and oil 1.515."
        )
    lens = _Lens(na, index, _WAVELENGTH.check("wavelength", wavelength))
    exciting = _WAVELENGTH.check("excitation", wavelength if excitation is None else excitation)
    laser = _Lens(na, index, exciting) if modality == "confocal" else None
    sizes = _checked_spacing(spacing, lens)
    if shape is None:
        shape = _usual_shape(lens, modality, sizes)
    shape = Numbers("", 1, whole=True, count=len(sizes)).check("shape", shape)
    require_small(math.prod(shape))
    voxels = np.array([1.0, *sizes][-3:]), np.array([1, *shape][-3:])
    psf = _sampled(lens, laser, _PINHOLE.check("pinhole", pinhole), *voxels).reshape(shape)
    return psf / psf.sum()
