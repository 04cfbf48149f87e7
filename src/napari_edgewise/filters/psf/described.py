"""A blur described in micrometres, which becomes an array once the image's voxels are known.

A description is plain data, so one recipe serves files of different voxels and wavelengths. Its
``kind`` is "microscope", "width" or "measured". completion.py adds what the image knows:
``spacing``, z first; ``z_axis``, if z is not the first filtered axis; and the optics that it lists
under ``from_image``. `deconvolve` adds ``extent``, the stack's shape with z first, so that a
microscope's PSF is sampled as deep and wide as that stack needs.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...plan.parameters import Choice, Number, Numbers
from .beads import resampled
from .microscope import DEPTH, MODALITY, Microscope
from .shapes import FULL_WIDTH, gaussian_psf

Description = dict[str, Any]

OPTICS = (
    "na",
    "wavelength",
    "refractive_index",
    "modality",
    "excitation",
    "pinhole",
    "sample_index",
    "depth",
    "sheet_thickness",
)
# A voxel size that the user typed, which overrides the file's metadata.
VOXELS = ("pixel_size", "z_step")
KEYS = {"microscope": OPTICS, "width": ("xy", "z"), "measured": ("values", "voxel", "beads")}
_ADDED = ("spacing", "z_axis", "from_image", "extent")
_WORDS = {
    "na": "the objective's numerical aperture (na)",
    "wavelength": "the emission wavelength in µm (wavelength)",
    "xy": "its width in µm (xy)",
    "z": "its width along z in µm (z), to filter a volume",
    "pixel_size": "the pixel size in µm (pixel_size), which the image does not give",
    "z_step": "the distance between planes in µm (z_step), which the image does not give",
    "sheet_thickness": "the light sheet's thickness in µm (sheet_thickness)",
    "values": "its array (values)",
}
_POSITIVE = Number("", above_low=True)
_RULES = {
    "modality": MODALITY,
    "pinhole": Number(""),
    "depth": DEPTH,
    "extent": Numbers("", 1, whole=True, count=3),
    "z": Number(""),
    "z_axis": Number("", 0, 2, whole=True),
    "beads": Number("", whole=True),
}
# In pixels. A width outside this range comes from a mistake in the units.
_WIDTHS = 0.05, 235
# The units must also be wrong if the beads' voxels and the image's differ by this factor.
_MOST_RATIO = 40
_UNITS = "Check that both are in micrometres: 250 nm is 0.25."


def checked(name: str, description: Mapping[str, Any]) -> Description:
    """The description with its keys and values checked. The caller checks the array ``values``."""
    kind = Choice("", tuple(KEYS)).check(f"The {name}'s kind", description.get("kind"))
    known, plain = (*KEYS[kind], *VOXELS, *_ADDED), {"kind": kind}
    for key, value in description.items():
        label = f"The {name}'s {key}"
        if key == "kind" or value is None:
            continue
        if key not in known:
            listed = ", ".join(known[: -len(_ADDED)])
            raise ValueError(f"A {kind} {name} has no {key!r}. It has {listed}.")
        if key in ("spacing", "voxel"):
            count = 3 if np.shape(value) == (3,) else 2
            value = Numbers("", above_low=True, count=count).check(label, value)
        elif key == "from_image":
            if not isinstance(value, list | tuple):
                raise TypeError(f"{label} must be a list of names, not {value!r:.60}.")
            value = [Choice("", OPTICS).check(label, each) for each in value]
        elif key != "values":
            value = _RULES.get(key, _POSITIVE).check(label, value)
        plain[key] = value
    return plain


def voxel_keys(ndim: int) -> tuple[str, ...]:
    return ("z_step", "pixel_size", "pixel_size")[-ndim:]


def voxel_size(description: Description, spacing: Sequence[float | None]) -> list[float | None]:
    """The typed size, or else the image's ``spacing``, or else an earlier image's. z is first.

    Only beads can do without a size, as they are then used pixel for pixel.
    """
    keys, earlier = voxel_keys(len(spacing)), [None, None, None, *description.get("spacing", ())]
    sizes = [
        description.get(key) or size or stored
        for key, size, stored in zip(keys, spacing, earlier[-len(keys) :], strict=True)
    ]
    if None in sizes and description["kind"] != "measured":
        raise ValueError(f"The blur needs {_WORDS[keys[sizes.index(None)]]}.")
    return sizes


def known_sizes(sizes: Sequence[float | None]) -> list[float]:
    """All the sizes if they are known, or else those of the plane, or else none."""
    return [] if None in sizes[-2:] else [size for size in sizes if size]


def _need(description: Description, key: str) -> Any:
    if key not in description:
        raise ValueError(f"The blur needs {_WORDS[key]}.")
    return description[key]


@lru_cache(maxsize=4)
def _sampled(microscope: Microscope, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Cached, since a preview asks for the same one at every move of the slider."""
    psf = microscope.sampled(shape)
    psf.flags.writeable = False
    return psf


def _measured(description: Description, ndim: int) -> NDArray[np.float64]:
    psf = np.array(_need(description, "values"))
    if psf.ndim > ndim:  # plane by plane, the blur is that of the plane in focus
        psf = psf[np.argmax(np.sum(psf**2, axis=(1, 2)))]
    voxel, spacing = description.get("voxel", []), description.get("spacing", [])
    if not (count := min(len(voxel), len(spacing), psf.ndim)):
        return psf
    ratios = np.divide(spacing[-count:], voxel[-count:])
    if (odd := np.abs(np.log(ratios)) > np.log(_MOST_RATIO)).any():
        axis = int(odd.argmax()) - count
        raise ValueError(
            f"The psf's voxels of {voxel[axis]:g} µm do not suit the image's of "
            f"{spacing[axis]:g} µm. {_UNITS}"
        )
    return resampled(psf, [1.0] * (psf.ndim - count) + ratios.tolist())


def _of_width(description: Description, spacing: list[float]) -> NDArray[np.float64]:
    across = _need(description, "xy")
    widths = [_need(description, "z"), across, across] if len(spacing) == 3 else [across, across]
    for axis, (width, size) in enumerate(zip(widths, spacing, strict=True), -len(spacing)):
        # Planes may well lie too far apart to blur each other.
        if width / size > _WIDTHS[1] or (axis > -3 and width / size < _WIDTHS[0]):
            raise ValueError(
                f"A blur of {width:g} µm does not suit voxels of {size:g} µm. {_UNITS}"
            )
    return gaussian_psf((np.divide(widths, spacing) / FULL_WIDTH).tolist())


def _depth_first(description: Description, ndim: int) -> NDArray[np.float64]:
    if description["kind"] == "measured":
        return _measured(description, ndim)
    spacing = known_sizes(voxel_size(description, [None] * ndim))
    if description["kind"] == "width":
        return _of_width(description, spacing)
    for key in "na", "wavelength":
        _need(description, key)
    if description.get("modality") == "light-sheet" and ndim == 3:
        _need(description, "sheet_thickness")
    optics = {key: description[key] for key in OPTICS if key in description}
    microscope = Microscope(spacing=tuple(spacing), **optics)
    return _sampled(microscope, microscope.shape(description.get("extent") if ndim == 3 else None))


def built(description: Description, ndim: int) -> NDArray[np.float64]:
    """The array, for ``ndim`` filtered axes."""
    psf = _depth_first(description, ndim)
    return (
        psf if ndim == 2 else np.moveaxis(np.array(psf, ndmin=3), 0, description.get("z_axis", 0))
    )
