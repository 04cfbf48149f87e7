"""A resolved filter, and its run on an image or on a part of one."""

from dataclasses import dataclass, replace
from typing import Any

from ..engine.geometry import Geometry
from ..engine.job import Job, Output
from ..engine.layout import Layout, Region, is_lazy
from ..engine.threads import Progress
from ..noise.model import describe
from .declare import Filter, Values


@dataclass(frozen=True)
class Plan:
    """Nothing is left to measure, so it gives the same pixels on any part of the image.

    ``channels`` holds the settings of each filtered channel, and ``options`` the shared keywords
    that a replay needs.
    """

    layout: Layout
    channels: list[Filter]
    options: Values
    outputs: dict[str, Output]
    mask: Any = None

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
        def clause(settings: Filter) -> str:
            action = settings.action() if settings.strength else "left the image as it is"
            return f"found {describe(settings.noise)}; {action}" if settings.noise else action

        clauses = [clause(settings) for settings in self.channels]
        if len(set(clauses)) > 1:
            clauses = [". ".join(f"Channel {i}: {text}" for i, text in enumerate(clauses))]
        return f"{clauses[0][0].upper()}{clauses[0][1:]}."

    def job(self) -> Job:
        geometry = Geometry.of(self.layout)
        stages = [settings.full_stage(geometry, self.outputs) for settings in self.channels]
        stages += [None] * (self.layout.channels - len(stages))
        return Job(self.layout, stages, self.outputs, self.channels[0].finish)

    def apply(
        self, image: Any, workers: int | None = None, progress: Progress | None = None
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
        self, image: Any, region: Region, workers: int | None, progress: Progress | None = None
    ) -> dict[str, Any]:
        return self.job().run_part(image, region, workers, progress, self.mask)
