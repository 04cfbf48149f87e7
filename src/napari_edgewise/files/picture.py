"""An image with the meaning and calibration of its axes."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..plan.declare import Values


@dataclass(frozen=True)
class Picture:
    """``axes`` has a letter for each: X, Y, Z, T, C, S for the colours of RGB, or Q if unknown.

    ``sizes`` and ``units`` go by those letters. ``native`` is what only the format that it was
    read from understands, and ``remark`` what the user should know about the reading.
    """

    data: Any
    axes: str
    sizes: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    native: dict[str, Any] = field(default_factory=dict)
    remark: str = ""

    def in_order(self, order: str) -> "Picture":
        """With its axes named and sorted as a format demands. Unknown ones take free letters."""
        axes = self.axes if "S" in order or "C" in self.axes else self.axes.replace("S", "C")
        free = [letter for letter in "ZTC" if letter not in axes]
        if sum(letter not in order for letter in axes) > len(free):
            raise ValueError(f"This format cannot hold the axes {self.axes}. Write TIFF instead.")
        axes = "".join(a if a in order else free.pop(0) for a in reversed(axes))[::-1]
        places = sorted(range(len(axes)), key=lambda i: order.index(axes[i]))
        return replace(
            self, data=self.data.transpose(places), axes="".join(axes[i] for i in places)
        )

    def depth_axis(self) -> int | None:
        """Z, or else the last axis of unknown meaning, if it has more than one plane."""
        for letters in "Z", "QI":
            for axis in reversed(range(len(self.axes))):
                if self.axes[axis] in letters and self.data.shape[axis] > 1:
                    return axis
        return None

    def layout_keywords(self, volume: bool, use_spacing: bool) -> Values:
        """The filter keywords that keep time and channels apart."""
        axes = [self.axes.index("Y"), self.axes.index("X")]
        if volume and (depth := self.depth_axis()) is not None:
            axes.insert(0, depth)
        keywords: Values = {"axes": axes}
        for letter in "CS":
            if letter in self.axes:
                keywords["channel_axis"] = self.axes.index(letter)
        if "S" in self.axes and self.native.get("alpha"):
            keywords["keep_alpha"] = True
        letters = [self.axes[axis] for axis in axes]
        if use_spacing and all(letter in self.sizes for letter in letters):
            keywords["spacing"] = [self.size_in_metres(letter) for letter in letters]
        return keywords

    def size_in_metres(self, letter: str) -> float:
        """An unknown unit counts as the unit of X."""
        known = (METRES.get(short_unit(self.units.get(axis, ""))) for axis in (letter, "X"))
        return self.sizes[letter] * next((factor for factor in known if factor), 1.0)


METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "in": 0.0254, "m": 1.0}
LONG_UNITS = {
    "Å": "angstrom", "nm": "nanometer", "µm": "micrometer", "mm": "millimeter", "cm": "centimeter",
    "in": "inch", "m": "meter", "ms": "millisecond", "s": "second", "min": "minute", "h": "hour",
}  # fmt: skip
_SPELLINGS = {long: short for short, long in LONG_UNITS.items()} | {
    "um": "µm", "\N{GREEK SMALL LETTER MU}m": "µm", "\\u00B5m": "µm", "micron": "µm",
    "microns": "µm", "sec": "s", "msec": "ms",
}  # fmt: skip


def short_unit(unit: str) -> str:
    """The symbol of a unit, as OME spells it."""
    return _SPELLINGS.get(unit, unit)
