"""Layers side by side, and the way back to the user's own view."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from napari.layers import Image, Layer
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtGui import QColor, QPainter

from ..canvas.layers import add_quietly, discard
from ..canvas.record import record_of
from ..canvas.screen import plate, screen_of
from ..canvas.timers import single_shot

_LAYOUT_MS = 100
_GAP = 4


class SideBySide:
    """Shows layers in a grid. ``end`` is called to close it when a preview needs the canvas."""

    def __init__(self, viewer: Viewer, end: Callable[[], None]) -> None:
        self._viewer, self._screen, self.end = viewer, screen_of(viewer), end
        self.sources: list[Image] = []
        self._saved: list[tuple[object, str, object]] = []
        self._linked: list[Image] = []
        self._temporary: list[Image] = []
        self._view: tuple[Sequence[float], float] = (), 1.0
        self._settle = single_shot(None, self._frame)

    def change(self, owner: object, **values: object) -> None:
        """Set attributes, which get their old values back when the grid is left."""
        for name, value in values.items():
            self._saved.append((owner, name, getattr(owner, name)))
            setattr(owner, name, value)

    def enter(self, layers: list[Layer], temporary: bool = False) -> None:
        """``temporary`` layers are added now and removed on leaving."""
        self.leave()
        if self._screen.overlay is not None:
            self._screen.overlay.end()
        self._screen.overlay = self
        viewer, camera = self._viewer, self._viewer.scene.camera
        centre, zoom = camera.center, camera.zoom
        self.change(camera, center=centre, zoom=zoom, angles=camera.angles)
        if temporary:
            self._temporary = layers = [add_quietly(viewer, layer) for layer in layers]
        columns = math.ceil(math.sqrt(len(layers)))
        for layer in viewer.layers:
            self.change(layer, visible=layer in layers and layer.visible)
        # In the grid, switching a map on no longer hides the others.
        self.change(viewer.canvas.grid, stride=1, shape=(-1, columns), spacing=_GAP, enabled=True)
        for layer in layers:
            self.change(layer, visible=True)
        self._linked = [
            layer
            for layer in layers
            if isinstance(layer, Image) and "legend" not in record_of(layer)
        ]
        for layer in self._linked:
            self.change(layer, contrast_limits_range=layer.contrast_limits_range)
            self.change(layer, contrast_limits=self._linked[0].contrast_limits)
            layer.events.contrast_limits.connect(self._share_contrast)
        self._screen.mark("titles", self._paint_titles)
        # napari lays the cells out at its next draw, and that moves the camera.
        self._view = centre, zoom / max(columns, math.ceil(len(layers) / columns))
        if temporary:  # they fill their tiles, under the captions
            low, high = layers[0].extent.world[
                :, np.subtract(viewer.dims.displayed, viewer.dims.ndim)
            ]
            step = layers[0].extent.step[np.subtract(viewer.dims.displayed, viewer.dims.ndim)]
            zoom = float(np.min(self.room_for(len(layers)) / (high - low + step)))
            upwards = 1 if str(camera.orientation2d[0]) == "up" else -1
            y, x = (low + high) / 2
            self._view = (0, y + upwards * self._caption_height() / 2 / zoom, x), zoom
        self._settle.start(_LAYOUT_MS)

    def _caption_height(self) -> int:
        return 2 * self._screen.fontMetrics().lineSpacing() + _GAP

    def room_for(self, count: int) -> tuple[float, float]:
        """The height and width, in screen pixels, left for each of ``count`` captioned images."""
        columns = math.ceil(math.sqrt(count))
        height = self._screen.height() / math.ceil(count / columns) - self._caption_height()
        return max(height - _GAP, 1), max(self._screen.width() / columns - _GAP, 1)

    @property
    def is_on(self) -> bool:
        return self._screen.overlay is self

    def _paint_titles(self, painter: QPainter) -> None:
        for tile, layers in self._screen.tiles():
            if caption := record_of(layers[-1]).get("caption"):
                tile.setHeight(self._caption_height())
                painter.fillRect(tile, QColor("black"))
                plate(painter, tile, caption, margin=0)
            else:
                plate(painter, tile, layers[-1].name)

    def _frame(self) -> None:
        self._screen.parent().repaint()  # on a busy machine, that draw may still be waiting
        camera = self._viewer.scene.camera
        camera.center, camera.zoom = self._view

    def _share_contrast(self, event: Event) -> None:
        limits = list(event.source.contrast_limits)
        for layer in self._linked:
            if list(layer.contrast_limits) != limits:
                layer.contrast_limits = limits

    def leave(self) -> None:
        if not self.is_on:
            return
        self._screen.overlay = None
        self._screen.mark("titles", None)
        self._settle.stop()
        for layer in self._linked:
            layer.events.contrast_limits.disconnect(self._share_contrast)
        saved, temporary = self._saved, self._temporary
        self._saved, self._linked, self._temporary = [], [], []
        if temporary:
            with self._viewer.layers.batched_update():  # or napari lays the grid out after each
                for layer in temporary:
                    discard(self._viewer, layer)
        # In reverse, so the camera comes last: leaving the grid moves it.
        for owner, name, value in reversed(saved):
            setattr(owner, name, value)
