"""Vila and Bolon's local anisotropy."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.survey import Survey
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...plan.declare import Filter
from ...plan.public import public_function
from ...plan.setting import Setting
from .segments import ANISOTROPY, SEGMENT_RADIUS, VALUE_RANGE, orient, segment_reach, segments


class AnisotropyMap(Filter):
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

    title = "Anisotropy map"
    result = replace(ANISOTROPY, output=replace(ANISOTROPY.output, missing=np.nan))

    radius: Setting[int] = Setting(SEGMENT_RADIUS, 3)
    value_range: Setting[Sequence[float]] = Setting(VALUE_RANGE)

    def resolve(self, survey: Survey) -> Self:
        return replace(self, value_range=self.value_range or list(survey.value_range))

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        lines = segments(self.radius, geometry)

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            anisotropy = orient(tile, source, reach, lines, self.value_range)[1]
            return {"image": anisotropy, "anisotropy": anisotropy}

        return Stage(apply, halo=segment_reach(lines), pad=segment_reach(lines))


anisotropy_map = public_function(AnisotropyMap)
