"""An image with the meaning and calibration of its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..plan.declare import Values
from . import arrays
from .arrays import Array
from .units import convert, is_length, is_time, symbol

# The letters are tifffile's. S is the samples of a pixel, such as its colours, and Q is unknown.
AXIS_NAMES = {
    "T": "t", "C": "c", "Z": "z", "Y": "y", "X": "x", "S": "sample", "Q": "stack",
    "R": "position", "A": "angle", "P": "phase", "H": "lifetime", "E": "lambda",
}  # fmt: skip

# Keys and values as a file, a record or a napari layer holds them. Their types vary by key.
Metadata = dict[str, Any]

# Metres per unit. The viewer compares sizes at every redraw, so it uses this table and not pint.
METRES = {
    "pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "in": 0.0254, "m": 1.0,
}  # fmt: skip


@dataclass(frozen=True)
class Channel:
    """What a file says of one channel. Wavelengths are in µm, and the pinhole in Airy units.

    ``colour`` is red, green and blue from 0 to 255, and ``lut`` 256 such colours, where the
    colour map is more than a ramp from black. ``other`` holds OME's further attributes.
    """

    name: str | None = None
    colour: list[int] | None = None
    lut: list[list[int]] | None = None
    limits: list[float] | None = None
    wavelength: float | None = None
    excitation: float | None = None
    na: float | None = None
    refractive_index: float | None = None
    modality: str | None = None
    other: dict[str, str] | None = None
    pinhole: float | None = None

    @property
    def optics(self) -> Metadata:
        """Those of `microscope_psf`'s keywords that are known."""
        keys = ["na", "wavelength", "refractive_index", "modality"]
        if self.modality == "confocal":
            # A laser of a longer wavelength works by two photons, which the model does not cover.
            is_single = (self.excitation or 0) < (self.wavelength or 0)
            keys += ["pinhole", *["excitation"] * is_single]
        return {key: getattr(self, key) for key in keys if getattr(self, key)}

    def colour_table(self) -> np.ndarray:
        """The colour map, as (256, 3) bytes."""
        ramp = np.linspace(0, self.colour or [255] * 3, 256).round()
        return np.array(self.lut or ramp, np.uint8)

    def with_colour_table(self, table: ArrayLike) -> "Channel":
        """Set the colour map from (256, 3) bytes. A plain grey ramp counts as no colour."""
        table = np.asarray(table, int)
        if np.abs(table - np.linspace(0, table[-1], 256)).max() > 1.5:
            return replace(self, colour=None, lut=table.tolist())
        return replace(
            self, colour=None if table[-1].min() == 255 else table[-1].tolist(), lut=None
        )


@dataclass(frozen=True)
class Picture:
    """An image array with its axes, calibration and other metadata.

    Attributes
    ----------
    axes
        A letter of `AXIS_NAMES` for each. Y and X are always there, and only Q may repeat.
    sizes, units, origin
        The step along an axis, its unit, and the position of the first pixel, by letter.
    native
        Metadata in the source format's own form, kept for writing that format again.
    remarks
        What the user should know about the reading or the filtering.
    channels
        One for each step along `channel_letter`, or none.
    rgb, alpha, inverted, labels
        The samples are colours; the last sample is opacity; low values show as white; the values
        are classes, which must not be averaged.
    orientation
        3 x 4, in NIfTI's right-anterior-superior frame: the directions of X, Y and Z, and the
        position of the first voxel in millimetres.
    planes
        The attributes of OME's planes: their times, exposures and stage positions.
    levels
        Coarser copies of ``data``, for display.
    members
        The files that it was read from.
    source_type, keep_type
        The type of a result's source, and whether the user asked to keep it.
    stand_ins
        For an axis that had to take another's letter in a file, the letter that it had.
    series
        "diffusion" for diffusion-weighted volumes, which lie along Q. "functional" for any MR time
        series, since a file seldom says whether it is functional MRI. "ultrasound" for such DICOM.
    sidecars
        The contents of the files that lay beside it and go along with a result, by their paths.
    """

    data: Array
    axes: str
    sizes: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    native: Metadata = field(default_factory=dict, repr=False)
    remarks: tuple[str, ...] = ()
    origin: dict[str, float] = field(default_factory=dict)
    name: str = ""
    channels: tuple[Channel, ...] = ()
    value_unit: str = ""
    rgb: bool = False
    alpha: bool = False
    inverted: bool = False
    labels: bool = False
    orientation: list[list[float]] | None = None
    planes: list[dict[str, str]] = field(default_factory=list, repr=False)
    levels: tuple[Array, ...] = ()
    members: tuple[Path, ...] = ()
    source_type: np.dtype | None = None
    keep_type: bool = False
    stand_ins: dict[str, str] = field(default_factory=dict)
    series: str = ""
    sidecars: dict[Path, bytes] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        sizes = {a: float(size) for a, size in self.sizes.items() if 0 < size < math.inf}
        units = {a: symbol(unit) for a, unit in self.units.items() if a in sizes}
        origin = {a: float(at) for a, at in self.origin.items() if at and math.isfinite(at)}
        vars(self).update(sizes=sizes, units={a: u for a, u in units.items() if u}, origin=origin)

    def length(self, letter: str) -> int:
        return self.data.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def channel_letter(self) -> str:
        """C, or S where the samples of a pixel are not colours."""
        return "S" if "S" in self.axes and "C" not in self.axes and not self.rgb else "C"

    def channel(self, index: int) -> Channel:
        return self.channels[index] if index < len(self.channels) else Channel()

    def shown_channels(self) -> list[Channel]:
        """One for each step along C, even where C stands in for red, green and blue."""
        steps = range(self.length("C"))
        if not self.rgb or "S" in self.axes:
            return [self.channel(index) for index in steps]
        primaries = [[255, 0, 0], [0, 255, 0], [0, 0, 255], None]
        return [replace(self.channel(0), colour=primaries[min(index, 3)]) for index in steps]

    def with_channel_values(self, **values: Sequence[object]) -> "Picture":
        """Fill in what the channels lack, from lists that have an entry for each."""
        channels = [self.channel(index) for index in range(self.length("C"))]
        for key, entries in values.items():
            if len(entries) == len(channels):
                changes: list[Metadata] = [{key: entry} for entry in entries]
                pairs = zip(channels, changes, strict=True)
                channels = [c if getattr(c, key) else replace(c, **new) for c, new in pairs]
        is_empty = not self.channels and all(each == Channel() for each in channels)
        return self if is_empty else replace(self, channels=tuple(channels))

    def with_time_step(self, step: float, unit: str) -> "Picture":
        return replace(self, sizes=self.sizes | {"T": step}, units=self.units | {"T": unit})

    def noting(self, *remarks: str) -> "Picture":
        return replace(self, remarks=(*self.remarks, *remarks))

    def as_map(self) -> "Picture":
        """Drop the metadata about intensities, which does not apply to a map such as edges."""
        channels = tuple(replace(each, limits=None, lut=None) for each in self.channels)
        native = {key: value for key, value in self.native.items() if key not in ("dicom", "nrrd")}
        return replace(
            self, channels=channels, native=native, value_unit="", inverted=False,
            source_type=None, keep_type=False,
        )  # fmt: skip

    def renamed(self, axes: str) -> "Picture":
        """With the axes renamed. Each keeps its calibration."""
        letters = dict(zip(self.axes, axes, strict=True))

        def moved(values: Metadata) -> Metadata:
            absent = {a: v for a, v in values.items() if a not in letters and a not in axes}
            return absent | {letters[a]: v for a, v in values.items() if a in letters}

        sizes, units, origin = moved(self.sizes), moved(self.units), moved(self.origin)
        return replace(self, axes=axes, sizes=sizes, units=units, origin=origin)

    def transposed(self, order: list[int]) -> "Picture":
        """Axes that ``order`` leaves out must have length 1."""
        data, *levels = (arrays.view(each, order) for each in (self.data, *self.levels))
        axes = "".join(self.axes[axis] for axis in order)
        return replace(self, data=data, levels=tuple(levels), axes=axes)

    def with_axes(self, letters: str) -> "Picture":
        """With an axis of length 1 for each of these letters that it lacks."""
        if not (new := "".join(letter for letter in letters if letter not in self.axes)):
            return self
        data = arrays.computable(self.data)[(None,) * len(new)]
        return replace(self, data=data, axes=new + self.axes, levels=())

    def sorted_as(self, order: str) -> "Picture":
        """Axes that ``order`` does not name come first."""
        return self.transposed(
            sorted(range(len(self.axes)), key=lambda i: order.find(self.axes[i]))
        )

    def squeezed(self) -> "Picture":
        """Without the axes of length 1, except for Y and X."""
        lengths = zip(self.axes, self.data.shape, strict=True)
        return self.transposed([i for i, (a, n) in enumerate(lengths) if a in "YX" or n > 1])

    def in_order(self, order: str) -> "Picture":
        """Sort the axes as a format's ``order`` demands. Those that it lacks borrow a letter."""
        kept = [i for i, a in enumerate(self.axes) if a in order or self.data.shape[i] > 1]
        picture = self.transposed(kept)
        letters, stand_ins = list(picture.axes), {}
        for place, letter in reversed(list(enumerate(letters))):
            if letter in order:
                continue
            # An axis that is known not to be depth must never be written as Z.
            substitutes = {"S": "C", "Q": "ZTC", "E": "CT"}.get(letter, "TC")
            free = [each for each in substitutes if each in order and each not in letters]
            if not free:
                raise ValueError(
                    f"This format cannot hold the axes {self.axes}. Write OME-TIFF instead."
                )
            letters[place], stand_ins[free[0]] = free[0], letter
        return replace(picture.renamed("".join(letters)), stand_ins=stand_ins).sorted_as(order)

    @property
    def plane(self) -> str:
        """The axes of one plane, which in an XZ scan are Z and X."""
        return "ZX" if self.length("Y") == 1 < self.length("Z") else "YX"

    def depth_axis(self) -> int | None:
        """Z, or else the only axis of unknown meaning, if it has more than one plane."""
        for letter in "ZQ" if self.plane == "YX" else "":
            found = [i for i, a in enumerate(self.axes) if a == letter and self.data.shape[i] > 1]
            if len(found) > 1:
                raise ValueError(
                    f"The file does not say which of its {len(found)} stack axes is depth (its "
                    f'shape is {self.data.shape}). Filter it plane by plane, or give "axes" in a '
                    "recipe."
                )
            if found:
                return found[0]
        return None

    def layout_keywords(self, volume: bool, use_spacing: bool) -> Values:
        """The filter keywords that keep time and channels apart."""
        axes = [self.axes.index(letter) for letter in self.plane]
        if volume and (depth := self.depth_axis()) is not None:
            axes.insert(0, depth)
        keywords: Values = {"axes": axes}
        for letter in "CS":
            if letter in self.axes:
                keywords["channel_axis"] = self.axes.index(letter)
        if "S" in self.axes and self.alpha:
            keywords["keep_alpha"] = True
        letters = [self.axes[axis] for axis in axes]
        if use_spacing and all(letter in self.sizes for letter in letters):
            keywords["spacing"] = [self.size_in_metres(letter) for letter in letters]
        return keywords

    def size_in_metres(self, letter: str) -> float:
        """The step along an axis, in metres. An unknown unit counts as the unit of X."""
        units = (self.units.get(axis, "") for axis in (letter, "X"))
        return convert(self.sizes[letter], next(filter(is_length, units), "m"), "m")

    def in_one_unit(self) -> "Picture":
        """With every length in the unit of X."""
        wanted = self.units.get("X", "")
        if not is_length(wanted):
            return self
        others = {a: u for a, u in self.units.items() if a in "ZY" and is_length(u)}

        def converted(values: dict[str, float]) -> dict[str, float]:
            return {a: convert(v, others.get(a, wanted), wanted) for a, v in values.items()}

        units = self.units | dict.fromkeys(others, wanted)
        return replace(
            self, sizes=converted(self.sizes), origin=converted(self.origin), units=units
        )


def letter_of(name: str, unit: str = "") -> str:
    """An axis's letter, from its name or else from a unit of time."""
    letters = {name: letter for letter, name in AXIS_NAMES.items()}
    letters |= {"time": "T", "channel": "C", "depth": "Z", "diffusion": "Q"}
    return letters.get(name.strip().lower(), "T" if is_time(unit) else "Q")


def even_step(values: ArrayLike) -> float | None:
    """The mean step between positions or times, unless the steps differ by over a tenth of it."""
    steps = np.diff(np.asarray(values, float))
    return float(steps.mean()) if steps.size and np.ptp(steps) <= 0.1 * abs(steps.mean()) else None


def without_repeats(axes: str) -> str:
    """Where a letter repeats, keep the last and rename the others to Q (unknown)."""
    return "".join("Q" if letter in axes[i + 1 :] else letter for i, letter in enumerate(axes))
