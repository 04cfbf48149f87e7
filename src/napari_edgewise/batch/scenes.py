"""The images of one input. A file may hold several scenes, and a plate holds many."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .. import files
from ..files import Picture
from ..files.picture import Metadata
from .sources import Source, digest, place_of


def _state(members: Sequence[Path]) -> str:
    """A hash of the files' sizes and dates, which changes when any of them is modified."""
    paths = [p for each in members for p in (sorted(each.rglob("*")) if each.is_dir() else [each])]
    return digest(repr([(s.st_size, s.st_mtime_ns) for s in map(Path.stat, paths)]).encode())


@dataclass(frozen=True)
class Scene:
    """One image of a source. ``identity`` records which image it is, and in which version."""

    source: Source
    picture: Picture
    stem: str
    number: int
    identity: dict[str, str]

    @cached_property
    def record(self) -> Metadata:
        """What was stored with it, if this image is itself one of our results."""
        return files.read_record(self.picture.members[0])

    def loaded(self) -> Picture:
        """In memory, unless it is large, or a Zarr store, which is made to be read in chunks."""
        return self.picture if self.picture.members[0].is_dir() else files.loaded(self.picture)


def scenes_of(source: Source) -> Iterator[Scene]:
    """Read the headers of a source. The pixels stay on disk."""
    pictures = files.scenes(source.path, source.series.paths if source.series else ())
    members = sorted({member for picture in pictures for member in picture.members})
    is_store, anchors = members[0].is_dir(), []
    shared_state = "" if is_store else _state(members)
    for number, picture in enumerate(pictures, 1):
        # The result of a multi-file image is named after its first file, whichever was given.
        anchor = source.path if source.series or is_store else picture.members[0]
        anchors.append(anchor)
        stem, part = source.stem or files.stem_of(anchor), source.series and source.series.key
        if is_store and len(pictures) > 1:
            stem = part = files.stem_of(picture.members[0])
        elif anchors.count(anchor) > 1:
            part = f"scene{anchors.count(anchor)}"
            stem = f"{stem}_{part}"
        # Medical files and folders are often named after the patient, so the name is not stored.
        identity = {} if picture.native.get("private") else {"name": anchor.name}
        identity |= {"place": place_of(anchor), "state": shared_state or _state(picture.members)}
        yield Scene(source, picture, stem, number, identity | ({"part": part} if part else {}))
