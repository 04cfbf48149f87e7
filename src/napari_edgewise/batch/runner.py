"""Running one recipe on many files, without overwriting or losing any."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from .. import __version__, files
from ..engine.layout import is_lazy
from ..engine.lazy import as_dask
from ..engine.threads import Cancelled, Progress
from ..files import FORMATS, dicom, limits, staging
from ..files.formats import Format
from ..filters import find
from ..plan.declare import Values
from . import recipe
from .apply import apply_recipe
from .history import earlier_record, history_of_file
from .recipe import Recipe, Step
from .scenes import Scene, scenes_of
from .sources import Source, digest

_LONGEST_REASON = 400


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


def _failure(path: Path, error: Exception, which: str = "") -> Outcome:
    return Outcome(path, "failed", f"{which}{str(error) or type(error).__name__}"[:_LONGEST_REASON])


def _found_no_noise(step: Step) -> bool:
    noise = step.params.get("noise")
    channels = noise if isinstance(noise, list) else [noise]
    return all(each is not None and each["sigma"] == 0 for each in channels)


def names_one_file(output: Path) -> bool:
    """Whether the output is to be the result itself, not a folder for it."""
    found = files.split_name(output)[2]
    return found is not None and (not output.is_dir() or bool(files.read_record(output)))


@dataclass
class Batch:
    """``format`` is a key of ``files.FORMATS``, or ``None`` for that of each input."""

    recipe: Recipe
    output: Path
    format: str | None = None
    workers: int | None = None
    on_cluster: bool = False
    # Each file that was read, with the source that it was read for.
    used: dict[Path, Path] = field(default_factory=dict)
    _inputs: set[Path] = field(default_factory=set)
    _is_one_file: bool = False

    def _prepare(self, sources: list[Source]) -> None:
        self._inputs = {source.path.resolve() for source in sources if not source.series}
        if self._inputs & {self.output.resolve(), *self.output.resolve().parents}:
            raise ValueError("The output is an input, or lies inside one. Choose another.")
        named = files.split_name(self.output)[2]
        # A folder for several results may well end in ".zarr".
        is_folder = named is FORMATS["zarr"] and (
            len(sources) > 1 or self.format not in (None, "zarr")
        )
        self._is_one_file = names_one_file(self.output) and not is_folder
        if named and self._is_one_file:
            if len(sources) > 1:
                raise ValueError(
                    f"{self.output.name} names one file, but there are {len(sources)} inputs. "
                    "Give a folder for the results."
                )
            if not hasattr(named.module, "write"):
                raise ValueError(f"{named.title} is read, but not written. Name a TIFF instead.")
            if self.format and FORMATS[self.format].module is not named.module:
                raise ValueError(f"{self.output.name} is not a name for the format {self.format}.")
        folder = self.output.parent if self._is_one_file else self.output
        folder.mkdir(parents=True, exist_ok=True)
        for each in {folder, *(folder / source.subfolder for source in sources)}:
            staging.remove_leftovers(each)

    def run(self, sources: list[Source], progress: Progress) -> Iterator[Outcome]:
        """A file that fails is reported and the rest go on. ``progress`` may raise `Cancelled`."""
        self._prepare(sources)
        for index, source in enumerate(sources):
            progress(index / len(sources))
            if not source.series and (first := self.used.get(source.path.resolve())):
                yield Outcome(source.path, "skipped", f"it is part of {first}")
                continue
            try:
                scenes = list(scenes_of(source))
            except Exception as error:  # one file must not stop the others, whatever it does
                yield _failure(source.path, error)
                continue
            for at, scene in enumerate(scenes):

                def report(
                    part: float, start: float = index + at / len(scenes), n: int = len(scenes)
                ) -> None:
                    progress((start + part / n) / len(sources))

                self.used |= {member.resolve(): source.path for member in scene.picture.members}
                which = f"image {scene.number} of {len(scenes)}" * (len(scenes) > 1)
                try:
                    yield self._one(scene, which, report)
                except Cancelled:
                    raise
                except Exception as error:
                    yield _failure(source.path, error, which and f"{which}: ")
        progress(1.0)

    def _format(self, scene: Scene) -> tuple[Format, str]:
        """The format to write this image in, and the suffix of its name."""
        _, suffix, found = files.split_name(self.output if self._is_one_file else scene.source.path)
        if self.format:
            found = FORMATS[self.format]
            suffix = suffix if self._is_one_file else found.suffixes[0]
        elif not self._is_one_file:
            if "dicom" in scene.picture.native:
                is_image = all(find(step.filter).result is None for step in self.recipe)
                name = "dicom" if is_image and dicom.can_write(scene.picture) else "ome-tiff"
                found, suffix = FORMATS[name], ""
            elif found is None:
                found = FORMATS["zarr"]
            elif not hasattr(found.module, "write"):
                found, suffix = FORMATS["png" if found.title == "JPEG" else "ome-tiff"], ""
        assert found
        if found is FORMATS["dicom"] and dicom.is_series(scene.picture):
            return found, ""
        return found, suffix or found.suffixes[0]

    def _target(self, scene: Scene, suffix: str) -> tuple[Path, Values]:
        """A name that is free, or holds this image's own earlier result, with its record."""
        own = [scene.identity.get(key) for key in ("place", "part")]
        if self._is_one_file:
            stem = files.split_name(self.output)[0] + f"_scene{scene.number}" * (scene.number > 1)
            ending = self.output.name[-len(suffix) :] if suffix else ""
            paths = [self.output.with_name(stem + ending)]
        else:
            code = digest(repr(own).encode()) if own[1] else scene.identity["place"]
            names = f"{scene.stem}_edgewise{suffix}", f"{scene.stem}_{code[:8]}_edgewise{suffix}"
            paths = [self.output / scene.source.subfolder / name for name in names]
        for path in paths:
            if not os.path.lexists(path):
                return path, {}
            record = files.read_record(path)
            made_from = [record.get("source", {}).get(key) for key in ("place", "part")]
            if made_from == own and path.resolve() not in self._inputs:
                return path, record
        raise FileExistsError(f"{path} is in the way, and is not a result of this input.")

    def _one(self, scene: Scene, which: str, progress: Progress) -> Outcome:
        record: Values = {"recipe": recipe.to_data(self.recipe), "source": scene.identity}
        found, suffix = self._format(scene)
        # An ImageJ TIFF has the same suffix as a plain one, so only the record tells them apart.
        if self.format == "imagej":
            record["format"] = self.format
        target, earlier = self._target(scene, suffix)
        if all(earlier.get(key) == value for key, value in record.items()) and files.is_whole(
            target
        ):
            return Outcome(scene.source.path, "skipped", f"{target} (already done)")
        target.parent.mkdir(parents=True, exist_ok=True)
        data = scene.picture.data
        size = math.prod(data.shape) * data.dtype.itemsize
        limits.require_disk(target.parent, size / limits.BEST_COMPRESSION)
        # Zarr is made to be read in chunks, and a cluster's workers read it by themselves.
        is_store = scene.picture.members[0].is_dir()
        picture = scene.picture if is_store else files.loaded(scene.picture)
        if self.on_cluster and not is_lazy(picture.data):
            picture = replace(picture, data=as_dask(picture.data))
        filtering = 0.0 if is_lazy(picture.data) else 0.9
        stored = files.read_record(scene.record_path)
        run = apply_recipe(
            self.recipe,
            picture,
            lambda f: progress(filtering * f),
            self.workers,
            history_of_file(stored),
        )
        result, resolved = run.result, run.resolved
        record |= earlier_record(stored)
        if any(_found_no_noise(step) for step in resolved):
            result = result.noting("found no measurable noise")
        record |= {"resolved": recipe.to_data(resolved), "version": __version__}

        def writing(fraction: float) -> None:
            progress(filtering + (1 - filtering) * fraction)

        def write(path: Path, overwrite: bool) -> list[str]:
            return files.write(result, path, record, writing, self.workers, found, overwrite)

        try:
            remarks = write(target, bool(earlier))
        except FileExistsError:  # another run took the name in the meantime
            target, earlier = self._target(scene, suffix)
            remarks = write(target, bool(earlier))
        notes = "".join(f" ({text})" for text in (which, *result.remarks, *remarks) if text)
        return Outcome(scene.source.path, "written", f"{target}{notes}")
