"""Merging an enlarged movie on its true pixels, where alone its noise is as the model says."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.frames import Box, Place
from ...engine.resampling import LOBES, Enlargement, interpolate
from ...engine.units import Units
from ...kernels.jit import Buffer
from .merge import Frame, Merge


@dataclass(frozen=True)
class EnlargedMerge:
    """The ``merge`` sees only the true pixels, and its change is enlarged again."""

    merge: Merge
    enlargement: Enlargement

    @property
    def halo(self) -> int:
        return (self.merge.halo + LOBES + 1) * max(
            *self.enlargement.rows, *self.enlargement.columns
        )

    def _true_place(self, place: Place) -> Place:
        sides = map(len, self.enlargement.starts(*place.extent[1:]))
        return replace(place, extent=np.array([place.extent[0], *sides]))

    def prepare(
        self, values: NDArray[Any], missing: NDArray[np.bool_], box: Box, place: Place, units: Units
    ) -> Frame:
        spans, picks = [], []
        for starts, part in zip(self.enlargement.starts(*place.extent[1:]), box, strict=True):
            first, last = np.searchsorted(starts, [part.start, part.stop]).tolist()
            spans.append(range(min(first, last - 1), last))  # a box may lie within one run
            picks.append(np.maximum(starts[spans[-1]] - part.start, 0))
        true, index = (spans[0], spans[1]), np.ix_(*picks)
        return self.merge.prepare(
            values[index], missing[index], true, self._true_place(place), units
        )

    def merged(
        self, frames: Mapping[int, Frame], box: Box, place: Place, units: Units
    ) -> tuple[Buffer, Buffer]:
        every, known = self.enlargement.starts(*place.extent[1:]), frames[0].values.box
        places = [np.interp(p, s, np.arange(len(s))) for p, s in zip(box, every, strict=True)]
        rows, columns = (
            range(max(int(at[0]) - LOBES, limit.start), min(int(at[-1]) + LOBES + 1, limit.stop))
            for at, limit in zip(places, known, strict=True)
        )
        change, share = self.merge.merged(frames, (rows, columns), self._true_place(place), units)
        for axis, part in enumerate((rows, columns)):
            at = places[axis] - part.start
            before = np.floor(at).astype(np.int64)
            share = share.take(before, axis, mode="clip")
            if self.enlargement.interpolated:
                change = interpolate(change, axis, at)
            else:
                change = change.take(before, axis, mode="clip")
        return change, share
