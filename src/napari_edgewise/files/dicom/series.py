"""Which files make up a series."""

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .arrangement import alike, arranged, has_position
from .headers import DicomFrame, Instance, recognises

_MUST_MATCH = (
    "SeriesInstanceUID", "SOPClassUID", "Rows", "Columns", "PhotometricInterpretation",
    "BitsAllocated", "PixelRepresentation",
)  # fmt: skip


def is_index(path: Path) -> bool:
    """Whether it is a DICOMDIR, which lists the files in the subfolders of a disc or an export."""
    return path.name.upper() == "DICOMDIR" and path.is_file() and recognises(path)


def _listed_in(index: Path) -> Iterator[Path]:
    for record in Instance.of(index).header.get("DirectoryRecordSequence") or []:
        if record.get("DirectoryRecordType") == "IMAGE" and record.get("ReferencedFileID"):
            parts = record.ReferencedFileID
            name = Path(parts) if isinstance(parts, str) else Path(*parts)
            if name.anchor or ".." in name.parts:
                raise ValueError("Its DICOMDIR lists a file that lies outside its folder.")
            # Linux shows the names on a disc in lower case.
            spellings = index.parent / name, index.parent / str(name).lower()
            if (found := next(filter(Path.is_file, spellings), None)) is None:
                raise ValueError(
                    f"It is incomplete: its DICOMDIR lists {name}, which is missing. Open the "
                    "folder of one series instead."
                )
            yield found


def files_of(path: Path) -> list[Path]:
    """The DICOM files of a folder, or those that a DICOMDIR lists. An image file is read alone."""
    if not path.is_dir():
        return list(_listed_in(path)) if is_index(path) else [path]
    shown = (each for each in sorted(path.iterdir()) if each.name[0] != ".")
    found = [each for each in shown if each.is_file() and recognises(each)]
    return files_of(found[0]) if len(found) == 1 else found


def stacks(instances: Iterable[Instance]) -> list[list[Instance]]:
    """Slices of one series, size and direction go together. Any other file stands alone."""
    found: dict[Hashable, list[list[Instance]]] = {}
    copies: Counter[Hashable] = Counter()
    for instance in instances:
        frame = DicomFrame(instance, 0)
        key: Hashable = tuple(str(instance.header.get(keyword)) for keyword in _MUST_MATCH)
        if not has_position(frame):
            key = instance.path
        # An exact duplicate of a slice is not a later time point, so it goes into another stack.
        where, when = (frame.position, frame.directions), (frame.instance_order, frame.times)
        mark = key, str((where, when, frame.contrast))
        copies[mark] += 1
        candidates = found.setdefault((key, copies[mark]), [])
        stack = next((each for each in candidates if alike(each[0].frames[0], frame)), None)
        candidates.append([instance]) if stack is None else stack.append(instance)
    every = [part for each in found.values() for stack in each for part in _split(stack)]
    return sorted(every, key=lambda stack: DicomFrame(stack[0], 0).number("SeriesNumber") or 0)


def _split(stack: list[Instance]) -> list[list[Instance]]:
    """Multi-frame files stay together only if their frames form one regular image."""
    if len(stack) > 1 and any(each.frame_count > 1 for each in stack):
        whole = arranged([frame for each in stack for frame in each.frames])
        if whole.remark:
            return [[each] for each in stack]
    return [stack]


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
            instances += [instance] if instance.frame_count else []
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
