"""A blur described in micrometres, which becomes an array once the image's voxels are known.

A description is plain data, so one recipe serves files of different voxels and wavelengths. Its
``kind`` is "microscope", "width" or "measured". ``completed`` adds what the image knows.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...plan.parameters import Choice, Number, Numbers
from .beads import resampled
from .microscope import MODALITY, microscope_psf
from .shapes import gaussian_psf

Description = dict[str, Any]

OPTICS = ("na", "wavelength", "refractive_index", "modality", "excitation", "pinhole")
# The user's word for the voxels, which goes before the file's.
VOXELS = ("pixel_size", "z_step")
KEYS = {"microscope": OPTICS, "width": ("xy", "z"), "measured": ("values", "voxel")}
# A Gaussian's full width at half its height, in standard deviations.
_FULL_WIDTH = math.sqrt(8 * math.log(2))
_WORDS = {
    "na": "the objective's numerical aperture (na)",
    "wavelength": "the emission wavelength in µm (wavelength)",
    "xy": "its width in µm (xy)",
    "z": "its width along z in µm (z), to filter a volume",
    "pixel_size": "the pixel size in µm (pixel_size), which the image does not give",
    "z_step": "the distance between planes in µm (z_step), which the image does not give",
    "values": "its array (values)",
}
_POSITIVE = Number("", above_low=True)


def checked(name: str, description: Mapping[str, Any]) -> Description:
    """With known keys and plain values. An array under ``values`` is left to the caller."""
    kind = Choice("", tuple(KEYS)).check(f"The {name}'s kind", description.get("kind"))
    known, plain = (*KEYS[kind], *VOXELS, "spacing"), {"kind": kind}
    for key, value in description.items():
        label = f"The {name}'s {key}"
        if key == "kind" or value is None:
            continue
        if key not in known:
            raise ValueError(f"A {kind} {name} has no {key!r}. It has {', '.join(known[:-1])}.")
        if key in ("spacing", "voxel"):
            count = 3 if np.shape(value) == (3,) else 2
            value = Numbers("", above_low=True, count=count).check(label, value)
        elif key != "values":
            rule = {"modality": MODALITY, "pinhole": Number(""), "z": Number("")}.get(
                key, _POSITIVE
            )
            value = rule.check(label, value)
        plain[key] = value
    return plain


def completed(
    description: Description, spacing: Sequence[float | None], optics: Mapping[str, Any]
) -> Description:
    """With the image's voxel size in µm along the filtered axes, and its optics, where known."""
    if description["kind"] == "microscope":
        description = {key: optics[key] for key in OPTICS if optics.get(key)} | description
    count, earlier = len(spacing), [None, None, None, *description.get("spacing", ())]
    keys = ("z_step", "pixel_size", "pixel_size")[-count:]
    sizes = [
        description.get(key) or size or stored
        for key, size, stored in zip(keys, spacing, earlier[-count:], strict=True)
    ]
    if None not in sizes:
        return description | {"spacing": sizes}
    if description["kind"] == "measured":  # used pixel for pixel
        return {key: value for key, value in description.items() if key != "spacing"}
    raise ValueError(f"The blur needs {_WORDS[keys[sizes.index(None)]]}.")


def _need(description: Description, key: str) -> Any:
    if key not in description:
        raise ValueError(f"The blur needs {_WORDS[key]}.")
    return description[key]


@lru_cache(maxsize=4)
def _microscope(spacing: tuple[float, ...], **optics: Any) -> NDArray[np.float64]:
    """Kept, since a preview asks for the same one at every move of the slider."""
    return microscope_psf(spacing=spacing, **optics)


def _measured(description: Description, ndim: int) -> NDArray[np.float64]:
    psf = np.array(_need(description, "values"))
    if psf.ndim > ndim:  # plane by plane, the blur is that of the plane in focus
        psf = psf[len(psf) // 2]
    voxel, spacing = description.get("voxel"), description.get("spacing")
    if not (voxel and spacing):
        return psf
    if min(len(voxel), len(spacing)) < psf.ndim:
        raise ValueError("A 3-D psf needs three numbers for its voxel and spacing.")
    return resampled(psf, np.divide(spacing[-psf.ndim :], voxel[-psf.ndim :]).tolist())


def built(description: Description, ndim: int) -> NDArray[np.float64]:
    """The array, for ``ndim`` filtered axes."""
    if description["kind"] == "measured":
        return _measured(description, ndim)
    spacing = completed(description, [None] * ndim, {})["spacing"]
    if description["kind"] == "width":
        across = _need(description, "xy")
        widths = [_need(description, "z")] if ndim == 3 else []
        return gaussian_psf((np.divide([*widths, across, across], spacing) / _FULL_WIDTH).tolist())
    for key in "na", "wavelength":
        _need(description, key)
    optics = {key: description[key] for key in OPTICS if key in description}
    return _microscope(tuple(spacing), **optics).copy()
