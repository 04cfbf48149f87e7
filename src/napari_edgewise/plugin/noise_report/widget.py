"""The Noise report widget."""

from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui.widgets import PushButton

from ...batch.recipe import Step
from ...engine.layout import Layout, as_image
from ...engine.survey import Survey
from ...engine.threads import Progress
from ...filters import find
from ...noise.estimate import Measurement, measure
from ...noise.model import describe, is_grainy
from ...plan.text import brief
from ..canvas import axes
from ..dock.axes_box import AxesBox
from ..dock.opener import open_widget
from ..dock.panel import Panel, group
from ..dock.plot import Plot


def _suited(found: Measurement) -> tuple[str, str]:
    if found.dense_impulses:
        return "rank_order", "it removes impulses and keeps thin lines"
    if found.model.kind == "multiplicative":
        return "kuan_restore", "it is made for speckle, and can undo a known blur"
    if is_grainy(found.model):
        return "denoise", "it allows for noise that comes in grains"
    return "collaborative_wiener", "it keeps the most detail; Adaptive Lee is quicker"


def _report(found: Measurement) -> str:
    model = found.model
    text = f"Found {describe(model)}."
    if model.gain:
        text += f" One photon is worth about {model.gain:.3g}."
    if found.dense_impulses:
        text += " There are many impulses."
    return f"{text} Correlation between neighbours, by axis: {brief(model.correlation)}."


def _draw(measurements: list[Measurement], plot: Any) -> None:
    for channel, found in enumerate(measurements):
        if (curve := found.curve) is None:
            continue
        colour, prefix = f"C{channel}", f"channel {channel}: " * (len(measurements) > 1)
        points = np.array([curve.levels, curve.variances, curve.variances * curve.errors])
        plot.errorbar(*points[:, curve.known], fmt=".", color=colour)
        levels = np.linspace(curve.levels.min(), curve.levels.max(), 100)
        plot.plot(
            levels, found.model.variance(levels), colour, label=f"{prefix}{found.model.kind} fit"
        )
    plot.set(xlabel="level", ylabel="variance of the noise", ylim=(0, None))
    if plot.lines:
        plot.legend()


class NoiseReport(Panel):
    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        self.plot, self._advice = Plot(self.viewer), ("denoise", None)
        self.append(group("main", [self.image_chooser()], labels=True))
        self.axes_box = AxesBox(self.viewer)
        self.append(self.axes_box.widget)
        self.append(PushButton(name="apply", text="Measure the noise"))
        self.add_activity(self.apply)
        self.append(PushButton(name="open_filter", text="Open that filter", enabled=False))
        self.native.layout().addWidget(self.plot.native, 1)
        self.native.setMinimumWidth(320)
        self.apply.changed.connect(self._measure)
        self.open_filter.changed.connect(self._open_filter)
        self.image.changed.connect(self.axes_box.follow)
        self.axes_box.follow(self.image.value)

    def _open_filter(self) -> None:
        open_widget(self.viewer, Step(self._advice[0]), self._advice[1])

    def _measure(self) -> None:
        self.launch(self._prepare, [self.image.value], "Measuring...")

    def _prepare(self) -> tuple[Any, Any]:
        if (source := self.image.value) is None:
            raise ValueError("Open an image first: there is no image layer to measure.")
        depth = axes.usual_depth(source, self.viewer)
        keywords, image = (
            axes.layout_keywords(source, self.viewer, depth),
            as_image(axes.levels_of(source)[0]),
        )
        layout = Layout.of(image.shape, *map(keywords.get, ("axes", "channel_axis", "spacing")))

        def work(progress: Progress) -> list[Measurement]:
            count, found = layout.channels - keywords.get("keep_alpha", 0), []
            for channel in range(count):
                progress(channel / count)
                found.append(measure(Survey(image, layout, channel)))
            return found

        return work, partial(self._show, source)

    def _show(self, source: Any, measurements: list[Measurement]) -> None:
        lines = [_report(found) for found in measurements]
        if len(lines) > 1:
            lines = [f"Channel {channel}: {line}" for channel, line in enumerate(lines)]
        noisiest = max(measurements, key=lambda found: (found.dense_impulses, found.model.sigma))
        name, reason = _suited(noisiest)
        self.open_filter.enabled = noisy = noisiest.dense_impulses > 0 or noisiest.model.sigma > 0
        lines.append(
            f"{find(name).title} suits this image: {reason}." if noisy else "It needs no filter."
        )
        self._advice, self.status.value = (name, source), "\n".join(lines)
        self.plot.show(partial(_draw, measurements))
