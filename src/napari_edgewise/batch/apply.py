"""Applying the steps of a recipe to one image, and giving an account of it."""

import re
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np

from ..engine.layout import as_image, is_lazy
from ..engine.lazy import as_dask
from ..engine.threads import Progress, partial_progress
from ..files import Picture
from ..files.arrays import Array
from ..filters import find
from ..noise.estimate import Measurement
from ..noise.model import changed, from_data, to_data
from ..noise.pooling import mean_level, noise_ratio
from ..plan.declare import THRESHOLDS, Filter, Values
from ..plan.plan import Plan
from ..plan.resolve import resolve
from ..plan.review import REVIEWED_MAPS, reviewed
from .account import Account, ChannelAccount
from .checks import below_black, misfit_warnings
from .history import History, measures_noise
from .keywords import axes_in_words, keywords_for
from .measuring import Samples, measure_channels
from .recipe import Recipe
from .series import series_warnings

# These settings describe one file and not its treatment, so they are never shared: where its
# defects are, its background and range, its optics, and how many frames it has.
OF_ONE_FILE = frozenset(
    ("padding", "patterns", "defects", "background", "ground", "border", "value_range", "psf",
     "stack_axis", "frames", "frame_noise")
)  # fmt: skip


def shares_noise(spec: type[Filter]) -> bool:
    """Whether files can share its noise model. A series filter measures each file's own."""
    return "series_axis" not in spec.options


@dataclass(frozen=True)
class Run:
    """The filtered image, the recipe with every automatic setting filled in, and what happened."""

    result: Picture
    resolved: Recipe
    account: Account


def apply_recipe(
    steps: Recipe,
    picture: Picture,
    progress: Progress,
    workers: int | None = None,
    *,
    earlier: History | None = None,
    shared: Recipe | None = None,
    on_cluster: bool = False,
) -> Run:
    """Filter an image with each step in turn.

    ``earlier`` is the history of an image that is itself one of our results. ``shared`` is the
    recipe as it was resolved for a whole group of files, whose settings this image then takes.
    """
    resolved: Recipe = []
    original, before = as_image(picture.data), list(earlier.steps if earlier else ())
    picture = replace(picture, source_type=picture.data.dtype, keep_type=True)
    summaries, warnings, notes = [], list[str](), list(picture.remarks)
    channels: list[ChannelAccount] = []
    for index, step in enumerate(steps):
        spec, image = find(step.filter), as_image(picture.data)
        asked, remarks = keywords_for(step, picture)
        measure_original = partial(measure_channels, original, asked, {}, workers)
        history = History.of([*before, *resolved], None if before else measure_original)
        filtering = _Filtering(
            spec, image, workers, partial_progress(progress, index, len(steps)), {}
        )
        keywords = history.informed(spec, asked, image.shape)
        if shared:
            keywords = filtering.with_shared(keywords, shared[index].params)
        plan, data = filtering.run(history.explained(filtering.plan(keywords), asked), on_cluster)
        whose = (
            "given" if asked.get("noise") else "shared" if shared and shares_noise(spec) else None
        )
        if index == 0:
            plan, channels = filtering.with_own_noise(plan, None if before else whose)
        channels = [
            replace(known, defects=[*known.defects, *found])
            for known, found in zip(channels, _defects(plan), strict=False)
        ]
        done = (
            re.sub("^Found", f"Used the {whose} model of", plan.summary) if whose else plan.summary
        )
        summaries.append(f"{spec.title}, {axes_in_words(picture, plan.layout)}. {done}")
        warnings += [*series_warnings(picture.series, plan), *plan.all_warnings]
        notes += remarks
        if picture.rgb and not spec.result and not is_lazy(data):
            warnings += below_black(image, np.asarray(data))
        keep_type = picture.keep_type and bool(step.params.get("preserve_dtype"))
        picture = replace(picture, data=data, keep_type=keep_type, levels=())
        picture = picture.as_map() if spec.result else picture
        resolved.append(replace(step, params=plan.params))
    account = Account(" Then ".join(summaries), [*dict.fromkeys(warnings)], [], channels)
    return Run(picture, resolved, account.with_remarks([*dict.fromkeys(notes)]))


@dataclass(frozen=True)
class _Filtering:
    """One filter on one image. ``samples`` remembers what was measured on it."""

    spec: type[Filter]
    image: Array
    workers: int | None
    progress: Progress
    samples: Samples

    def plan(self, keywords: Values) -> Plan:
        maps = [name for name in self.spec.maps if name in REVIEWED_MAPS]
        return resolve(
            self.spec, self.image, keywords, maps,
            workers=self.workers, progress=self.progress, samples=self.samples,
        )  # fmt: skip

    def measure(self, keywords: Values) -> list[Measurement]:
        return measure_channels(self.image, keywords, self.samples, self.workers)

    def with_shared(self, keywords: Values, shared: Values) -> Values:
        """The keywords, with the group's value for each setting that they leave automatic."""
        common = {
            name: shared[name]
            for name in self.spec.parameters.keys() - OF_ONE_FILE
            if keywords.get(name) is None
        }
        if not shares_noise(self.spec):
            common.pop("noise", None)
        elif measures_noise(self.spec, keywords) and common["noise"]:
            common["noise"] = self._with_own_variation(common["noise"], keywords | common)
        # A filter that is given its threshold does not look for defects. So plan once without the
        # shared threshold, and keep the defects and other per-file settings that this finds.
        guides = {k: v for k, v in common.items() if k not in (*THRESHOLDS, "settings")}
        found = self.plan(keywords | guides).params
        return keywords | common | {name: found[name] for name in found.keys() & OF_ONE_FILE}

    def _with_own_variation(self, noise: Values | list[Values], keywords: Values) -> object:
        """If the group's noise varies by place or plane, as in CT, each file has its own map."""
        if not any(
            each.get("variation") for each in (noise if isinstance(noise, list) else [noise])
        ):
            return noise
        measured = self.measure(keywords)
        models = noise if isinstance(noise, list) else [noise] * len(measured)
        return [
            to_data(changed(from_data(model), variation=own.model.variation))
            if model.get("variation")
            else model
            for model, own in zip(models, measured, strict=True)
        ]

    def run(self, plan: Plan, on_cluster: bool) -> tuple[Plan, Array]:
        """Filter the image. Returns the plan, with the findings of `reviewed`, and the result."""
        if on_cluster and not is_lazy(self.image):
            # Only the filtering goes to the cluster, so the settings are those of a local run.
            (outputs,) = dask.compute(plan.apply(as_dask(self.image), self.workers))
        else:
            outputs = plan.apply(self.image, self.workers, self.progress)
        if any(each.noise for each in plan.channels):
            # The review skips samples that were never read, as when all settings were given.
            self.measure(plan.params)
        return reviewed(plan, self.image, outputs, self.samples, plan.layout.whole), outputs[
            "image"
        ]

    def with_own_noise(self, plan: Plan, whose: str | None) -> tuple[Plan, list[ChannelAccount]]:
        """Measure each channel's noise, and warn if a given or shared model does not fit it."""
        if not any(each.noise for each in plan.channels):
            return plan, [ChannelAccount() for _ in plan.channels]
        findings, accounts = [], []
        # These differ if colours were decorrelated. The account reports red, green and blue.
        as_filtered, as_stored = self.measure(plan.params), self.measure(plan.options)
        for settings, found, own, stored in zip(
            plan.channels, plan.findings, as_filtered, as_stored, strict=False
        ):
            used, ratio = settings.noise, None
            if used and whose:
                ratio = noise_ratio(own, used)
                found = replace(
                    found, warnings=(*misfit_warnings(own, used, whose), *found.warnings)
                )
            findings.append(found)
            accounts.append(ChannelAccount(stored.model.sigma, mean_level(stored), ratio))
        return replace(plan, findings=findings), accounts


def _defects(plan: Plan) -> list[list[str]]:
    """What was corrected in each channel."""
    counts = [each.replaced for each in plan.findings]
    words = [None if n is None else f"{n:,} hot pixel{'s' * (n != 1)}" for n in counts]
    return [
        [text for text in settings.corrections(count, 1) if "frames" not in text]
        if settings.strength
        else []
        for settings, count in zip(plan.channels, words, strict=True)
    ]
