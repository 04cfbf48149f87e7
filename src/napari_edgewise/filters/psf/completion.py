"""Completing a described blur from an image's metadata, with remarks where the two disagree."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .described import OPTICS, Description, known_sizes, voxel_keys, voxel_size
from .microscope import WITH_PINHOLE

Spacing = Sequence[float | None]
Optics = Mapping[str, float | str | None]

# What a remark calls each key, and its unit.
_NAMES = {
    "na": ("aperture", ""),
    "wavelength": ("emission wavelength", " µm"),
    "refractive_index": ("immersion index", ""),
    "modality": ("kind of microscope", ""),
    "excitation": ("excitation wavelength", " µm"),
    "pinhole": ("pinhole", " Airy units"),
    "sample_index": ("specimen index", ""),
    "depth": ("depth", " µm"),
    "sheet_thickness": ("light sheet's thickness", " µm"),
    "pixel_size": ("pixel size", " µm"),
    "z_step": ("z step", " µm"),
}
# Numbers that agree within this fraction differ only by rounding.
_ROUNDING = 0.01


def with_optics(description: Description, optics: Optics) -> Description:
    """Typed values override this image's optics, which override those of an earlier image."""
    if description["kind"] != "microscope":
        return description
    earlier = description.get("from_image", [])
    typed = {key: value for key, value in description.items() if key not in earlier}
    if "pinhole" in typed:
        typed.setdefault("modality", "confocal")
    own = {key: optics[key] for key in OPTICS if optics.get(key)}
    merged = description | own | typed
    return merged | {"from_image": [key for key in OPTICS if key in merged and key not in typed]}


def completed(
    description: Description, spacing: Spacing, optics: Optics, z_axis: int = 0
) -> Description:
    """The description with the image's voxel size in µm (z first) and optics, where known."""
    added = {"spacing": known_sizes(voxel_size(description, spacing)), "z_axis": z_axis}
    return {
        key: value
        for key, value in (with_optics(description, optics) | added).items()
        if key not in (*added, "from_image") or value
    }


def _in_words(key: str, value: float | str) -> str:
    return (value if isinstance(value, str) else f"{value:.3g}") + _NAMES[key][1]


def _departure(key: str, used: float | str, own: float | str | None, is_stored: bool) -> str:
    name = _NAMES[key][0]
    if not own:
        return f"it gives no {name}, so the stored {_in_words(key, used)} was used" * is_stored
    is_numeric = not isinstance(used, str)
    if used == own or (is_numeric and math.isclose(float(used), float(own), rel_tol=_ROUNDING)):
        return ""
    return f"its {name} is {_in_words(key, own)}, but the blur has {_in_words(key, used)}"


def bead_remarks(blur: Description, ndim: int) -> list[str]:
    """Remarks on how measured beads fail to match an image with ``ndim`` filtered axes."""
    count = min(len(blur.get("voxel", ())), len(blur.get("spacing", ())))
    remarks = []
    if not count:
        remarks.append("the PSF was used pixel for pixel, as it or the image has no known scale")
    if ndim == 3 and np.ndim(blur["values"]) == 2:
        remarks.append("the PSF is a single plane, so no blur along z was undone")
    elif ndim == 3 and count == 2:
        remarks.append("the PSF was used plane for plane, as it or the image gives no z step")
    return remarks


def assumptions(blur: Description) -> list[str]:
    """What a completed description leaves to a default that may well be wrong."""
    if blur["kind"] == "microscope" and "modality" not in blur:
        return ["the microscope was taken for widefield"]
    is_guessed = blur.get("modality") in WITH_PINHOLE and "pinhole" not in blur
    is_void = bool(blur.get("depth")) and "sample_index" not in blur
    return ["the pinhole was taken for 1 Airy unit"] * is_guessed + [
        "the depth has no effect, as the specimen's refractive index is not given"
    ] * is_void


def remarks_on(description: Description, spacing: Spacing, optics: Optics) -> list[str]:
    """A remark for each value of the blur that does not come from this image's own metadata."""
    blur, keys = completed(description, spacing, optics), voxel_keys(len(spacing))
    remarks = [
        _departure(key, used, own, key not in description)
        for key, used, own in zip(keys, voxel_size(description, spacing), spacing, strict=True)
        if used
    ]
    remarks += [
        _departure(key, blur[key], optics.get(key), key in blur.get("from_image", ()))
        for key in OPTICS
        if key in blur
    ]
    if blur["kind"] == "measured" and "values" in blur:
        remarks += bead_remarks(blur, len(spacing))
        remarks += (
            [f"the PSF is the mean of {count} bead(s)"] if (count := blur.get("beads")) else []
        )
    return [text for text in dict.fromkeys([*remarks, *assumptions(blur)]) if text]
