"""What an image adds to a described blur, and what to tell the user where the two disagree."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .described import OPTICS, Description, known_sizes, voxel_keys, voxel_size

Spacing = Sequence[float | None]

# Each with its unit.
_NAMES = {
    "na": ("aperture", ""),
    "wavelength": ("emission wavelength", " µm"),
    "refractive_index": ("immersion index", ""),
    "modality": ("kind of microscope", ""),
    "excitation": ("excitation wavelength", " µm"),
    "pinhole": ("pinhole", " Airy units"),
    "pixel_size": ("pixel size", " µm"),
    "z_step": ("z step", " µm"),
}
# Numbers that agree to this share are the same, but for rounding.
_ROUNDING = 0.01


def with_optics(description: Description, optics: Mapping[str, Any]) -> Description:
    """The user's word goes first, then this image's optics, then those of an earlier image."""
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
    description: Description, spacing: Spacing, optics: Mapping[str, Any], z_axis: int = 0
) -> Description:
    """With an image's voxel size in µm (z first) and optics, where it knows them."""
    added = {"spacing": known_sizes(voxel_size(description, spacing)), "z_axis": z_axis}
    return {
        key: value
        for key, value in (with_optics(description, optics) | added).items()
        if key not in (*added, "from_image") or value
    }


def _in_words(key: str, value: Any) -> str:
    return (value if isinstance(value, str) else f"{value:.3g}") + _NAMES[key][1]


def _departure(key: str, used: Any, own: Any, is_stored: bool) -> str:
    name = _NAMES[key][0]
    if not own:
        return f"it gives no {name}, so the stored {_in_words(key, used)} was used" * is_stored
    if used == own or (not isinstance(used, str) and math.isclose(used, own, rel_tol=_ROUNDING)):
        return ""
    return f"its {name} is {_in_words(key, own)}, but the blur has {_in_words(key, used)}"


def bead_remarks(blur: Description, ndim: int) -> list[str]:
    """For a completed description of beads, on ``ndim`` filtered axes."""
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
    is_guessed = blur.get("modality") == "confocal" and "pinhole" not in blur
    return ["the pinhole was taken for 1 Airy unit"] * is_guessed


def remarks_on(description: Description, spacing: Spacing, optics: Mapping[str, Any]) -> list[str]:
    """Where completing the description for this image rests on anything but the image's word."""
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
