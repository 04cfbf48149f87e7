"""Dividers, titles and legends, painted over the canvas so that they need no layers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from .qt_window import canvas_widget

_MARGIN, _PADDING = 6, 4
# The colours of text boxes and their text. They lie on the image, so they ignore the theme.
_PLATE, _INK = QColor(0, 0, 0, 170), QColor("white")


class Screen(QWidget):
    """A transparent widget over the canvas. ``overlay`` is the preview, wipe or grid on show."""

    def __init__(self, viewer: Viewer, canvas: QWidget) -> None:
        super().__init__(canvas)
        self._viewer, self._canvas = viewer, canvas
        self.marks: dict[str, Callable[[QPainter], None]] = {}
        self.overlay: Any = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.hide()
        canvas.installEventFilter(self)
        camera = viewer.scene.camera.events
        for event in camera.center, camera.zoom, camera.orientation, viewer.dims.events.order:
            event.connect(self.repaint_soon)
        viewer.layers.events.removing.connect(self._enter_context)

    def _enter_context(self) -> None:
        """Make the canvas's OpenGL context current before a layer is removed.

        napari frees the layer's shaders in whichever context is current. If that is Qt's own, the
        Mesa driver crashes at a later draw.
        """
        with suppress(RuntimeError, AttributeError):  # the canvas is deleted, or is a stand-in
            self._canvas.makeCurrent()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(watched.size())
        return False

    def repaint_soon(self) -> None:
        with suppress(RuntimeError):
            self.update()

    def mark(self, name: str, paint: Callable[[QPainter], None] | None) -> None:
        """Call ``paint`` at every repaint, under this name. ``None`` removes the mark."""
        self.marks.pop(name, None)
        self.marks |= {name: paint} if paint else {}
        with suppress(RuntimeError):
            self.resize(self._canvas.size())
            self.setVisible(bool(self.marks))
            self.update()

    def paintEvent(self, event: QEvent) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        try:
            for paint in self.marks.values():
                painter.save()
                paint(painter)
                painter.restore()
        finally:
            painter.end()

    def tiles(self) -> list[tuple[QRectF, list[Layer]]]:
        """Each cell of napari's grid with its layers, or the whole canvas as one."""
        grid, layers = self._viewer.canvas.grid, self._viewer.layers
        rows, columns = grid.actual_shape(layers)
        height, width = self._viewer.canvas.viewbox_size(layers)
        across = (self.width() - width) / max(columns - 1, 1)
        down = (self.height() - height) / max(rows - 1, 1)
        return [
            (QRectF(column * across, row * down, width, height), [layers[i] for i in indices])
            for (row, column), indices in grid.iter_viewboxes(layers)
            if indices
        ]

    def point(self, world: Sequence[float], tile: QRectF | None = None) -> QPointF:
        """Where a point of the world lies in a 2-D view. Its last axes are the viewer's."""
        camera, dims = self._viewer.scene.camera, self._viewer.dims
        whole = np.concatenate([dims.point[: -len(world)], world[-dims.ndim :]])
        down, right = (whole[list(dims.displayed[-2:])] - camera.center[-2:]) * camera.zoom
        vertical, horizontal = map(str, camera.orientation2d)
        shift = QPointF(right * (-1) ** (horizontal == "left"), down * (-1) ** (vertical == "up"))
        return (tile or QRectF(self.rect())).center() + shift

    def direction(self, layer: Layer, axis: int) -> np.ndarray:
        """The unit vector (right, up) along which a layer's axis runs, or 0 if it is not shown."""
        ends = np.zeros(layer.ndim), np.eye(layer.ndim)[axis]
        start, stop = (self.point(layer.data_to_world(end)) for end in ends)
        step = np.array([stop.x() - start.x(), start.y() - stop.y()])
        length = float(np.hypot(*step))
        return step / length if length and self._viewer.dims.ndisplay == 2 else np.zeros(2)

    def turn(self, layer: Layer, down: int, across: int) -> np.ndarray:
        """The matrix from (right, up) in the array's plane of these axes to the same on screen."""
        matrix = np.transpose([self.direction(layer, across), -self.direction(layer, down)])
        return matrix if np.linalg.det(matrix) else np.eye(2)


def screen_of(viewer: Viewer) -> Screen:
    canvas = canvas_widget(viewer)
    if (screen := canvas.findChild(Screen)) is not None:
        return screen
    screen = Screen(viewer, canvas)
    vars(canvas)["_edgewise_screen"] = screen  # Qt alone would not keep its Python half alive
    return screen


def line(painter: QPainter, points: Sequence[QPointF], colour: str = "white") -> None:
    """Draw a line with a dark outline, so that it shows on any image."""
    for ink, width in (_PLATE, 4), (QColor(colour), 2):
        painter.setPen(QPen(ink, width))
        painter.drawPolyline(QPolygonF(points))


def plate(
    painter: QPainter,
    room: QRectF,
    text: str,
    right: bool = False,
    bottom: bool = False,
    margin: int = _MARGIN,
) -> QRectF:
    """A text box in a corner of ``room``. Lines that are too long are elided."""
    metrics, room = painter.fontMetrics(), room.adjusted(margin, margin, -margin, -margin)
    widest = max(int(room.width()) - 2 * _PADDING, 0)
    lines = [
        metrics.elidedText(row, Qt.TextElideMode.ElideMiddle, widest) for row in text.split("\n")
    ]
    width = max(map(metrics.horizontalAdvance, lines)) + 2 * _PADDING
    height = metrics.lineSpacing() * len(lines) + _PADDING
    left = room.right() - width if right else room.left()
    box = QRectF(left, room.bottom() - height if bottom else room.top(), width, height)
    if any(lines):
        painter.fillRect(box, _PLATE)
        painter.setPen(_INK)
        painter.drawText(
            box.translated(_PADDING, 0), Qt.AlignmentFlag.AlignVCenter, "\n".join(lines)
        )
    return box


def centred_plate(painter: QPainter, x: float, y: float, text: str) -> None:
    metrics = painter.fontMetrics()
    width = metrics.horizontalAdvance(text) + 2 * _PADDING
    top = y - (metrics.lineSpacing() + _PADDING) / 2
    plate(painter, QRectF(x - width / 2, top, width + _PADDING, 0), text, margin=0)
