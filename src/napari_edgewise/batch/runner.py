"""One recipe on many files, losing nothing."""

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from .. import __version__, files
from ..engine.layout import is_lazy
from ..engine.threads import Cancelled, Progress
from ..files import png
from ..filters import find
from . import recipe
from .recipe import Recipe, Step


@dataclass(frozen=True)
class Outcome:
    source: Path
    status: Literal["written", "skipped", "failed"]
    detail: str

    def __str__(self) -> str:
        return (
            f"{self.status}: {self.source} {'-' if self.status == 'failed' else '->'} {self.detail}"
        )


def tally(outcomes: list[Outcome]) -> str:
    statuses = [outcome.status for outcome in outcomes]
    return ", ".join(f"{statuses.count(s)} {s}" for s in ("written", "skipped", "failed"))


def _is_folder(path: Path) -> bool:
    """A Zarr store is a directory too, but one image."""
    return path.is_dir() and files.split_name(path)[2] is None


def _listed(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if path.name[0] != "."]


def expand(paths: list[Path], output: Path) -> list[Path]:
    """Files as given, and the images in each folder, less the earlier results of those."""
    found: dict[Path, Path] = {}
    for path in paths:
        members = [path]
        if _is_folder(path):
            members = [p for p in _listed(path) if files.split_name(p)[2]]
            if not members:
                raise ValueError(f"The folder {path} holds no TIFF, PNG, OME-Zarr or NIfTI image.")
        for member in members:
            found.setdefault(member.resolve(), member)
    places = {_place(path) for path in found}
    return [
        given
        for path, given in found.items()
        if path.parent != output.resolve() or _made_from(files.read_record(path)) not in places
    ]


def left_out(paths: list[Path]) -> list[Path]:
    """The files in the given folders that are of no format that we read."""
    members = (p for folder in filter(_is_folder, paths) for p in _listed(folder))
    return [p for p in members if p.is_file() and not files.split_name(p)[2]]


def _found_no_noise(step: Step) -> bool:
    noise = step.params.get("noise")
    channels = noise if isinstance(noise, list) else [noise]
    return all(each is not None and each["sigma"] == 0 for each in channels)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _place(source: Path) -> str:
    return _digest(os.fsencode(source.resolve()))


def _made_from(record: dict[str, Any]) -> str | None:
    return record.get("source", {}).get("place")


def _identity(source: Path) -> dict[str, str]:
    """Tells inputs and their versions apart, without storing their folder."""
    members = sorted(source.rglob("*")) if source.is_dir() else [source]
    states = [(state.st_size, state.st_mtime_ns) for state in map(Path.stat, members)]
    return {"name": source.name, "place": _place(source), "state": _digest(repr(states).encode())}


@dataclass
class Batch:
    """``format`` is a key of ``files.FORMATS``, or ``None`` for that of each input."""

    recipe: Recipe
    output: Path
    format: str | None = None
    workers: int | None = None
    on_cluster: bool = False

    def run(self, sources: list[Path], progress: Progress) -> Iterator[Outcome]:
        """A file that fails is reported and the rest go on. ``progress`` may raise `Cancelled`."""
        inputs = {source.resolve() for source in sources}
        if inputs & {self.output.resolve(), *self.output.resolve().parents}:
            raise ValueError("The output folder lies inside an input. Choose another.")
        self.output.mkdir(parents=True, exist_ok=True)
        files.remove_leftovers(self.output)
        for index, source in enumerate(sources):

            def report(fraction: float, done: int = index) -> None:
                progress((done + fraction) / len(sources))

            try:
                report(0.0)
                yield self._one(source, inputs, report)
            except Cancelled:
                raise
            except Exception as error:  # readers raise all kinds on a broken file
                yield Outcome(source, "failed", str(error) or type(error).__name__)
        progress(1.0)

    def _target(self, source: Path, place: str, inputs: set[Path]) -> tuple[Path, dict[str, Any]]:
        """A name that is free, or holds this input's own earlier result, with its record."""
        stem, suffix, _ = files.split_name(source)
        suffix = files.FORMATS[self.format].SUFFIXES[0] if self.format else suffix
        for name in f"{stem}_edgewise{suffix}", f"{stem}_{place[:8]}_edgewise{suffix}":
            path = self.output / name
            if not os.path.lexists(path):
                return path, {}
            record = files.read_record(path)
            if _made_from(record) == place and path.resolve() not in inputs:
                return path, record
        raise FileExistsError(f"{path} is in the way, and is not a result of this input.")

    def _one(self, source: Path, inputs: set[Path], progress: Callable[[float], None]) -> Outcome:
        if not source.exists():
            raise FileNotFoundError("There is no such file.")
        record: dict[str, Any] = {
            "recipe": recipe.to_data(self.recipe),
            "source": _identity(source),
        }
        target, earlier = self._target(source, record["source"]["place"], inputs)
        if all(earlier.get(key) == value for key, value in record.items()):
            return Outcome(source, "skipped", f"{target} (already done)")
        picture, steps = files.read(source), self.recipe
        remarks = [picture.remark] if picture.remark else []
        if self.on_cluster and not is_lazy(picture.data):
            import dask.array as da

            picture = replace(picture, data=da.from_array(picture.data, "16MiB"))
        share, dtype = 0.0 if is_lazy(picture.data) else 0.9, picture.data.dtype
        result, resolved = recipe.apply(steps, picture, lambda f: progress(share * f), self.workers)
        if any(_found_no_noise(step) for step in resolved):
            remarks.append("found no measurable noise")
        is_png = files.split_name(target)[2] is png
        if is_png and dtype.char in "BH" and find(steps[-1].filter).result is None:
            remarks.append("rounded to whole numbers, as PNG demands")
            whole = result.data.round().clip(0, 2 ** (8 * dtype.itemsize) - 1)
            result = replace(result, data=whole.astype(dtype.char))
        record |= {"resolved": recipe.to_data(resolved), "version": __version__}
        files.write(
            result, target, record, lambda f: progress(share + (1 - share) * f), self.workers
        )
        return Outcome(source, "written", f"{target}{''.join(f' ({r})' for r in remarks)}")
