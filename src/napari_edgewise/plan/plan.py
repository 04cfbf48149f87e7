"""A resolved filter, and its run on an image or on a part of one."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..engine.job import Job, Output
from ..engine.layout import Array, Layout, Region, is_lazy
from ..engine.threads import Progress
from ..noise.model import describe
from .declare import Filter, Values
from .pipeline import in_opponent_colours, job_of

UNTOUCHED = "left the image as it is"
_DECORRELATED = "Colours were decorrelated: channel 0 is the brightness."


def _by_channel(texts: list[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    channels = {text: [str(i) for i, own in enumerate(texts) if own == text] for text in texts}
    return ", ".join(f"{text} (channel {', '.join(own)})" for text, own in channels.items())


@dataclass(frozen=True)
class Findings:
    """What was seen of one channel's run, in the ``whole`` image or a part of it."""

    channel: int
    replaced: int | None = None
    whole: bool = True
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Plan:
    """A filter with every setting resolved, so it gives the same pixels on any part of the image.

    ``channels`` holds the settings of each filtered channel, and ``options`` the shared keywords
    that a replay needs. ``warnings`` are known beforehand, and ``findings`` after a review.
    """

    layout: Layout
    channels: list[Filter]
    options: Values
    outputs: dict[str, Output]
    mask: Any = None
    warnings: list[str] = field(default_factory=list)
    findings: list[Findings] = field(default_factory=list)
    # Further sentences for the summary, such as on what an earlier filter did.
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.channels[0].name

    @property
    def params(self) -> Values:
        channels = [settings.values for settings in self.channels]
        first = channels[0]
        # The alpha channel's entry is never used, but keeps lists as long as the channel axis.
        channels += [first] * (self.layout.channels - len(channels))
        return {
            name: value if all(c[name] == value for c in channels) else [c[name] for c in channels]
            for name, value in first.items()
        } | self.options

    @property
    def summary(self) -> str:
        """What was found and done. What the channels share is said once."""
        channels = self.channels
        noises = [settings.noise for settings in channels if settings.noise]
        counts = [each.replaced for each in self.findings if each.replaced is not None]
        count = f"{sum(counts):,} hot pixel{'s' * (sum(counts) != 1)}" if counts else None
        if count and not all(each.whole for each in self.findings):
            count += " in this part"
        length = 1 if self.layout.time_axis is None else self.layout.shape[self.layout.time_axis]
        corrections = [
            s for each in channels if each.strength for s in each.corrections(count, length)
        ]
        actions = [each.action() if each.strength else UNTOUCHED for each in channels]
        steps = list(dict.fromkeys(corrections))
        if not steps or set(actions) != {UNTOUCHED}:
            steps.append(_by_channel(actions))
        text = ", then ".join(steps)
        text = f"found {describe(*noises)}; {text}" if noises else text
        own = channels[:1] if channels[0].decorrelates else channels
        padding = {each.unmeasured for each in own if not each.sees_padding} - {None}
        notes = [f"Padding of {' and '.join(f'{v:g}' for v in padding)} was left as it is."] * bool(
            padding
        )
        if channels[0].decorrelates:
            notes.append(_DECORRELATED)
        advice = dict.fromkeys(s for each in channels if each.strength for s in each.advice())
        return " ".join([f"{text[0].upper()}{text[1:]}.", *self.notes, *notes, *advice])

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The warnings known beforehand, then the review's, which name their channels."""
        texts = list(self.warnings)
        for text in dict.fromkeys(text for each in self.findings for text in each.warnings):
            own = [str(each.channel) for each in self.findings if text in each.warnings]
            is_general = len(own) == len(self.channels)
            texts.append(text if is_general else f"Channel {', '.join(own)}: {text}")
        return tuple(texts)

    def job(self) -> Job:
        job, first = job_of(self.channels, self.layout, self.outputs), self.channels[0]
        return in_opponent_colours(job, first) if first.decorrelates else job

    def apply(
        self, image: Array, workers: int | None = None, progress: Progress | None = None
    ) -> dict[str, Any]:
        """The image and the maps, lazy if the input is."""
        if is_lazy(image):
            from ..engine.lazy import run_lazily

            # The mask goes in chunks, not whole with every task.
            outputs = run_lazily(self.job(), replace(self, mask=None).job, image, self.mask)
        else:
            outputs = self.apply_part(image, self.layout.whole, workers, progress)
        if progress is not None:
            progress(1.0)
        return outputs

    def apply_part(
        self, image: Array, region: Region, workers: int | None, progress: Progress | None = None
    ) -> dict[str, Any]:
        return self.job().run_part(image, region, workers, progress, self.mask)
