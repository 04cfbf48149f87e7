"""Finding the images among the paths that the user gave, and noting what is left out."""

import glob
import hashlib
import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from .. import files
from ..files import dicom, ome_zarr
from ..files.formats import READ


@dataclass(frozen=True)
class Source:
    """One input: a file, a Zarr store, or a folder with a ``series`` of DICOM files.

    ``subfolder`` is where its result goes, below the output folder.
    """

    path: Path
    subfolder: Path = Path()
    series: dicom.Series | None = None
    stem: str | None = None


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def place_of(path: Path) -> str:
    """A hash of the full path. It identifies an input without revealing its folders' names."""
    return digest(os.fsencode(path.resolve()))


def _is_folder(path: Path) -> bool:
    """A Zarr store is a directory too, but it counts as one image and not as a folder."""
    is_named_store = files.split_name(path)[2] is files.FORMATS["zarr"]
    return path.is_dir() and not is_named_store and not ome_zarr.is_node(path)


def _matches(path: Path) -> list[Path]:
    """Expand wildcards, which Windows' shells do not. An existing name is taken literally."""
    if os.path.lexists(path) or not set("*?[") & set(str(path)):
        return [path]
    # Square brackets are more often part of a name than a pattern, so try them literally first.
    for pattern in str(path).replace("[", "[[]"), str(path):
        if found := glob.glob(pattern, recursive=True):
            return sorted(map(Path, found))
    raise ValueError(f"No file matches {path}.")


@dataclass
class Listing:
    """``left_out`` gives the reason for each path that is not filtered."""

    output: Path
    recursive: bool = False
    sources: list[Source] = field(default_factory=list)
    left_out: dict[Path, str] = field(default_factory=dict)
    _seen: set[Path] = field(default_factory=set)

    def _is_new(self, path: Path) -> bool:
        known = len(self._seen)
        self._seen.add(Path(os.path.realpath(path)))
        return len(self._seen) > known

    def add_folder(self, folder: Path, subfolder: Path) -> None:
        if not self._is_new(folder):
            return
        members = [path for path in sorted(folder.iterdir()) if path.name[0] != "."]
        self.add_files([path for path in members if not _is_folder(path)], subfolder, False)
        for path in filter(_is_folder, members):
            if path.resolve() == self.output.resolve():
                continue
            if not self.recursive:
                if not any(source.path.is_relative_to(path) for source in self.sources):
                    self.left_out[path] = "a subfolder, and the search is not recursive"
                continue
            try:
                self.add_folder(path, subfolder / path.name)
            except OSError as error:
                self.left_out[path] = error.strerror or "it cannot be listed"

    def add_files(self, paths: Sequence[Path], subfolder: Path, by_name: bool) -> None:
        """A file that was given ``by_name`` is reported as failed if it is not an image."""
        dicom_files: dict[Path, list[Path]] = {}
        for path in filter(self._is_new, paths):
            try:
                found = files.format_of(path)
            except OSError as error:
                self.left_out[path] = error.strerror or "it cannot be read"
                continue
            if dicom.is_index(path):
                self._add_indexed(path, subfolder, by_name)
            elif found is files.FORMATS["dicom"] and path.is_file():
                dicom_files.setdefault(path.parent, []).append(path)
            elif found or by_name:
                self.sources.append(Source(path, subfolder))
            else:
                self.left_out[path] = "not of a format that is read"
        for folder, members in dicom_files.items():
            self._add_dicom(folder, members, subfolder)

    def _add_indexed(self, index: Path, subfolder: Path, by_name: bool) -> None:
        """The files that a DICOMDIR lists. Their results keep the layout of its subfolders."""
        try:
            listed = sorted(dicom.files_of(index), key=lambda path: (path.parent, path.name))
        except ValueError as error:
            if by_name:
                raise
            self.left_out[index] = str(error)
            return
        for folder, members in itertools.groupby(listed, lambda path: path.parent):
            if folder != index.parent or by_name:
                self.add_files(list(members), subfolder / folder.relative_to(index.parent), False)

    def _add_dicom(self, folder: Path, paths: list[Path], subfolder: Path) -> None:
        every, others = dicom.grouped(paths)
        self.left_out |= dict.fromkeys(others, "DICOM, but no image")
        are_several = sum(len(series.paths) > 1 for series in every) > 1
        for series in every:
            if len(series.paths) == 1:
                self.sources.append(Source(series.paths[0], subfolder))
            else:
                stem = f"{folder.resolve().name}{f'_series{series.number}' * are_several}"
                self.sources.append(Source(folder, subfolder, series, stem))

    def drop_earlier_results(self) -> None:
        """Where results lie among their inputs, a rerun must not filter them again."""
        places, output = {place_of(each.path) for each in self.sources}, self.output.resolve()
        for source in list(self.sources):
            path = source.series.paths[0] if source.series else source.path
            if output in (path.resolve(), *path.resolve().parents):
                made_from = files.read_record(path).get("source")
                if isinstance(made_from, dict) and made_from.get("place") in places:
                    self.sources.remove(source)
                    self.left_out[source.path] = "an earlier result"

    def unused(self, used: Collection[Path]) -> dict[Path, str]:
        """The paths that are left out, except those that were ``used`` as part of an image."""
        return {path: why for path, why in self.left_out.items() if path.resolve() not in used}

    @cached_property
    def _root(self) -> Path | None:
        folders = [os.path.abspath(each.path.parent) for each in self.sources]
        try:
            return Path(os.path.commonpath(folders))
        except ValueError:  # they are on several of Windows' drives
            return None

    def name_of(self, path: Path) -> str:
        """The path below the folder that all inputs share."""
        whole = Path(os.path.abspath(path))
        is_below = self._root and whole.is_relative_to(self._root)
        return (whole.relative_to(self._root) if self._root and is_below else whole).as_posix()


def expand(paths: Sequence[Path], output: Path, recursive: bool = False) -> Listing:
    """The given files and the images in the given folders, except their earlier results."""
    listing = Listing(output, recursive)
    given = [match for path in paths for match in _matches(path)]
    listing.add_files([path for path in given if not _is_folder(path)], Path(), True)
    for folder in filter(_is_folder, given):
        listing.add_folder(folder, Path())
    if not listing.sources:
        has_more = not recursive and any(path.is_dir() for path in listing.left_out)
        advice = " Its subfolders are searched only in a recursive run." * has_more
        raise ValueError(f"{given[0]} holds no {READ} image.{advice}")
    listing.drop_earlier_results()
    return listing
