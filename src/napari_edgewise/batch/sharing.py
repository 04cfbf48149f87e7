"""One noise model and one set of settings for the files of an experiment.

Files that can share a model form a group. The noise is fitted on a few of its files, and the recipe
is resolved with that noise on a typical one of those. Every file then takes these settings.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from .. import __version__
from ..engine.layout import as_image
from ..engine.lazy import as_dask
from ..engine.mosaic import spread
from ..engine.threads import Cancelled
from ..files import Picture
from ..filters import find
from ..noise.estimate import Measurement
from ..noise.model import to_data
from ..noise.pooling import fits, mean_level, noise_ratio, pooled_model
from ..plan.resolve import resolve
from .apply import apply_recipe, shares_noise
from .history import history_of_file, measures_noise
from .keywords import keywords_for
from .measuring import measure_channels
from .recipe import Recipe, Step
from .scenes import Scene, scenes_of
from .sources import Source, digest

# Called between slow steps. It raises to cancel.
Poll = Callable[[], object]

# The noise is fitted on at most this many images of a group, spread evenly over their names.
_SAMPLED_IMAGES = 24


def kind_of(scene: Scene, steps: Recipe) -> str:
    """What images must have in common to share a model, in words."""
    picture, every = scene.picture, [keywords_for(step, scene.picture)[0] for step in steps]
    axis = every[0].get("channel_axis")
    count = 1 if axis is None else picture.data.shape[axis]
    names = [picture.channel(index).name or "unnamed" for index in range(count)]
    channels = f"{count} channel{'s' * (count != 1)}"
    channels += f" ({', '.join(names)})" * (set(names) != {"unnamed"})
    parts = [picture.data.dtype.name + f" in {picture.value_unit}" * bool(picture.value_unit)]
    parts.append(("RGBA" if picture.alpha else "RGB") if picture.rgb else channels)
    parts.append("volumes" if any(len(each["axes"]) == 3 for each in every) else "planes")
    # A described blur is completed from each file's optics and pixel size.
    blurs = [
        each["psf"]
        for each, step in zip(every, steps, strict=True)
        if each.get("psf") != step.params.get("psf")
    ]
    parts += [f"optics {digest(json.dumps(blurs).encode())[:4]}"] * bool(blurs)
    parts += ["already filtered"] * bool(history_of_file(scene.record).steps)
    return ", ".join(parts)


@dataclass(frozen=True, order=True)
class _Member:
    """Enough to find an image again, without keeping its file open."""

    path: Path
    number: int
    identity: str
    source: Source = field(compare=False)

    def open(self) -> Scene:
        return list(scenes_of(self.source))[self.number - 1]


class Sharing:
    """Sorts the images into groups by `kind_of`, reading only their headers.

    A group's settings come from the ``reference`` if that is of its kind, or else from its members.
    """

    def __init__(
        self,
        steps: Recipe,
        sources: Sequence[Source],
        reference: Path | None,
        workers: int | None,
        poll: Poll,
    ) -> None:
        self._steps, self._reference, self._workers = steps, reference, workers
        self._settings: dict[str, Recipe | ValueError] = {}
        self._members: dict[str, list[_Member]] = {}
        self._references: dict[str, list[_Member]] = {}
        seen: set[Path] = set()
        for source in sources:
            poll()
            if source.series or source.path.resolve() not in seen:  # an image may have many files
                with suppress(Exception):  # reported later, when the file is filtered
                    seen |= self._add(source, self._members)
        if reference is not None:
            self._add_reference(reference)
        self._states = {
            kind: digest(repr([__version__, *(m.identity for m in self._pool(kind))]).encode())
            for kind in self._members
        }

    def _add(self, source: Source, groups: dict[str, list[_Member]]) -> set[Path]:
        """Add the source's images to ``groups``, and return the files that they are read from."""
        scenes = list(scenes_of(source))
        for scene in scenes:
            member = _Member(
                source.path.resolve(), scene.number, json.dumps(scene.identity), source
            )
            with suppress(ValueError):  # this image does not suit the recipe
                kind = kind_of(scene, self._steps)
                groups.setdefault(kind, []).append(member)
        return {path.resolve() for scene in scenes for path in scene.picture.members}

    def _add_reference(self, path: Path) -> None:
        try:
            self._add(Source(path), self._references)
        except (ValueError, OSError) as error:
            raise ValueError(f"The reference {path.name} cannot be used. {error}") from None
        if self._members and not self._members.keys() & self._references.keys():
            own, others = ("; ".join(each) for each in (self._references, self._members))
            raise ValueError(f"The reference {path.name} ({own}) is unlike every input ({others}).")

    def _pool(self, kind: str) -> list[_Member]:
        return sorted(self._references.get(kind) or self._members[kind])

    def state(self, kind: str) -> str:
        """A hash of the release and the files behind the settings. A change forces a rerun."""
        if kind not in self._states:
            raise ValueError("It changed while the batch was running. Run again.")
        return self._states[kind]

    def settings(self, kind: str, poll: Poll) -> Recipe:
        """The group's resolved recipe. It is found on first use, so skipped files cost nothing."""
        if kind not in self._settings:
            pool = self._pool(kind)
            sampled = [pool[index] for index in spread(len(pool), _SAMPLED_IMAGES)]
            try:
                self._settings[kind] = _resolved_on(sampled, self._steps, self._workers, poll)
            except ValueError as error:
                self._settings[kind] = error
        if isinstance(found := self._settings[kind], ValueError):
            raise found
        return found

    def warnings(self, kind: str) -> list[str]:
        """A warning if images of this kind could not share the settings of the others."""
        if self._reference is not None and kind not in self._references:
            return [f"It is unlike the reference ({kind}), so it has its own group's settings."]
        if self._reference is None and len(self._members) > 1 == len(self._members[kind]):
            return [f"No other image is of its kind ({kind}), so it has settings of its own."]
        return []

    def in_words(self) -> str:
        """A sentence for the report and its methods paragraph."""
        origin = "a reference image" if self._reference else "a sample of the images"
        if self._reference and self._members.keys() - self._references.keys():
            origin += " (for images of another kind, to a sample of those)"
        scope = "all images" + " of the same data type and channels" * (len(self._members) > 1)
        spec, params = find(self._steps[0].filter), self._steps[0].params
        if not (measures_noise(spec, params) and shares_noise(spec)):
            return f"The same settings were used for {scope}."
        return (
            f"One noise model for each channel was fitted to {origin}, and the same settings were "
            f"used for {scope}."
        )


def _with_colours(step: Step, picture: Picture, workers: int | None) -> Step:
    """Fix the step's ``colours`` setting, since it decides which channels the models describe."""
    spec, keywords = find(step.filter), keywords_for(step, picture)[0]
    if "colours" not in spec.parameters or "channel_axis" not in keywords:
        return step
    found = resolve(spec, as_image(picture.data), keywords, workers=workers).params["colours"]
    return replace(step, params=step.params | {"colours": found})


def _resolved_on(
    members: Sequence[_Member], steps: Recipe, workers: int | None, poll: Poll
) -> Recipe:
    first, problem = steps[0], ""
    measured: dict[_Member, list[Measurement]] = {}
    for member in members:
        poll()
        try:
            picture = member.open().loaded()
            if not measured:
                first = _with_colours(first, picture, workers)
            keywords = keywords_for(first, picture)[0]
            measured[member] = measure_channels(as_image(picture.data), keywords, {}, workers)
        except Exception as error:  # reported later, when the file is filtered
            problem = str(error)
    models = [pooled_model(channel) for channel in zip(*measured.values(), strict=True)]

    def misfits(member: _Member) -> int:
        return sum(
            not fits(noise_ratio(*pair)) for pair in zip(measured[member], models, strict=True)
        )

    by_level = sorted(measured, key=lambda m: sum(mean_level(each) or 0 for each in measured[m]))
    distance = {member: abs(place - len(by_level) // 2) for place, member in enumerate(by_level)}
    for typical in sorted(measured, key=lambda member: (misfits(member), distance[member])):
        try:
            scene, spec, given = typical.open(), find(first.filter), first
            picture, earlier = scene.loaded(), history_of_file(scene.record)
            keywords = earlier.informed(spec, keywords_for(first, picture)[0], picture.data.shape)
            if measures_noise(spec, keywords):
                given = replace(first, params=first.params | {"noise": [*map(to_data, models)]})
            # Only the settings are wanted. A lazy image is filtered no further than they need.
            lazy = replace(picture, data=as_dask(picture.data))
            run = apply_recipe(
                [given, *steps[1:]], lazy, lambda _: poll(), workers, earlier=earlier
            )
            return run.resolved
        except Cancelled:
            raise
        except Exception as error:  # the next most typical file may do
            problem = str(error)
    raise ValueError(f"No shared settings could be found. {problem}")
