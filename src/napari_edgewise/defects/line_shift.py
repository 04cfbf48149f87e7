"""The jagged edges of a bidirectional scan, whose odd rows are shifted along their length.

The shift is measured by generalised cross-correlation (Knapp and Carter, 1976) of each odd row
with the mean of the rows beside it. A slanted structure correlates equally at a shift and at its
opposite, so only a difference between those two counts as evidence.
"""

import numpy as np

from ..engine.geometry import Reach
from ..engine.steps import Step, Work
from ..noise.statistics import Floats

# In pixels: the smallest shift worth undoing, and the largest that is sought. The correlation is
# sampled in steps of 1 / _UPSAMPLING.
_LEAST_SHIFT, MOST_SHIFT, _UPSAMPLING = 0.15, 16, 50
# A shift is accepted if the evidence, summed over the rows, exceeds this many standard errors.
_EVIDENCE = 6.0
# The radius of the Lanczos kernel, which keeps the noise nearly as it was.
_RADIUS = 4


def find_line_shift(planes: Floats) -> float | None:
    """How far the odd rows of (plane, y, x) values lie to the right, if the evidence is clear."""
    from scipy import fft, ndimage

    if min(planes.shape[1:]) < 3 * MOST_SHIFT:
        return None
    slopes = np.nan_to_num(np.diff(planes[:, : (planes.shape[1] - 1) | 1])).astype(np.float32)
    # Clip hot pixels and subtract column stripes, as they do not move with the rows.
    limit = np.quantile(np.abs(slopes[:, ::5]), 0.99)
    slopes = slopes.clip(-limit, limit) / (limit or 1)
    slopes -= slopes.mean(axis=1, keepdims=True)
    length = fft.next_fast_len(planes.shape[2] + MOST_SHIFT)
    rows = fft.rfft(slopes, length)
    odd = rows[:, 1::2].reshape(-1, rows.shape[2])
    beside = (rows[:, :-1:2] + rows[:, 2::2]).reshape(odd.shape)
    cross = odd * beside.conj()
    shared, *powers = (
        ndimage.uniform_filter1d(np.abs(each.mean(axis=0)), 9)
        for each in (cross, np.abs(odd) ** 2, np.abs(beside) ** 2)
    )
    # Weight each frequency by its coherence, less what chance gives. The small terms guard against
    # frequencies that interpolation left with no power.
    product = powers[0] * powers[1] + (1e-3 * powers[0].max()) ** 2 + 1e-30
    coherence = np.clip(shared**2 / product - 1 / len(cross), 0, 0.9)
    cross *= np.sqrt(coherence / product) / (1 - coherence)
    lags = np.arange(-MOST_SHIFT * _UPSAMPLING, MOST_SHIFT * _UPSAMPLING + 1)
    shift = lags[fft.irfft(cross.sum(axis=0), length * _UPSAMPLING)[lags].argmax()] / _UPSAMPLING
    evidence = -np.sum(cross.imag * np.sin(2 * np.pi * fft.rfftfreq(length) * shift), axis=1)
    is_clear = evidence.sum() > _EVIDENCE * np.linalg.norm(evidence)
    return float(shift) if is_clear and abs(shift) >= _LEAST_SHIFT else None


def undo_line_shift(shift: float) -> Step:
    """Moves the odd rows back, onto the even ones."""
    reach = int(abs(shift)) + _RADIUS
    distances = np.arange(-reach, reach + 1) - shift
    taps = np.sinc(distances) * np.sinc(distances / _RADIUS) * (np.abs(distances) < _RADIUS)

    def apply(work: Work, _: Reach) -> None:
        from scipy.ndimage import correlate1d

        tile, source = work.tile, work.tile.view(work.image)
        work.image = tile.copy(work.image)
        odd = np.arange(1 - tile.origin[1] % 2, tile.shape[1], 2)
        moved = correlate1d(source[:, odd], taps / taps.sum(), mode="nearest")
        # The ends of these rows were never scanned, and come from the rows beside them.
        origins = tile.origin[2] + np.arange(tile.shape[2]) + round(shift)
        lost = (origins < 0) | (origins >= tile.extent[2])
        ends = np.pad(source[..., lost], [(0, 0), (1, 1), (0, 0)], "reflect")
        moved[..., lost] = (ends[:, odd] + ends[:, odd + 2]) / 2
        tile.view(work.image)[:, odd] = moved

    return Step("undo the line shift", apply, np.array([0, 1, reach]), buffers=2)
