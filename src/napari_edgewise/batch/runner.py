"""Running one recipe on many files, without overwriting or losing any."""

import math
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

import zarr

from .. import __version__, files
from ..engine.layout import is_lazy
from ..engine.threads import Cancelled, Progress, partial_progress
from ..files import FORMATS, Picture, dicom, limits, staging
from ..files.formats import Format
from ..filters import find
from ..plan.declare import Values
from . import recipe, report
from .account import Account
from .apply import apply_recipe
from .history import earlier_record, history_of_file
from .outcome import Outcome
from .recipe import Recipe
from .report.inspecting import with_comparisons
from .scenes import Scene, scenes_of
from .sharing import Sharing, kind_of
from .sources import Listing, Source, digest

_LONGEST_REASON = 400


def _reason(error: Exception) -> str:
    return (str(error) or type(error).__name__)[:_LONGEST_REASON]


def _is_complete(result: Path) -> bool:
    """Whether a result is whole. Chunks are counted, since Zarr reads a missing one as zeros."""
    if not (is_whole := files.is_whole(result)) or files.format_of(result) is not FORMATS["zarr"]:
        return is_whole
    levels = zarr.open_group(result, mode="r").array_values()
    return all(level.nchunks_initialized == level.nchunks for level in levels)


def names_one_file(output: Path) -> bool:
    """Whether the output is to be the result itself, not a folder for it."""
    found = files.split_name(output)[2]
    return found is not None and (not output.is_dir() or bool(files.read_record(output)))


@dataclass
class Batch:
    """``format`` is a key of ``files.FORMATS``, or ``None`` for that of each input.

    ``noise_from`` says where the noise model and the automatic settings come from: from each file
    itself, from all of them together, or from a reference image.
    """

    recipe: Recipe
    output: Path
    format: str | None = None
    workers: int | None = None
    on_cluster: bool = False
    noise_from: Literal["each", "all"] | Path = "each"
    report: bool = False
    outcomes: list[Outcome] = field(default_factory=list)
    # Each file that was read, with the source that it was read for.
    used: dict[Path, Path] = field(default_factory=dict)
    _inputs: set[Path] = field(default_factory=set)
    _is_one_file: bool = False
    _sharing: Sharing | None = None

    @property
    def folder(self) -> Path:
        return self.output.parent if self._is_one_file else self.output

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
            if named.saved_as:
                raise ValueError(f"{named.title} is read, but not written. Name a TIFF instead.")
            if self.format and FORMATS[self.format].module is not named.module:
                raise ValueError(f"{self.output.name} is not a name for the format {self.format}.")
        self.folder.mkdir(parents=True, exist_ok=True)
        for each in {self.folder, *(self.folder / source.subfolder for source in sources)}:
            staging.remove_leftovers(each)

    def run(self, listing: Listing, progress: Progress) -> Iterator[Outcome]:
        """A file that fails is reported and the rest go on. ``progress`` may raise `Cancelled`."""
        sources = listing.sources
        self._prepare(sources)
        if self.noise_from != "each":
            reference = self.noise_from if isinstance(self.noise_from, Path) else None
            self._sharing = Sharing(
                self.recipe, sources, reference, self.workers, lambda: progress(0.0)
            )
        for index, source in enumerate(sources):
            progress(index / len(sources))
            if not source.series and (first := self.used.get(source.path.resolve())):
                yield Outcome(
                    source, listing.name_of(source.path), "skipped", f"it is part of {first}"
                )
                continue
            for outcome in self._scenes(
                listing, source, partial_progress(progress, index, len(sources))
            ):
                self.outcomes.append(outcome)
                yield outcome
        progress(1.0)

    def finish(self, listing: Listing) -> list[str]:
        """Write the report, if one is wanted. Returns lines on the run as a whole."""
        page = self.folder / report.PAGE
        own = page.resolve(), page.with_name(report.TABLE).resolve()
        left_out = listing.unused({*self.used, *own})
        lines = [f"left out: {path} ({reason})" for path, reason in left_out.items()]
        if self._sharing:
            groups: dict[str, list[str]] = {}
            for outcome in filter(lambda each: each.target, self.outcomes):
                groups.setdefault(outcome.kind, []).append(outcome.name)
            if len(groups) > 1:
                lines += [f"group ({kind}): {', '.join(names)}" for kind, names in groups.items()]
        if self.report:
            named = [f"{listing.name_of(path)} ({reason})" for path, reason in left_out.items()]
            treatment = self._sharing.in_words() if self._sharing else ""
            report.write(self.folder, self.outcomes, treatment, named)
            lines.append(f"report: {page}")
        elif page.exists() and any(each.status == "written" for each in self.outcomes):
            lines.append(f"note: {page} is from an earlier run, and was not updated")
        return lines

    def _scenes(self, listing: Listing, source: Source, progress: Progress) -> Iterator[Outcome]:
        name = listing.name_of(source.path)
        if source.series and source.stem != source.path.resolve().name:
            name += f", series {source.series.number}"
        try:
            scenes = list(scenes_of(source))
        except Exception as error:  # one file must not stop the others, whatever it does
            yield Outcome(source, name, "failed", _reason(error))
            return
        for index, scene in enumerate(scenes):
            read = *scene.picture.members, *scene.picture.sidecars
            self.used |= {path.resolve(): source.path for path in read}
            which = f"image {scene.number} of {len(scenes)}" * (len(scenes) > 1)
            blank = Outcome(
                source, f"{name}, {which}" if which else name, "failed", which, number=scene.number
            )
            try:
                yield self._one(
                    scene,
                    blank,
                    len(listing.sources) * len(scenes),
                    partial_progress(progress, index, len(scenes)),
                )
            except Cancelled:
                raise
            except Exception as error:
                yield replace(blank, detail=f"{which}: " * bool(which) + _reason(error))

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
            elif found.saved_as:
                found, suffix = FORMATS[found.saved_as], ""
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

    def _one(self, scene: Scene, blank: Outcome, images: int, progress: Progress) -> Outcome:
        """Filter one image, unless its result is up to date. The batch has about ``images``."""
        kind = kind_of(scene, self.recipe)
        record: Values = {"recipe": recipe.to_data(self.recipe), "source": scene.identity}
        record["shared"] = self._sharing and self._sharing.state(kind)
        # An ImageJ TIFF has the same suffix as a plain one, so only the record tells them apart.
        if self.format == "imagej":
            record["format"] = self.format
        target, earlier = self._target(scene, self._format(scene)[1])
        outcome, picture, result = replace(blank, target=target, kind=kind), scene.picture, None
        if all(earlier.get(key) == value for key, value in record.items()) and _is_complete(target):
            detail = ", ".join(filter(None, [blank.detail, "already done"]))
            resolved, account = recipe.from_data(earlier["resolved"]), Account.of_record(earlier)
            outcome = replace(
                outcome,
                status="skipped",
                detail=detail,
                account=account,
                resolved=resolved,
                version=str(earlier.get("version")),
            )
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            size = math.prod(picture.data.shape) * picture.data.dtype.itemsize
            limits.require_disk(target.parent, size / limits.BEST_COMPRESSION)
            picture = scene.loaded()
            outcome, result = self._filter(scene, picture, outcome, record, progress)
        for given, step in zip(self.recipe, outcome.resolved, strict=True):
            if (
                "psf" in given.params
            ):  # share one PSF: a measured one, copied for each file, would fill the memory
                step.params["psf"] = given.params["psf"]
        if self._sharing:
            outcome = replace(
                outcome, account=outcome.account.with_remarks(self._sharing.warnings(kind))
            )
        return (
            with_comparisons(outcome, picture, result, images, self.workers)
            if self.report
            else outcome
        )

    def _filter(
        self, scene: Scene, picture: Picture, outcome: Outcome, record: Values, progress: Progress
    ) -> tuple[Outcome, Picture | None]:
        """Filter and write. Also returns the result, if it is in memory and was saved unchanged."""
        # A lazy image is filtered while it is written.
        filtering = 0.0 if is_lazy(picture.data) else 0.9
        sharing, kind = self._sharing, outcome.kind
        run = apply_recipe(
            self.recipe,
            picture,
            lambda fraction: progress(filtering * fraction),
            self.workers,
            earlier=history_of_file(scene.record),
            shared=sharing.settings(kind, lambda: progress(0.0)) if sharing else None,
            on_cluster=self.on_cluster,
        )
        record = record | earlier_record(scene.record) | {"account": asdict(run.account)}
        record |= {"resolved": recipe.to_data(run.resolved), "version": __version__}
        found, suffix = self._format(scene)

        def writing(fraction: float) -> None:
            progress(filtering + (1 - filtering) * fraction)

        def write() -> tuple[Path, list[str]]:
            path, earlier = self._target(scene, suffix)
            return path, files.write(
                run.result, path, record, writing, self.workers, found, bool(earlier)
            )

        try:
            target, remarks = write()
        except FileExistsError:  # another run took the name in the meantime
            target, remarks = write()
        account = run.account.with_remarks(remarks)
        outcome = replace(
            outcome, status="written", target=target, account=account, resolved=run.resolved
        )
        return outcome, None if remarks or is_lazy(run.result.data) else run.result
