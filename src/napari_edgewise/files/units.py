"""Units as files spell them, understood through pint and kept as symbols such as "µm"."""

import re
from collections.abc import Collection
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pint

# Only a single word is passed to pint, which would otherwise evaluate arithmetic in the text.
_WORD = re.compile(r"[^\W\d]{1,40}")
_NO_UNIT = ("", "pixel", "pixels", "px", "unknown", "none", "dimensionless", "reference frame")
# Pint's own symbols for these differ from one of its releases to the next.
_SYMBOLS = {"micron": "µm", "angstrom": "Å", "hour": "h"}


@cache
def _known(text: str) -> "pint.Unit | None":
    """Pint's unit, if this is one of length or of time."""
    import pint

    for spelling in (text, text.lower()) if _WORD.fullmatch(text) else ():
        try:
            unit = pint.get_application_registry().Unit(spelling)
        except (pint.PintError, ValueError):
            continue
        return unit if unit.dimensionality in ({"[length]": 1}, {"[time]": 1}) else None
    return None


def symbol(text: object) -> str:
    """The symbol as OME spells it. Empty for no unit; one that is not known stays as it is."""
    text = str(text or "").strip()
    if text.lower() in _NO_UNIT:
        return ""
    if (unit := _known(text)) is None:
        return text
    short = _SYMBOLS.get(str(unit), f"{unit:~}")
    return short.replace("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}")


def long_name(unit: str) -> str:
    """The unit's full name, as OME-Zarr and napari spell it. Empty unless a length or a time."""
    known = _known(unit)
    return "" if known is None else f"{known:D}"


def is_length(unit: str) -> bool:
    return (known := _known(unit)) is not None and "[length]" in known.dimensionality


def is_time(unit: str) -> bool:
    return (known := _known(unit)) is not None and "[time]" in known.dimensionality


def convert(value: float, unit: str, wanted: str) -> float:
    if unit == wanted:
        return value
    import pint

    quantity = pint.get_application_registry().Quantity(value, _known(unit))
    # Fifteen digits, so that 1000 nm are 1 µm and not 0.9999999999999999.
    return float(f"{quantity.to(_known(wanted)).magnitude:.15g}")


def among(value: float, unit: str, allowed: Collection[str]) -> tuple[float, str]:
    """The value and its unit if that is ``allowed``, else converted to µm or s, else unitless."""
    if unit in allowed:
        return value, unit
    wanted = "µm" if is_length(unit) else "s" if is_time(unit) else ""
    return (convert(value, unit, wanted), wanted) if wanted else (value, "")
