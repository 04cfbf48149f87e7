"""The base of the tabs that plot something about a clicked point."""

from collections.abc import Iterator, Sequence
from functools import partial

from napari.layers import Image
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QRectF
from qtpy.QtGui import QPainter

from ..canvas import screen
from ..dock.plot import Plot
from ..dock.tasks import Task
from .base import Choices, is_click

# The marker's least half-width, in screen pixels.
_MARKER = 5


def pixel_at(point: Sequence[float], layer: Image, free_axis: int | None = None) -> list[int]:
    """The pixel index of a point in world coordinates, with 0 along ``free_axis``."""
    pixel = [round(float(at)) * (a != free_axis) for a, at in enumerate(layer.world_to_data(point))]
    if not all(0 <= at < length for at, length in zip(pixel, layer.data.shape, strict=False)):
        raise ValueError(f"That point lies outside {layer.name}.")
    return pixel


class PointTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer, self.plot = panel, panel.viewer, Plot(panel.viewer)
        self._point: Sequence[float] | None = None
        self._is_listening = False
        for control in panel.before, panel.after, panel.axes_box:
            control.changed.connect(self.update)

    def prepare(self, point: Sequence[float], layers: list[Image]) -> Task:
        raise NotImplementedError

    def marker_radius(self) -> int:
        return 0

    def listen(self, is_shown: bool) -> None:
        """Clicks pick a point only while the tab can be seen."""
        if is_shown != self._is_listening:
            self._is_listening, callbacks = is_shown, self._viewer.mouse_drag_callbacks
            (callbacks.append if is_shown else callbacks.remove)(self._click)
            self._panel.screen.mark(type(self).__name__, self._paint if is_shown else None)
            self.pick(None)

    def _click(self, viewer: Viewer, event: Event) -> Iterator[None]:
        point = tuple(event.position)
        is_drawing = getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom"
        if (yield from is_click(event)) and not is_drawing:
            if viewer.dims.ndisplay == 3:
                self._panel.refuse("Switch the viewer to 2-D first.")
            else:
                self.pick(point)

    def pick(self, point: Sequence[float] | None) -> None:
        self._point = point
        self.update()

    def _layers(self) -> list[Image]:
        before, after = self._panel.before.value, self._panel.after.value
        pair = [before] if before == after else [before, after]
        return [each for each in pair if isinstance(each, Image) and each in self._viewer.layers]

    def update(self) -> None:
        if self._panel.is_deleted():
            return
        self.plot.clear()  # or the old plot would pass for the new point's
        self._panel.screen.repaint_soon()
        if self._point is not None and len(self._point) == self._viewer.dims.ndim:
            self._panel.stop()
            if layers := self._layers():
                self._panel.launch(partial(self.prepare, self._point, layers), layers, "Reading...")

    def _paint(self, painter: QPainter) -> None:
        canvas, layers, dims = self._panel.screen, self._layers(), self._viewer.dims
        if self._point is None or not layers or (dims.ndisplay, dims.ndim) != (2, len(self._point)):
            return
        pixel = abs(layers[0].scale[-1]) * self._viewer.scene.camera.zoom
        half = max((self.marker_radius() + 0.5) * pixel, _MARKER)
        for tile, _ in canvas.tiles():
            centre = canvas.point(self._point, tile)
            box = QRectF(centre.x() - half, centre.y() - half, 2 * half, 2 * half)
            corners = [box.topLeft(), box.topRight(), box.bottomRight(), box.bottomLeft()]
            painter.setClipRect(tile)
            screen.line(painter, [*corners, corners[0]], "orange")
