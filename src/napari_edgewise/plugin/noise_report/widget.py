"""The Noise report widget."""

from functools import partial

from magicgui.widgets import PushButton
from napari.layers import Image
from napari.viewer import Viewer

from ...batch.recipe import Step
from ...engine.layout import Layout, as_image
from ...engine.threads import Progress, partial_progress
from ..canvas import axes
from ..canvas.measurements import measurements_of, sample_in
from ..dock.axes_box import AxesBox
from ..dock.opener import open_widget
from ..dock.panel import Panel, chooser, group
from ..dock.plot import Plot
from ..dock.tasks import Task
from . import findings, plots
from .findings import Finding


class NoiseReport(Panel):
    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.plot, self._advice = Plot(self.viewer), ("denoise", None)
        self.append(group("main", [self.image_chooser()], labels=True))
        self.axes_box = AxesBox(self.viewer)
        self.append(self.axes_box.widget)
        self.append(self.button("apply", "Measure the noise", self._measure))
        self.add_activity(self.apply)
        self.append(PushButton(name="open_filter", text="Open that filter", enabled=False))
        self._findings: list[Finding] = []
        self.append(
            chooser("subject", lambda _: plots.titles(self._findings), tooltip="What to draw.")
        )
        self.subject.changed.connect(self._draw)
        self.subject.visible = False
        self.native.layout().addWidget(self.plot.native, 1)
        self.native.setMinimumWidth(320)
        self.open_filter.changed.connect(self._open_filter)
        self.image.changed.connect(self.axes_box.follow)
        self.axes_box.follow(self.image.value)

    def _open_filter(self) -> None:
        open_widget(self.viewer, Step(self._advice[0]), self._advice[1])

    def _measure(self) -> None:
        self.launch(self._prepare, [self.image.value], "Measuring...")

    def _prepare(self) -> Task:
        if (source := self.image.value) is None:
            raise ValueError("Open an image first: there is no image layer to measure.")
        depth = axes.usual_depth(source, self.viewer)
        keywords, image = (
            axes.layout_keywords(source, self.viewer, depth),
            as_image(axes.levels_of(source)[0]),
        )
        layout = Layout.of(image.shape, *map(keywords.get, ("axes", "channel_axis", "spacing")))
        measurements = measurements_of(source, self.viewer)

        def work(progress: Progress) -> list[Finding]:
            count, found = layout.channels - keywords.get("keep_alpha", 0), []
            for channel in range(count):
                progress(channel / count)
                with measurements.lent(partial_progress(progress, channel, count)) as samples:
                    found.append(Finding.of(sample_in(samples, image, layout, channel)))
            return found

        return work, partial(self._show, source)

    def _show(self, source: Image, found: list[Finding]) -> None:
        name, self.status.value = findings.report(found)
        self._findings, self._advice = found, (name or "denoise", source)
        self.open_filter.enabled = name is not None
        self.subject.reset_choices()
        self.subject.visible = len(self.subject.choices) > 1
        self.subject.value = self.subject.choices[0]
        self._draw()

    def _draw(self) -> None:
        if self.subject.value:
            self.plot.show(partial(plots.draw, self.subject.value, self._findings))
