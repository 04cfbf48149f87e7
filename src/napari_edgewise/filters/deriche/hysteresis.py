"""Hysteresis thresholding (Canny, 1986): keep weak edges only if they connect to a strong one."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...engine.job import Finish
from ...engine.threads import run_tasks
from ...kernels import edges

# A band of this many pixels is large enough to be given to a thread.
_BAND_PIXELS = 250_000
# Room for pixels waiting to be followed. If it runs out, the band is gone over again.
_STACK = 1 << 18


def _follow(ridges: NDArray[np.uint8], rows: tuple[int, int] | None = None) -> None:
    every, pending = (0, ridges.shape[0] * ridges.shape[1]), np.empty((_STACK, 3), np.int64)
    while not edges.follow_edges(ridges, *(rows or every), pending):
        rows = None


def _hysteresis(marks: NDArray[np.bool_], workers: int) -> None:
    """Keep the ridges that touch a strong one: in bands, and then across their seams."""
    ridges = marks.view(np.uint8)
    depth, height, _ = ridges.shape
    axis, rows = (0, height) if depth > 1 else (1, 1)
    count = min(ridges.size // _BAND_PIXELS + 1, 4 * workers, ridges.shape[axis])
    bands = np.array_split(ridges, count, axis)

    def in_bands(work: Callable[[NDArray[np.uint8]], object]) -> None:
        run_tasks(lambda band, report: work(band), bands, count, workers, None)

    in_bands(_follow)
    for seam in np.cumsum([band.shape[axis] for band in bands[:-1]]).tolist():
        _follow(ridges, ((seam - 1) * rows, (seam + 1) * rows))
    in_bands(lambda band: np.equal(band, edges.STRONG, out=band.view(bool)))


# In a chunk or a preview, a weak edge is followed this far beyond it to find a strong one.
HYSTERESIS = Finish(_hysteresis, halo=32)
