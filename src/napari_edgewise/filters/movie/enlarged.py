"""Merging an enlarged movie at its native resolution, where its noise is as the model says."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...engine.frames import Place
from ...engine.resampling import Box, Enlargement, Resampler
from ...engine.units import Units
from ...kernels.jit import Buffer
from .merge import Frame, Merge


@dataclass(frozen=True)
class EnlargedMerge:
    """The ``merge`` sees only the native pixels, and its change is enlarged again."""

    merge: Merge
    enlargement: Enlargement

    @property
    def halo(self) -> int:
        return int(self.enlargement.halo(np.array([0, 1, 1]) * self.merge.halo).max())

    def prepare(
        self,
        values: NDArray[np.floating],
        missing: NDArray[np.bool_],
        box: Box,
        place: Place,
        units: Units,
    ) -> Frame:
        resampler = Resampler(self.enlargement, place.extent)
        (values, native), missing = resampler.shrink(values, box), resampler.shrink(missing, box)[0]
        place = replace(place, extent=resampler.native_extent)
        return self.merge.prepare(values, missing, native, place, units)

    def merged(
        self, frames: Mapping[int, Frame], box: Box, place: Place, units: Units
    ) -> tuple[Buffer, Buffer]:
        resampler = Resampler(self.enlargement, place.extent)
        native = resampler.support(box, frames[0].values.box)
        place = replace(place, extent=resampler.native_extent)
        change, noise_left = self.merge.merged(frames, native, place, units)
        return (
            resampler.enlarge(change, native, box, self.enlargement.interpolated),
            resampler.enlarge(noise_left, native, box, False),
        )
