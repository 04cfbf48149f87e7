"""Block matching: how the content of one frame moves into its neighbours.

Motion is known at the nodes of a grid that is fixed to the image, so that all tiles agree. The
numbers here are judged by `scripts/benchmark time_lapse`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.resampling import Box
from ...kernels import motion
from ...kernels.jit import Buffer, Indices, floats

# For each neighbour's distance in frames, a (y, x) shift at each node.
Shifts = dict[int, Buffer]

# Moved blocks overlap by half, under weights that add up to 1.
FINE = motion.SIDE // 2
_TENT = floats(1 - np.abs(np.arange(motion.SIDE) + 0.5 - FINE) / FINE)
# Lanczos weights, which unlike linear ones leave the noise nearly as it was.
_PLACES = np.arange(motion.FRACTIONS)[:, None] / motion.FRACTIONS + motion.TAPS // 2 - 1
_DISTANCES = np.arange(motion.TAPS) - _PLACES
_SINCS = np.sinc(_DISTANCES) * np.sinc(2 * _DISTANCES / motion.TAPS)
_LANCZOS = floats(_SINCS / _SINCS.sum(axis=1, keepdims=True)).ravel()
# When a curve is fitted to a path, a frame _FIT_REACH away counts half. With more than
# _BENDS_BEYOND neighbours the curve is a parabola, and otherwise a straight line.
_FIT_REACH, _BENDS_BEYOND = 4, 5


@dataclass(frozen=True)
class Search:
    """Blocks twice as wide as their ``spacing`` are followed for up to ``most`` pixels.

    ``jump`` is the longest step in one frame. Each pixel by which a step departs from steady motion
    must improve the match by ``penalty`` noise variances. A path that strays less than ``smooth``
    pixels from a parabola is replaced by it. A block whose confidence is under ``stiffness`` takes
    the motion of those around it.
    """

    spacing: int
    most: int
    jump: int
    penalty: float
    smooth: float
    stiffness: float

    @property
    def reach(self) -> int:
        """How far from a node the frames are read."""
        return self.spacing + self.most + FINE + motion.TAPS

    @property
    def halo(self) -> int:
        """How far from a pixel the frames are read to find its motion."""
        return self.reach + self.spacing * (2 if self.stiffness else 1)


class Plane:
    """A copy of a part of an image, with a border for the kernels: mirrored, or else of NaN."""

    def __init__(self, values: np.ndarray, box: Box, border: int, mirrored: bool) -> None:
        if mirrored:
            padded = np.pad(values, border, "symmetric")
        else:
            padded = np.pad(values, border, constant_values=np.nan)
        self.box, self.buffer, self.stride = box, padded.ravel(), padded.shape[1]
        self._padded, self._corner = padded, (box[0].start - border, box[1].start - border)

    def starts(self, rows: Indices, columns: Indices) -> Indices:
        top, left = self._corner
        return np.add.outer((rows - top) * self.stride, columns - left).ravel()

    def __getitem__(self, box: Box) -> Buffer:
        pairs = zip(box, self._corner, strict=True)
        return self._padded[tuple(slice(part.start - at, part.stop - at) for part, at in pairs)]


def nodes(box: Box, spacing: int) -> tuple[Indices, Indices]:
    """The rows and columns of the nodes around a box."""
    rows, columns = (
        np.arange(part.start // spacing, (part.stop - 1) // spacing + 2) * spacing for part in box
    )
    return rows, columns


def follow(
    guides: Mapping[int, Plane], box: Box, search: Search, wanted: NDArray[np.bool_] | None = None
) -> Shifts:
    """Follow the blocks of ``guides[0]``, or the ``wanted`` ones, outwards through the others."""
    own, (rows, columns) = guides[0], nodes(box, search.spacing)
    wanted = np.ones((len(rows), len(columns)), bool) if wanted is None else wanted
    starts = own.starts(rows - search.spacing, columns - search.spacing)[wanted.ravel()]
    window = floats(np.sin(np.pi * (np.arange(2 * search.spacing) + 0.5) / (2 * search.spacing)))
    found = {lag: np.zeros((*wanted.shape, 2), np.float32) for lag in sorted(guides, key=abs)}
    confidence = {lag: np.zeros_like(each) for lag, each in found.items()}
    for lag in list(found)[1:]:
        last = found[lag - (1 if lag > 0 else -1)][wanted]
        shifts, confident = last * np.float32(abs(lag) / max(abs(lag) - 1, 1)), np.empty_like(last)
        planes = own.buffer, guides[lag].buffer, own.stride
        limits = search.penalty, search.jump, search.most
        motion.track(
            *planes, starts, window, last.ravel(), shifts.ravel(), confident.ravel(), *limits
        )
        found[lag][wanted], confidence[lag][wanted] = shifts, confident
    del found[0]
    if search.stiffness:
        found = {lag: _pooled(found[lag], confidence[lag], search.stiffness) for lag in found}
    return {
        lag: np.clip(each, -search.most, search.most)
        for lag, each in _smoothed(found, search.smooth).items()
    }


def _pooled(shifts: Buffer, confidence: Buffer, stiffness: float) -> Buffer:
    def around(values: Buffer) -> Buffer:
        padded = np.pad(values, ((1, 1), (1, 1), (0, 0)))
        rows = padded[:-2] + padded[1:-1] + padded[2:]
        return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]

    # Squared, since noise alone gives a flat block a little confidence.
    weights = np.square(confidence) + 1
    usual = around(weights * shifts) / around(weights)
    return shifts + (usual - shifts) * (stiffness / (confidence + stiffness))


def _smoothed(found: Shifts, smooth: float) -> Shifts:
    """Replace nearly smooth paths by fitted curves that pass through 0 at the middle frame."""
    if len(found) < 4:
        return found
    lags, paths = np.array(list(found), float), np.array(list(found.values()))
    terms = lags[:, None] ** np.arange(2 + (len(lags) > _BENDS_BEYOND))
    weights = 1 / (1 + (lags / _FIT_REACH) ** 2)
    solve = np.linalg.pinv(terms * weights[:, None]) * weights
    curves = np.einsum("nm,m...->n...", terms @ solve, paths)
    offset = np.einsum("m,m...->...", solve[0], paths)
    strays = np.average(np.sum((paths - curves) ** 2, axis=-1), 0, weights**2)
    # A large offset is no noise: the middle frame itself has jumped.
    strays += np.sum(offset**2, axis=-1) * (weights.max() ** 2 / np.sum(weights**2))
    trust = 1 / (1 + (strays[..., None] / smooth**2) ** 2)
    return dict(zip(found, floats(paths + trust * (curves - offset - paths)), strict=True))


def refined(shifts: Buffer, known: Box, spacing: int, box: Box) -> Buffer:
    """Shifts at the nodes around ``known``, interpolated to the finest grid around ``box``."""
    for axis, (coarse, fine) in enumerate(
        zip(nodes(known, spacing), nodes(box, FINE), strict=True)
    ):
        below = np.minimum((fine - coarse[0]) // spacing, len(coarse) - 2)
        fraction = floats((fine - coarse[below]) / spacing).reshape(-1, *[1] * (2 - axis))
        shifts = shifts.take(below, axis) * (1 - fraction) + shifts.take(below + 1, axis) * fraction
    return shifts


def moved(plane: Plane, shifts: Buffer, box: Box) -> Buffer:
    """What the plane holds at each pixel of the box plus its shift, given on the finest grid."""
    rows, columns = nodes(box, FINE)
    target = np.zeros(((len(rows) + 1) * FINE, (len(columns) + 1) * FINE), np.float32)
    places = np.add.outer((rows - rows[0]) * target.shape[1], columns - columns[0]).ravel()
    source = plane.buffer, plane.stride, plane.starts(rows - FINE, columns - FINE)
    motion.move(*source, shifts.ravel(), _LANCZOS, _TENT, target.ravel(), target.shape[1], places)
    top, left = box[0].start - rows[0] + FINE, box[1].start - columns[0] + FINE
    return target[top : top + len(box[0]), left : left + len(box[1])]
