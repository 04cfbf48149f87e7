"""Vila and Bolon's local anisotropy."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach
from ..engine.tile import Stage, Tile
from ..kernels.jit import Buffer
from ..plan.declare import Filter, Options, Values
from ..plan.resolve import run
from ._segments import (
    ANISOTROPY,
    SEGMENT_RADIUS,
    VALUE_RANGE,
    orient,
    segment_reach,
    segments,
    with_value_range,
)

_RESULT = replace(ANISOTROPY, output=replace(ANISOTROPY.output, missing=np.nan))


def anisotropy_stage(values: Values, geometry: Geometry, maps: Collection[str] = ()) -> Stage:
    lines = segments(values["radius"], geometry)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        anisotropy = orient(tile, source, reach, lines, values)[1]
        return {"image": anisotropy, "anisotropy": anisotropy}

    return Stage(apply, segment_reach(lines), segment_reach(lines))


@Filter("Anisotropy map", with_value_range, anisotropy_stage, result=_RESULT)
def anisotropy_map(
    image: ArrayLike,
    *,
    radius: Annotated[int, SEGMENT_RADIUS] = 3,
    value_range: Annotated[Sequence[Any] | None, VALUE_RANGE] = None,
    **options: Unpack[Options],
) -> Any:
    """Show where the image has lines and edges, from 0 to 1.

    Notes
    -----
    With values shifted to 0..R, and A and a the largest and smallest mean over the segments
    through a pixel, it is ``max((A - a) / (A + a), (A - a) / (2 * R - A - a))``.

    References
    ----------
    .. [1] J.-L. Vila and P. Bolon, "Filtrage d'ordre adaptatif pour le prétraitement d'images
       naturelles".

    Examples
    --------
    >>> line = np.zeros((9, 9))
    >>> line[4] = 100
    >>> round(float(anisotropy_map(line, value_range=(0, 255))[4, 4]), 2)
    0.75
    """
    return run(anisotropy_map, locals())
