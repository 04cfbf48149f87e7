"""Which files make up a series, and where each of their frames lies."""

import hashlib
import itertools
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..extras import optional

if TYPE_CHECKING:
    from pydicom import Dataset

SUFFIXES = (".dcm", ".dicom", ".ima")
# Slices this close, in millimetres, are one slice taken again.
_SAME_POSITION = 0.01
# Cosines of one series differ by their rounding, which is far less than this.
_SAME_DIRECTION = 2e-3
_MUST_MATCH = (
    "SeriesInstanceUID", "SOPClassUID", "Rows", "Columns", "PhotometricInterpretation",
    "BitsAllocated", "PixelRepresentation",
)  # fmt: skip


def pydicom() -> ModuleType:
    return optional("pydicom", "DICOM", "dicom")


def recognises(path: Path) -> bool:
    """By the signature "DICM", or by the suffix, since old files have no signature."""
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or (
        path.suffix.lower() in SUFFIXES and start[:2] in (b"\x02\0", b"\x08\0", b"\0\x08")
    )


def files_in(folder: Path) -> list[Path]:
    shown = (path for path in sorted(folder.iterdir()) if path.name[0] != ".")
    return [path for path in shown if path.is_file() and recognises(path)]


@dataclass(frozen=True, repr=False)
class Instance:
    """A file's header, and how many bytes follow it."""

    path: Path
    header: "Dataset"
    rest: int

    @classmethod
    def of(cls, path: Path) -> "Instance":
        library = pydicom()
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pydicom's complaints quote the values
            try:
                header = library.dcmread(file, stop_before_pixels=True, force=True)
                list(header.iterall())
            except Exception:  # and so do its errors
                raise ValueError(f"The DICOM header of {path.name} is broken or cut.") from None
            rest = path.stat().st_size - file.tell()
        if "TransferSyntaxUID" not in header.file_meta:
            is_implicit, is_little = header.original_encoding
            ending = "" if is_implicit else ".1" if is_little else ".2"
            header.file_meta.TransferSyntaxUID = f"1.2.840.10008.1.2{ending}"
        return cls(path.absolute(), header, rest)

    @property
    def is_image(self) -> bool:
        """The SOP class decides for a file that is truncated before its image size."""
        kind = self.header.get("SOPClassUID") or self.header.file_meta.get(
            "MediaStorageSOPClassUID"
        )
        return "BitsAllocated" in self.header or not kind or "Image Storage" in kind.name

    @property
    def frames(self) -> list["DicomFrame"]:
        count = int(self.header.get("NumberOfFrames") or 1)
        limits.require_at_most(count, limits.MOST_PIECES, "frames")
        return [DicomFrame(self, index) for index in range(count)]


@dataclass(frozen=True, repr=False)
class DicomFrame:
    """One 2-D image in a DICOM file. It may be a slice, a time point or a tile."""

    instance: Instance
    index: int

    def get(self, keyword: str, group: str = "") -> Any:
        """A value from this frame's functional ``group``, the shared one, or the file's top."""
        header = self.instance.header
        own = header.get("PerFrameFunctionalGroupsSequence") or []
        shared = header.get("SharedFunctionalGroupsSequence") or []
        holders = [*own[self.index : self.index + 1], *shared[:1]] if group else []
        items = [item for holder in holders for item in (holder.get(group) or [])[:1]]
        values = (each.get(keyword) for each in (*items, header))
        return next((value for value in values if value not in (None, "")), None)

    def numbers(self, count: int, keyword: str, group: str = "") -> np.ndarray | None:
        try:
            values = np.array(self.get(keyword, group), float).reshape(count)
        except (TypeError, ValueError):
            return None
        return values if np.isfinite(values).all() else None

    def number(self, keyword: str, group: str = "") -> float | None:
        values = self.numbers(1, keyword, group)
        return None if values is None else float(values[0])

    @property
    def position(self) -> Any:
        return self.numbers(3, "ImagePositionPatient", "PlanePositionSequence")

    @property
    def directions(self) -> Any:
        return self.numbers(6, "ImageOrientationPatient", "PlaneOrientationSequence")

    @property
    def spacing(self) -> Any:
        return self.numbers(2, "PixelSpacing", "PixelMeasuresSequence")

    @property
    def scaling(self) -> tuple[float, float]:
        group = "PixelValueTransformationSequence"
        slope = self.number("RescaleSlope", group) or self.number("DoseGridScaling") or 1.0
        return slope, self.number("RescaleIntercept", group) or 0.0

    @property
    def contrast(self) -> tuple[float, float, float, str]:
        """What, other than time, tells two images of one slice apart."""
        kind = self.get("FrameType", "MRImageFrameTypeSequence") or self.get("ImageType")
        return (
            self.number("EchoTime") or self.number("EffectiveEchoTime", "MREchoSequence") or 0,
            self.number("DiffusionBValue", "MRDiffusionSequence") or 0,
            self.number("InversionTime") or 0,
            str(kind),
        )

    @property
    def time_point(self) -> tuple[float, ...]:
        return (
            self.number("TemporalPositionIdentifier")
            or self.number("TemporalPositionIndex", "FrameContentSequence")
            or 0,
            self.number("TriggerTime") or 0,
        )

    @property
    def instance_order(self) -> tuple[float, int]:
        return self.number("InstanceNumber") or 0, self.index


def _alike(first: DicomFrame, second: DicomFrame) -> bool:
    pairs = (first.directions, second.directions), (first.spacing, second.spacing)
    return all(
        a is b if a is None or b is None else np.allclose(a, b, atol=_SAME_DIRECTION)
        for a, b in pairs
    )


def stacks(instances: Iterable[Instance]) -> list[list[Instance]]:
    """Slices of one series, size and direction go together. Any other file stands alone."""
    found: dict[Hashable, list[list[Instance]]] = {}
    copies: Counter[Hashable] = Counter()
    for instance in instances:
        header, frame = instance.header, DicomFrame(instance, 0)
        key: Hashable = tuple(str(header.get(keyword)) for keyword in _MUST_MATCH)
        if len(instance.frames) > 1 or frame.position is None or frame.directions is None:
            key = instance.path
        # A second copy of a slice is no repeat of it, but belongs to a second copy of the series.
        where, when = (frame.position, frame.directions), (frame.instance_order, frame.time_point)
        mark = key, str((where, when, frame.contrast))
        copies[mark] += 1
        candidates = found.setdefault((key, copies[mark]), [])
        stack = next((each for each in candidates if _alike(DicomFrame(each[0], 0), frame)), None)
        candidates.append([instance]) if stack is None else stack.append(instance)
    every = [stack for candidates in found.values() for stack in candidates]
    return sorted(every, key=lambda stack: DicomFrame(stack[0], 0).number("SeriesNumber") or 0)


@dataclass(frozen=True)
class Series:
    """The files of one image. ``key`` is a hash that identifies it without patient data."""

    paths: list[Path]
    number: int = 0
    key: str = ""


def grouped(paths: Sequence[Path]) -> tuple[list[Series], list[Path]]:
    """The images among some files, and the files with none. A broken file stands alone."""
    instances, found = [], []
    for path in paths:
        try:
            instance = Instance.of(path)
            instances += [instance] if instance.frames else []
        except (ValueError, OSError):
            found.append(Series([path]))
    given = {path.absolute(): path for path in paths}
    for stack in stacks(each for each in instances if each.is_image):
        first = DicomFrame(stack[0], 0)
        marks = [str(first.get(keyword)) for keyword in _MUST_MATCH]
        marks += [str(first.directions), str(first.spacing)]
        key = hashlib.sha256(repr(marks).encode()).hexdigest()[:16]
        key += "+" * sum(each.key.startswith(key) for each in found)
        number = int(first.number("SeriesNumber") or 0)
        found.append(Series([given[each.path] for each in stack], number, key))
    return found, [given[each.path] for each in instances if not each.is_image]


@dataclass(frozen=True)
class Arrangement:
    """Frames in the C order of ``lengths``. ``step`` goes from one slice to the next, in mm."""

    frames: list[DicomFrame]
    lengths: dict[str, int]
    step: np.ndarray | None = None
    remark: str = ""


def _in_file_order(frames: list[DicomFrame], remark: str = "") -> Arrangement:
    """For frames that have no positions, or do not form a volume."""
    first, letter = frames[0], "Q"
    if len({frame.instance.path for frame in frames}) == 1:
        if first.get("FrameTime") or first.get("FrameTimeVector"):
            letter = "T"
        elif first.get("GridFrameOffsetVector") or first.get("NumberOfSlices") == len(frames):
            letter = "Z"
    return Arrangement(
        sorted(frames, key=lambda f: f.instance_order), {letter: len(frames)}, None, remark
    )


def arranged(frames: list[DicomFrame]) -> Arrangement:
    first = frames[0]
    shares_place = first.instance.header.get("PerFrameFunctionalGroupsSequence") is None
    if any(frame.position is None or frame.directions is None for frame in frames) or (
        shares_place and len(first.instance.frames) > 1
    ):
        return _in_file_order(frames)
    if not all(_alike(first, frame) for frame in frames):
        return _in_file_order(
            frames, "its frames differ in direction or pixel size, and make no volume"
        )
    normal = np.cross(first.directions[:3], first.directions[3:])
    heights = sorted(((frame.position @ normal, i) for i, frame in enumerate(frames)))
    slices = [[frames[heights[0][1]]]]
    for (below, _), (height, index) in itertools.pairwise(heights):
        slices += [[]] if height - below > _SAME_POSITION else []
        slices[-1].append(frames[index])
    if len({len(repeats) for repeats in slices}) > 1:
        return _in_file_order(
            frames, "its slices are repeated unequally often, so some may be missing"
        )
    slices = [
        sorted(each, key=lambda f: (f.time_point, f.contrast, f.instance_order)) for each in slices
    ]
    contrasts, time_points = (
        {getattr(f, key) for f in slices[0]} for key in ("contrast", "time_point")
    )
    lengths = {
        "T" if len(contrasts) == 1 < len(time_points) else "Q": len(slices[0]),
        "Z": len(slices),
    }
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
