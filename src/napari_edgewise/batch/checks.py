"""Checks on a file that the filters' own review does not make."""

import numpy as np

from ..noise.estimate import Measurement
from ..noise.model import NoiseModel
from ..noise.pooling import fits, noise_ratio

# Warn if the noise's correlation between neighbours differs from the model's by more than this.
_OTHER_CORRELATION = 0.3
# Warn if the noise varies by more than this factor over places or planes, and the model's does not.
_UNEVEN = 2.0
# A viewer that shows the minimum as black turns 0 grey. Below this fraction of white, no one sees.
_UNSEEN_LIFT = 0.02


def misfit_warnings(measured: Measurement, used: NoiseModel, whose: str) -> list[str]:
    """A warning if the image's own noise differs from the model that it was filtered with."""
    own, ratio = measured.model, noise_ratio(measured, used)
    scales = [np.ravel(table) for table in (own.variation.field, own.variation.course) if table]
    if not fits(ratio):
        how = f"it is {own.sigma:.3g}, where the model expects {own.sigma / ratio:.3g}"
        how = how if own.sigma else "it has none that can be measured"
        how += ", so noise was left in" if ratio > 1 else ", so detail may have been erased"
    elif bool(own.variation.enlargement) != bool(used.variation.enlargement):
        how = "only one of the two was enlarged after it was recorded"
    elif (
        abs(max(own.correlation, default=0) - max(used.correlation, default=0)) > _OTHER_CORRELATION
    ):
        how = "its correlation between neighbouring pixels is different"
    elif not used.variation.is_uneven and any(s.max() > _UNEVEN * s.min() for s in scales):
        how = "it varies by place or by plane, and the model's does not"
    else:
        return []
    return [
        f"This file's noise does not fit the {whose} model: {how}. Check how it was recorded, or "
        "filter it with its own noise."
    ]


def below_black(image: np.ndarray, result: np.ndarray) -> list[str]:
    """Warn if a colour result goes negative. It is not clipped, which would bias its dark parts."""
    low, high = (float(end.reduce(result, axis=None)) for end in (np.fmin, np.fmax))
    if not low < -_UNSEEN_LIFT * high or np.fmin.reduce(np.ma.getdata(image), axis=None) < 0:
        return []
    advice = " To avoid it, keep the data type." * (image.dtype.kind != "f")
    return [
        f"The result dips below black, to {low:.3g}. Edgewise reopens it as it looks now, but "
        f"another reader may show black as grey.{advice}"
    ]
