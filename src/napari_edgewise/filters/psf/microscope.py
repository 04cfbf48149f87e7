"""The point spread functions of fluorescence microscopes, from their optics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...plan.parameters import Choice, Number, Numbers
from .diffraction import Floats, Lens, on_pixels, through_pinhole
from .shapes import FULL_WIDTH, affordable, require_small

Modality = Literal["widefield", "confocal", "spinning-disk", "light-sheet"]

MODALITY = Choice("", ("widefield", "confocal", "spinning-disk", "light-sheet"))
WITH_PINHOLE = "confocal", "spinning-disk"
_NA = Number("", 0.01, 2, advice="It is written on the objective, after the magnification.")
_WAVELENGTH = Number("", 0.1, 20, advice="It is in micrometres: 520 nm is 0.52.")
_INDEX = Number("", 1, 2.5)
_PINHOLE = Number("", 0, 10, advice="It is in Airy units. For a wider one, use widefield.")
DEPTH = Number("", -500, 500, advice="It is in micrometres.")
_SHEET = Number("", 0.1, 500, advice="It is in micrometres.")
# The usual immersion, by the highest aperture that is sold for it: air, water and oil.
_IMMERSIONS = (0.95, 1.0), (1.27, 1.333), (math.inf, 1.515)
# How far the array reaches, in Airy radii and in axial widths. Five rings hold 96% of the light.
_REACH, _CONFOCAL_REACH = (5.0, 4.0), (2.5, 2.5)
# A PSF that is sampled for a stack reaches at most this many voxels from its centre.
_MOST_REACH = 128
# The pinholes of a spinning disk lie this many diameters apart, as on Yokogawa's CSU-X1.
_PINHOLE_PITCH = 5
# The units must be wrong, so the spacing is refused, if a pixel is wider than this many Airy radii,
_WIDEST_PIXEL = 50
# or if an Airy radius spans this many pixels,
_MOST_PIXELS_ACROSS = 100
# or if planes lie this many times closer or further apart than the blur is long.
_MOST_Z_RATIO = 200


def _checked_spacing(spacing: Sequence[float], lens: Lens) -> list[float]:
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


@dataclass(frozen=True)
class Microscope:
    """The keywords of `microscope_psf`, which explains them."""

    na: float
    wavelength: float
    spacing: Sequence[float]
    refractive_index: float | None = None
    modality: Modality = "widefield"
    excitation: float | None = None
    pinhole: float = 1.0
    sample_index: float | None = None
    depth: float = 0.0
    sheet_thickness: float | None = None

    @property
    def _lens(self) -> Lens:
        na, index = _NA.check("na", self.na), self.refractive_index
        index = usual_refractive_index(na) if index is None else index
        if na >= (index := _INDEX.check("refractive_index", index)):
            raise ValueError(
                f"na ({na:g}) must be less than the immersion's refractive_index ({index:g}): "
                "air has 1, water 1.33 and oil 1.515."
            )
        specimen = index if self.sample_index is None else self.sample_index
        return Lens(
            na, index, _WAVELENGTH.check("wavelength", self.wavelength),
            _INDEX.check("sample_index", specimen), abs(DEPTH.check("depth", self.depth)),
        )  # fmt: skip

    @property
    def _sheet(self) -> float:
        if self.sheet_thickness is None:
            raise ValueError("A light sheet needs its thickness in µm (sheet_thickness).")
        return _SHEET.check("sheet_thickness", self.sheet_thickness)

    def shape(self, extent: Sequence[int] | None = None) -> tuple[int, ...]:
        """The PSF's shape: a few blur widths, or all that a stack of the size ``extent`` needs."""
        lens, modality = self._lens, MODALITY.check("modality", self.modality)
        sizes = _checked_spacing(self.spacing, lens)
        rings, widths = _CONFOCAL_REACH if modality == "confocal" else _REACH
        depth = widths * lens.axial_width + 2 * lens.aberration_length
        if len(sizes) == 2:
            depth = lens.aberration_length
        elif modality == "light-sheet":
            depth = 1.3 * self._sheet  # three standard deviations
        elif extent and modality != "confocal":
            depth = (extent[0] - 1) * sizes[0]
        # Out of focus, a camera sees the light spread over a cone, and none of it is lost.
        cone = depth * lens.na / lens.index / lens.cosine if modality != "confocal" else 0.0
        radius = rings * lens.airy_radius + cone
        reach = np.ceil(np.divide([depth, radius, radius][-len(sizes) :], sizes)).astype(int)
        if extent is None:
            return affordable((2 * reach + 1).tolist())
        return tuple((2 * np.minimum(reach, np.minimum(extent, _MOST_REACH)) + 1).tolist())

    def _excited(self, defocus: Floats, radii: Floats, detected: Floats) -> Floats:
        """The PSF of a microscope with pinholes, up to a constant factor."""
        lens, exciting = self._lens, self.wavelength if self.excitation is None else self.excitation
        laser = replace(lens, wavelength=_WAVELENGTH.check("excitation", exciting))
        pinhole = _PINHOLE.check("pinhole", self.pinhole) * lens.airy_radius
        if self.modality == "confocal":
            passed = lens.profile(defocus, radii[-1] + pinhole)
            focused = laser.profile(defocus, radii[-1])(radii)
            return focused * through_pinhole(passed, radii, pinhole, lens.airy_radius)
        # A spinning disk forms its image on a camera, so the two beams swap their parts. Light that
        # spreads beyond one pinhole's cell of the disk meets the others, which lets haze through.
        cell = max(2 * pinhole, lens.airy_radius) * _PINHOLE_PITCH / math.sqrt(math.pi)
        lit, inner = laser.profile(defocus, max(radii[-1] + pinhole, cell)), laser.radii(cell)
        inner = inner[inner <= cell]
        total = min(lens.sample_index / lens.na, 1) ** 2 if lens.depth else 1.0
        beyond = np.maximum(total - np.trapezoid(lit(inner) * 2 * np.pi * inner, inner), 0)
        crosstalk = beyond[:, None] / (np.pi * cell**2)
        return detected * (through_pinhole(lit, radii, pinhole, laser.airy_radius) + crosstalk)

    def sampled(self, shape: Sequence[int]) -> Floats:
        lens, modality = self._lens, MODALITY.check("modality", self.modality)
        spacing = np.array([1.0, *_checked_spacing(self.spacing, lens)][-3:])
        sides = np.array([1, *shape][-3:])
        defocus = (np.arange(sides[0]) - sides[0] // 2) * math.copysign(spacing[0], self.depth)
        radii = lens.radii(math.hypot(*(sides[1:] // 2 + 1) * spacing[1:]) + spacing[1:].max())
        planes = lens.profile(defocus, radii[-1])(radii)
        if modality in WITH_PINHOLE:
            planes = self._excited(defocus, radii, planes)
        elif modality == "light-sheet" and len(shape) == 3:
            planes *= np.exp(-0.5 * (defocus[:, None] * FULL_WIDTH / self._sheet) ** 2)
        psf = on_pixels(radii, planes, spacing[1:], sides[1:]).reshape(shape)
        return np.divide(psf, psf.sum(), out=psf)


def microscope_psf(
    *,
    na: float,
    wavelength: float,
    spacing: Sequence[float],
    refractive_index: float | None = None,
    modality: Modality = "widefield",
    excitation: float | None = None,
    pinhole: float = 1.0,
    sample_index: float | None = None,
    depth: float = 0.0,
    sheet_thickness: float | None = None,
    shape: Sequence[int] | None = None,
) -> Floats:
    """Return the point spread function of a fluorescence microscope.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        The wavelength of the emitted light, in micrometres.
    spacing : sequence of float
        The voxel size in micrometres: (y, x) for a plane, or (z, y, x) for a volume.
    refractive_index : float, optional
        Of the immersion. By default air up to an aperture of 0.95, water up to 1.27, and else oil.
    modality : {"widefield", "confocal", "spinning-disk", "light-sheet"}
        The kind of microscope.
    excitation : float, optional
        The laser's wavelength in micrometres, for a confocal or a spinning disk. By default it is
        ``wavelength``.
    pinhole : float
        The pinhole's diameter in Airy units, for a confocal or a spinning disk.
    sample_index : float, optional
        The specimen's refractive index, such as 1.33 in water. By default it is the immersion's.
    depth : float
        How far the specimen lies above the coverslip, in micrometres. Together with
        ``sample_index`` it sets the spherical aberration. Make it negative if the stack starts at
        the plane that is furthest from the coverslip.
    sheet_thickness : float, optional
        A light sheet's full width at half maximum, in micrometres. A volume needs it.
    shape : sequence of int, optional
        The shape of the array. By default it reaches a few times the blur's width.

    Returns
    -------
    ndarray
        With an axis for each ``spacing``, its peak at index ``size // 2``, and a sum of 1.

    Notes
    -----
    The model is scalar diffraction, with spherical aberration after Gibson and Lanni [1]_.

    The haze of a widefield stack comes from further away than the default ``shape`` reaches. To
    remove it, give `deconvolve` these keywords as a description, which it samples as deep and wide
    as the stack needs: ``psf={"kind": "microscope", "na": 1.4, ...}``.

    References
    ----------
    .. [1] S. F. Gibson and F. Lanni, "Experimental test of an analytical model of aberration in an
       oil-immersion objective lens used in three-dimensional light microscopy", J. Opt. Soc. Am. A
       9, 1992.

    Examples
    --------
    >>> microscope_psf(na=1.4, wavelength=0.52, spacing=(0.065, 0.065)).shape
    (37, 37)
    """
    microscope = Microscope(
        na, wavelength, spacing, refractive_index, modality, excitation, pinhole, sample_index,
        depth, sheet_thickness,
    )  # fmt: skip
    usual = microscope.shape()
    sides = Numbers("", 1, whole=True, count=len(usual)).check(
        "shape", usual if shape is None else shape
    )
    require_small(math.prod(sides))
    return microscope.sampled(sides)
