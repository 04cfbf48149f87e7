"""Telling a pixel size from a print resolution, which image formats store in the same field."""

import math
from dataclasses import replace

from . import units
from .picture import Picture

# Dots per inch. Screens, printers and document scanners stay below this, which is 10 µm a pixel.
_FINEST_PRINT = 2540
# Programs write these by default, and converters carry them into fields meant for calibration.
_USUAL_DPI = (72, 96, 120, 144, 150, 180, 240, 300, 600, 1200)
# The rounding of a resolution that went through dots per centimetre.
_ROUNDING = 1e-3


def without_print_size(picture: Picture, is_calibration: bool) -> Picture:
    """Drop a pixel size that is only a print resolution. The pixel's proportions are kept.

    ``is_calibration`` says that the size comes from a field that is meant for the specimen's
    scale. Then it is believed, unless it is exactly one of the usual print resolutions.
    """
    if "X" not in picture.sizes:
        return picture
    x, y = picture.sizes["X"], picture.sizes.get("Y", picture.sizes["X"])
    unit = picture.units.get("X", "")
    has_unit = units.is_length(unit)
    dpi = 1 / (units.convert(x, unit, "in") if has_unit else x)
    is_usual = any(math.isclose(dpi, usual, rel_tol=_ROUNDING) for usual in _USUAL_DPI)
    if (is_calibration and not is_usual) or (has_unit and dpi > _FINEST_PRINT):
        return picture
    sizes = {a: size for a, size in picture.sizes.items() if a not in "ZYX"}
    if not math.isclose(x, y, rel_tol=_ROUNDING):
        sizes |= {"Y": y / x, "X": 1.0}
    named = {a: each for a, each in picture.units.items() if a not in "ZYX"}
    picture = replace(picture, sizes=sizes, units=named, origin={})
    if has_unit and dpi > 1 and (is_calibration or not is_usual):
        return picture.noting(f"its {dpi:.4g} dots per inch are not taken for a pixel size")
    return picture
