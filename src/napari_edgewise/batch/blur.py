"""Parsing the point spread function of ``--psf``, and completing it from each file's metadata."""

from collections.abc import Collection
from pathlib import Path

from .. import files
from ..files.picture import Picture
from ..files.units import is_length
from ..filters.psf import defocus_psf, gaussian_psf
from ..filters.psf.beads import psf_from_beads
from ..filters.psf.completion import completed, remarks_on
from ..filters.psf.described import known_sizes
from ..plan.declare import Values
from ..plan.parameters import Number
from ..plan.text import parse

HELP = (
    "microscope, with the optics in each file, or microscope:na=1.4,wavelength=0.52 and any of "
    "refractive_index, modality, excitation, pinhole, sample_index, depth, sheet_thickness, "
    "pixel_size and z_step; width:XY or width:XY,Z at half height; an image file of beads; or in "
    "pixels gaussian:SIGMA or defocus:RADIUS. Other lengths are in micrometres"
)
_MICROMETRES = 1e6


def _voxel(picture: Picture, letters: str) -> list[float | None]:
    """The voxel size in micrometres, where known. Dots per inch are a print setting, not a size."""
    known = is_length(unit := picture.units.get("X", "")) and unit != "in"
    return [
        float(f"{picture.size_in_metres(letter) * _MICROMETRES:.12g}")
        if known and letter in picture.sizes
        else None
        for letter in letters
    ]


def _described(kind: str, text: str) -> Values:
    description: Values = {"kind": kind}
    unnamed = ["xy", "z"] if kind == "width" else []
    for part in filter(str.strip, text.split(",")):
        key, _, value = part.rpartition("=")
        if not key and not unnamed:
            raise ValueError(f"--psf {kind} does not understand {part!r}. Give {HELP}.")
        name = key.strip().replace("-", "_") or unnamed.pop(0)
        description[name] = parse(name, Number(""), value)
    return description


def _measured(path: Path, inputs: Collection[Path]) -> Values:
    picture = files.read(path).squeezed().sorted_as("ZYX")
    if any(each.exists() and each.samefile(path) for each in inputs):
        raise ValueError("The psf is the image itself. Give the blur: an image of beads, say.")
    if set(picture.axes) & set("TCS"):
        raise ValueError(f"The psf file {path.name} must hold one channel at one time.")
    psf, count = psf_from_beads(picture.data)
    voxel = known_sizes(_voxel(picture, picture.axes[-psf.ndim :]))
    return {"kind": "measured", "values": psf, "voxel": voxel or None, "beads": count}


def parse_psf(text: str, inputs: Collection[Path]) -> Values | list[list[float]]:
    kind, _, rest = text.partition(":")
    if kind in ("gaussian", "defocus") and rest:
        make = gaussian_psf if kind == "gaussian" else defocus_psf
        return make(parse("psf", Number(""), rest)).tolist()
    if kind in ("microscope", "width"):
        return _described(kind, rest)
    if not Path(text).exists():
        raise ValueError(f"There is no file {text}. --psf takes {HELP}.")
    return _measured(Path(text), inputs)


def with_blur_of(picture: Picture, keywords: Values) -> tuple[Values, list[str]]:
    """Complete a described PSF with this image's voxel size and the optics of each channel.

    The remarks name what the file does not state, and where typed values override its metadata.
    """
    given = keywords.get("psf") or [None]
    if not isinstance(given[0] if isinstance(given, list) else given, dict):
        return keywords, []
    letters = "".join(picture.axes[axis] for axis in keywords["axes"])
    if len(letters) == 2 and "Z" in letters:
        raise ValueError(
            "A blur in micrometres is for xy planes and volumes, but this image cuts along z. "
            "Give the blur in pixels."
        )
    z_axis = max(letters.find("Z"), 0)
    voxel = _voxel(picture, letters[z_axis] + letters[:z_axis] + letters[z_axis + 1 :])
    axis = keywords.get("channel_axis")
    count = 1 if axis is None else picture.data.shape[axis]
    blurs, remarks = [], []
    for index, one in enumerate(given if isinstance(given, list) else [given] * count):
        optics = picture.channel(index).optics
        blurs.append(completed(one, voxel, optics, z_axis))
        remarks += remarks_on(one, voxel, optics)
    psf = blurs[0] if all(one == blurs[0] for one in blurs) else blurs
    return keywords | {"psf": psf}, list(dict.fromkeys(remarks))
