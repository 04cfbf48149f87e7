"""Layers side by side, and the way back to the user's own view."""

import math
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QTimer

from ..canvas.layers import add_quietly, discard

_LAYOUT_MS = 100


class SideBySide:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._saved: list[tuple[Any, str, Any]] = []
        self._linked: list[Any] = []
        self._borrowed: list[Any] = []
        self._view: Any = None
        self._settle = QTimer()
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._frame)

    def _change(self, owner: Any, **values: Any) -> None:
        for name, value in values.items():
            self._saved.append((owner, name, getattr(owner, name)))
            setattr(owner, name, value)

    def enter(self, layers: list[Any], temporary: bool = False) -> None:
        """``temporary`` layers are added now and removed on leaving."""
        self.leave()
        viewer, camera = self._viewer, self._viewer.scene.camera
        centre, zoom = camera.center, camera.zoom
        self._change(camera, center=centre, zoom=zoom, angles=camera.angles)
        if temporary:
            self._borrowed = layers = [add_quietly(viewer, layer) for layer in layers]
        for layer in viewer.layers:
            self._change(layer, visible=layer in layers)
        self._linked = [layer for layer in layers if isinstance(layer, Image)]
        for layer in self._linked:
            self._change(layer, contrast_limits_range=layer.contrast_limits_range)
            self._change(layer, contrast_limits=self._linked[0].contrast_limits)
            self._change(layer.name_overlay, visible=True)
            layer.events.contrast_limits.connect(self._share_contrast)
        columns = min(math.ceil(math.sqrt(len(layers))), 3)  # narrower cells would cut the names
        self._change(viewer.canvas.grid, stride=1, shape=(-1, columns), enabled=True)
        # napari lays the cells out at its next draw, and that moves the camera.
        self._view = centre, zoom / max(columns, math.ceil(len(layers) / columns))
        self._settle.start(_LAYOUT_MS)

    def _frame(self) -> None:
        camera = self._viewer.scene.camera
        camera.center, camera.zoom = self._view

    def _share_contrast(self, event: Any) -> None:
        limits = list(event.source.contrast_limits)
        for layer in self._linked:
            if list(layer.contrast_limits) != limits:
                layer.contrast_limits = limits

    def leave(self) -> None:
        self._settle.stop()
        for layer in self._linked:
            layer.events.contrast_limits.disconnect(self._share_contrast)
        saved, borrowed = self._saved, self._borrowed
        self._saved, self._linked, self._borrowed = [], [], []
        for layer in borrowed:
            discard(self._viewer, layer)
        # In reverse, so the camera comes last: leaving the grid moves it.
        for owner, name, value in reversed(saved):
            setattr(owner, name, value)
