"""The kinds of parameter. Checks, widgets, command-line options and docs are made from these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..noise.model import from_data, to_data

# This stands in for infinity, which JSON cannot hold. It acts the same in a float32 filter.
HUGE = 1e30
IMAGE_UNITS = "image units"


@dataclass(frozen=True)
class Parameter:
    help: str

    def check(self, name: str, value: Any) -> Any:
        """Return the value as plain JSON data, or raise an error that names the cause."""
        raise NotImplementedError

    def type_name(self) -> str:
        raise NotImplementedError

    def is_per_channel(self, value: Any) -> bool:
        """Whether the value is a list with one entry for each channel."""
        return _is_list(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


@dataclass(frozen=True)
class Number(Parameter):
    """``words`` are accepted in place of a number. A ``high`` of HUGE admits infinity."""

    low: float = 0
    high: float = 1e300
    unit: str = ""
    whole: bool = False
    above_low: bool = False
    words: tuple[str, ...] = ()
    advice: str = ""

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str) and value in self.words:
            return value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            kind = " or ".join(["a number", *map(repr, self.words)])
            error = ValueError if isinstance(value, str) and self.words else TypeError
            raise error(f"{name} must be {kind}, not {value!r}.")
        try:
            number = float(value)
        except OverflowError:
            raise ValueError(f"{name} is too large a number.") from None
        if self.high == HUGE:
            number = min(number, HUGE)
        if math.isnan(number):
            raise ValueError(f"{name} must be a number, not NaN.")
        if number < self.low or (self.above_low and number == self.low):
            bound = "above" if self.above_low else "at least"
            raise ValueError(f"{name} must be {bound} {self.low:g}, not {number:g}.")
        if number > self.high:
            raise ValueError(
                f"{name} must be at most {self.high:g}, not {number:g}. {self.advice}".strip()
            )
        if self.whole and not number.is_integer():
            raise ValueError(f"{name} must be a whole number, not {number:g}.")
        return int(number) if self.whole else number

    def type_name(self) -> str:
        return " or ".join(["int" if self.whole else "float", *(f'"{w}"' for w in self.words)])


@dataclass(frozen=True)
class Numbers(Number):
    count: int = 2
    ascending: bool = False

    def check(self, name: str, value: Any) -> Any:
        if not _is_list(value):
            raise TypeError(f"{name} must be {self.count} numbers, not {value!r}.")
        if len(value) != self.count:
            raise ValueError(f"{name} must be {self.count} numbers, not {len(value)}.")
        numbers = [Number.check(self, name, each) for each in value]
        if self.ascending and numbers != sorted(numbers):
            raise ValueError(f"{name} must go from low to high, not {numbers}.")
        return numbers

    def type_name(self) -> str:
        return f"{self.count} floats"

    def is_per_channel(self, value: Any) -> bool:
        return _is_list(value) and any(map(_is_list, value))


@dataclass(frozen=True)
class Choice(Parameter):
    options: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> Any:
        if not isinstance(value, str) or value not in self.options:
            raise ValueError(f"{name} must be one of {self.type_name()}, not {value!r}.")
        return str(value)

    def type_name(self) -> str:
        return "{" + ", ".join(f'"{option}"' for option in self.options) + "}"


@dataclass(frozen=True)
class Switch(Parameter):
    def check(self, name: str, value: Any) -> Any:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}.")
        return bool(value)

    def type_name(self) -> str:
        return "bool"


@dataclass(frozen=True)
class Noise(Parameter):
    def check(self, name: str, value: Any) -> Any:
        return to_data(from_data(value))

    def type_name(self) -> str:
        return "NoiseModel"


@dataclass(frozen=True)
class Keywords(Parameter):
    """A dict, such as another filter's parameters. The code that reads it checks its contents."""

    def check(self, name: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise TypeError(f"{name} must be a dict, not {value!r}.")
        return dict(value)

    def type_name(self) -> str:
        return "dict"


def radius_of(help: str, high: int = 100, low: int = 0) -> Number:
    return Number(help, low, high, "px", whole=True, advice="For wider smoothing, bin the image.")


def iterations_of(help: str = "Number of passes.", words: tuple[str, ...] = ()) -> Number:
    advice = "Raise the strength instead."
    return Number(help, 0, 10_000, "passes", whole=True, words=words, advice=advice)


SIGMA = Number("Standard deviation of the noise.", unit=IMAGE_UNITS)
PASSES_OR_CONVERGE = iterations_of(
    'Passes; "converge" stops once under 2% of pixels move.', ("converge",)
)
RADIUS = radius_of("Half-width of the window.")
STRENGTH = Number(
    "Multiplies the measured noise: more is smoother, and 0 leaves the image as it is.",
    high=100,
    advice="Beyond that, set the filter's own parameters.",
)
NOISE = Noise(
    "The noise, if known. By default it is measured, unless the filter's threshold is given."
)
PADDING = Number(
    "Regions of this value were never measured: they stay as they are, and do not count as "
    "neighbours. By default it is found, unless the filter's threshold is given.",
    low=-1e300,
    unit=IMAGE_UNITS,
    words=("none",),
)
