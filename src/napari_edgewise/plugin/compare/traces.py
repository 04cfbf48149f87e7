"""The Time tab: the intensity at a clicked point through a movie, before and after."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from magicgui.widgets import SpinBox
from matplotlib.axes import Axes
from napari.layers import Image, Layer
from napari.types import ArrayLike
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QRectF
from qtpy.QtGui import QPainter

from ...engine.job import read
from ...engine.layout import Region, grow
from ...engine.threads import Progress, partial_progress
from ...files.picture import short_unit
from ..canvas import axes, screen
from ..canvas.meaning import meaning_of
from ..dock.panel import group, note
from ..dock.plot import Plot, legend
from ..dock.tasks import Task
from .base import Choices, frame_axis, is_click

# A lazy result computes each frame that is read. So few are read between two chances to cancel.
_FRAMES_AT_ONCE = 4
# The marker's least half-width, in screen pixels.
_MARKER = 5


@dataclass(frozen=True)
class Trace:
    """A small region of a layer through all its frames. Made on the GUI thread, and read on any."""

    name: str
    data: ArrayLike
    region: Region
    axis: int
    times: np.ndarray
    unit: str

    @classmethod
    def at(cls, point: Sequence[float], radius: int, layer: Layer, viewer: Viewer) -> "Trace":
        """``point`` is in the world."""
        meaning, data = meaning_of(layer, viewer), axes.levels_of(layer)[0]
        axis, plane = frame_axis(meaning, "A trace"), axes.plane_axes(layer, viewer)
        pixel = [round(float(at)) for at in layer.world_to_data(point)]
        pixel[axis], frames = 0, np.arange(data.shape[axis])
        if not all(0 <= at < length for at, length in zip(pixel, meaning.shape, strict=True)):
            raise ValueError(f"That point lies outside {layer.name}.")
        margins = [len(frames) if a == axis else radius * (a in plane) for a in range(layer.ndim)]
        region = grow(tuple(slice(at, at + 1) for at in pixel), margins, meaning.shape)
        region += (slice(0, 3),) * bool(layer.rgb)
        if layer.units[axis].dimensionality != {"[time]": 1}:
            return cls(layer.name, data, region, axis, frames, "")
        times = layer.translate[axis] + layer.scale[axis] * frames
        return cls(layer.name, data, region, axis, times, short_unit(str(layer.units[axis])))

    def values(self, progress: Progress) -> np.ndarray:
        """The region's mean in each frame, colours included. NaN where a pixel is missing."""
        count, means = len(self.times), []
        chunk = getattr(self.data, "chunksize", (1,) * self.data.ndim)[self.axis]
        step = chunk * -(-_FRAMES_AT_ONCE // chunk)  # whole chunks, so that none is computed twice
        for start in range(0, count, step):
            progress(start / count)
            region = list(self.region)
            region[self.axis] = slice(start, start + step)
            part = np.ma.filled(read(self.data, tuple(region)).astype(np.float64), np.nan)
            means += [frame.mean() for frame in np.moveaxis(part, self.axis, 0)]
        return np.array(means)


def draw(traces: list[Trace], values: list[np.ndarray], plot: Axes) -> None:
    units = {trace.unit for trace in traces}
    unit = units.pop() if len(units) == 1 else ""
    lines = [
        plot.plot(trace.times if unit else np.arange(len(each)), each, ".-", linewidth=1, ms=3)[0]
        for trace, each in zip(traces, values, strict=True)
    ]
    plot.set(xlabel=f"time ({unit})" if unit else "frame", ylabel="intensity")
    legend(plot, lines, [trace.name for trace in traces])


class TraceTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer, self.plot = panel, panel.viewer, Plot(panel.viewer)
        self._point: Sequence[float] | None = None
        self._is_listening = False
        self._radius = SpinBox(name="trace_radius", label="radius (px)", min=0, max=50)
        self._radius.tooltip = "Take the mean of a square that reaches this far from the point."
        about = note("about_trace", "Click a point of a movie to see it through time.")
        self.page = group("trace_page", [about, group("tracing", [self._radius], labels=True)])
        self.page.native.layout().addWidget(self.plot.native, 1)
        for control in self._radius, panel.before, panel.after, panel.axes_box:
            control.changed.connect(self._update)

    def listen(self, is_shown: bool) -> None:
        """Clicks pick a point only while the tab can be seen."""
        if is_shown != self._is_listening:
            self._is_listening, callbacks = is_shown, self._viewer.mouse_drag_callbacks
            (callbacks.append if is_shown else callbacks.remove)(self._click)
            self._panel.screen.mark("trace", self._paint if is_shown else None)
            self.pick(None)

    def _click(self, viewer: Viewer, event: Event) -> Iterator[None]:
        point = tuple(event.position)
        if (yield from is_click(event)):
            if viewer.dims.ndisplay == 3:
                self._panel.refuse("Switch the viewer to 2-D first.")
            else:
                self.pick(point)

    def pick(self, point: Sequence[float] | None) -> None:
        self._point = point
        self._update()

    def _layers(self) -> list[Image]:
        before, after = self._panel.before.value, self._panel.after.value
        pair = [before] if before == after else [before, after]
        return [
            layer for layer in pair if isinstance(layer, Image) and layer in self._viewer.layers
        ]

    def _update(self) -> None:
        if self._panel.is_deleted():
            return
        self.plot.clear()  # or an old trace would pass for the new point's
        self._panel.screen.repaint_soon()
        if self._point is not None and len(self._point) == self._viewer.dims.ndim:
            self._panel.launch(
                partial(self._prepare, self._point), self._layers(), "Reading the frames..."
            )

    def _prepare(self, point: Sequence[float]) -> Task:
        self._panel.stop()
        if not (layers := self._layers()):
            raise ValueError("Choose two images, as before and after.")
        traces = [Trace.at(point, self._radius.value, each, self._viewer) for each in layers]

        def work(progress: Progress) -> list[np.ndarray]:
            return [
                t.values(partial_progress(progress, n, len(traces))) for n, t in enumerate(traces)
            ]

        def show(values: list[np.ndarray]) -> None:
            self._panel.status.value = ""
            self.plot.show(partial(draw, traces, values))

        return work, show

    def _paint(self, painter: QPainter) -> None:
        canvas, layers, dims = self._panel.screen, self._layers(), self._viewer.dims
        if self._point is None or not layers or (dims.ndisplay, dims.ndim) != (2, len(self._point)):
            return
        pixel = abs(layers[0].scale[-1]) * self._viewer.scene.camera.zoom
        half = max((self._radius.value + 0.5) * pixel, _MARKER)
        for tile, _ in canvas.tiles():
            centre = canvas.point(self._point, tile)
            box = QRectF(centre.x() - half, centre.y() - half, 2 * half, 2 * half)
            corners = [box.topLeft(), box.topRight(), box.bottomRight(), box.bottomLeft()]
            painter.setClipRect(tile)
            screen.line(painter, [*corners, corners[0]], "orange")
