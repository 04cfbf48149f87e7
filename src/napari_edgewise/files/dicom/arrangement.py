"""Sorting the frames of a series along depth, time and any further axis."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .headers import DicomFrame

# Slices this close, in millimetres, are one slice taken again.
_SAME_POSITION = 0.01
# Direction cosines or pixel sizes (mm) this close count as equal. Rounding moves them far less.
_SAME_DIRECTION = 2e-3

# For each slice position, the frames that were taken there.
_Slices = list[list[DicomFrame]]


@dataclass(frozen=True)
class Arrangement:
    """Frames in the C order of ``lengths``. ``step`` goes from one slice to the next, in mm."""

    frames: list[DicomFrame]
    lengths: dict[str, int]
    step: np.ndarray | None = None
    remark: str = ""

    @property
    def is_irregular(self) -> bool:
        """Whether the frames have positions, but do not form a volume."""
        return self.step is None and bool(self.remark)


def alike(first: DicomFrame, second: DicomFrame) -> bool:
    """Whether two frames agree in direction and pixel size."""
    pairs = (first.directions, second.directions), (first.spacing, second.spacing)
    return all(
        a is b if a is None or b is None else np.abs(a - b).max() <= _SAME_DIRECTION
        for a, b in pairs
    )


def has_position(frame: DicomFrame) -> bool:
    """The frames of a multi-frame file have positions of their own only if it is enhanced."""
    is_own = frame.instance.frame_count == 1 or frame.instance.is_enhanced
    return is_own and frame.position is not None and frame.directions is not None


def is_diffusion(frames: list[DicomFrame]) -> bool:
    return any(frame.b_value for frame in frames) or "DIFFUSION" in frames[0].contrast[0]


def _in_file_order(frames: list[DicomFrame], remark: str = "") -> Arrangement:
    """Stack the frames by instance number, for those that have no positions or form no volume."""
    first, letter = frames[0], "Q"
    if len({frame.instance.path for frame in frames}) == 1:
        if first.get("FrameTime") or first.get("FrameTimeVector"):
            letter = "T"
        elif first.get("GridFrameOffsetVector") or first.get("NumberOfSlices") == len(frames):
            letter = "Z"
    ordered = sorted(frames, key=lambda frame: frame.instance_order)
    return Arrangement(ordered, {letter: len(frames)}, None, remark)


def _time_index(slices: _Slices) -> int | None:
    """Which entry of `DicomFrame.times` tells all the repeats of every slice apart.

    One that agrees with the instance numbers is preferred, since a trigger time starts again at
    each heartbeat.
    """

    def is_distinct(index: int) -> bool:
        return all(
            len({(f.contrast, f.times[index]) for f in each if f.times[index] is not None})
            == len(each)
            for each in slices
        )

    def is_ascending(index: int) -> bool:
        own = [frame for frame in slices[0] if frame.contrast == slices[0][0].contrast]
        times = [frame.times[index] or 0 for frame in own]
        return index == 0 or times == sorted(times)

    indices = range(len(slices[0][0].times))
    return max(filter(is_distinct, indices), key=is_ascending, default=None)


def _sort_repeats(slices: _Slices) -> tuple[_Slices, dict[str, int]]:
    """The repeats of each slice in order, and the axes that they form."""
    slices = [sorted(each, key=lambda frame: frame.instance_order) for each in slices]
    first, count = slices[0][0], len(slices[0])
    if is_diffusion(slices[0]):
        return slices, {"Q": count}  # keep the order of acquisition, as gradient tables do
    index = _time_index(slices)

    def order(frame: DicomFrame) -> tuple[object, ...]:
        return frame.contrast, 0 if index is None else frame.times[index]

    slices = [sorted(each, key=order) for each in slices]
    # GE's functional series give every volume the same time, and only count the time points.
    stated = first.number("NumberOfTemporalPositions") or first.number("NumberOfTimeSlices") or 0
    repeats, *others = set(Counter(frame.contrast for frame in slices[0]).values())
    if others or (index is None and stated < repeats):
        return slices, {"Q": count}
    return slices, {"Q": count // repeats, "T": repeats}


def arranged(frames: list[DicomFrame]) -> Arrangement:
    first = frames[0]
    if not all(map(has_position, frames)):
        return _in_file_order(frames)
    if not all(alike(first, frame) for frame in frames):
        remark = "its frames differ in direction or pixel size, and make no volume"
        return _in_file_order(frames, remark)
    normal = np.cross(first.directions[:3], first.directions[3:])
    heights = sorted(((frame.position @ normal, i) for i, frame in enumerate(frames)))
    slices = [[frames[heights[0][1]]]]
    for (below, _), (height, index) in itertools.pairwise(heights):
        slices += [[]] if height - below > _SAME_POSITION else []
        slices[-1].append(frames[index])
    if len({len(repeats) for repeats in slices}) > 1:
        remark = "its slices are repeated unequally often, so some may be missing"
        return _in_file_order(frames, remark)
    slices, lengths = _sort_repeats(slices)
    lengths["Z"] = len(slices)
    ordered = [frame for volume in zip(*slices, strict=True) for frame in volume]
    if len(slices) == 1:
        return Arrangement(ordered, lengths)
    steps = np.diff([each[0].position for each in slices], axis=0)
    gaps = steps @ normal
    # Positions are often rounded to a hundredth of a millimetre.
    if np.ptp(gaps) <= 2.5 * _SAME_POSITION + 0.01 * gaps.min():
        return Arrangement(ordered, lengths, steps.mean(axis=0))
    usual = np.argsort(gaps)[(len(gaps) - 1) // 2]
    remark = (
        f"its slices lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so some may be "
        f"missing; the spacing is taken as {gaps[usual]:.3g} mm"
    )
    return Arrangement(ordered, lengths, steps[usual], remark)
