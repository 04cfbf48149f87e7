"""When a map is made visible, it moves above the results, hides other maps and gets a legend."""

import re
import textwrap
from collections.abc import Hashable
from functools import partial

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QPointF, QRectF
from qtpy.QtGui import QColor, QPainter, QPen

from .record import record_of
from .screen import Screen, centred_plate, plate, screen_of

_SWATCH, _WHEEL_RADIUS = 16, 30


def _is_map(layer: Layer) -> bool:
    return "legend" in record_of(layer)


def watch(layer: Layer, viewer: Viewer) -> None:
    """Show a map's legend whenever it is visible. Its record must have a ``legend``."""
    if isinstance(layer, Image) and not layer.rgb:
        layer.colorbar.visible = True
    layer.events.visible.connect(partial(_on_switched, viewer))
    _show_legend(viewer)


def hide_all(viewer: Viewer, but: Hashable = None) -> None:
    for layer in viewer.layers:
        if _is_map(layer) and layer.visible and layer.unique_id != but:
            layer.visible = False


def _on_switched(viewer: Viewer, event: Event) -> None:
    layer, stack = event.source, viewer.layers
    if layer.visible and layer in stack and not viewer.canvas.grid.enabled:
        hide_all(viewer, but=layer.unique_id)
        covering = [
            index
            for index, other in enumerate(stack)
            if isinstance(other, Image)
            and other.visible
            and record_of(other).get("role") != "preview"
        ]
        if covering and covering[-1] > stack.index(layer):
            stack.move(stack.index(layer), covering[-1] + 1)
        for other in list(stack)[: stack.index(layer)]:
            if record_of(other).get("role") == "edges" and other.visible:
                stack.move(stack.index(other), stack.index(layer) + 1)
    _show_legend(viewer)


def _show_legend(viewer: Viewer) -> None:
    is_shown = any(_is_map(layer) and layer.visible for layer in viewer.layers)
    screen_of(viewer).mark("legend", partial(_paint_legend, viewer) if is_shown else None)


def _paint_legend(viewer: Viewer, painter: QPainter) -> None:
    screen = screen_of(viewer)
    shown = [
        layer for layer in viewer.layers if layer.visible and isinstance(layer, Image | Labels)
    ]
    maps = [layer for layer in shown if _is_map(layer)]
    if not maps or viewer.canvas.grid.enabled or screen.overlay is not None:
        return
    if any(isinstance(layer, Image) for layer in shown[shown.index(maps[-1]) + 1 :]):
        return
    layer, room = maps[-1], QRectF(screen.rect())
    text = record_of(layer)["legend"]
    letters = max(screen.width() // painter.fontMetrics().horizontalAdvance("n") - 4, 20)
    room.setBottom(plate(painter, room, textwrap.fill(text, letters), bottom=True).top())
    if record_of(layer).get("role") == "fibres":
        _paint_colour_wheel(painter, screen, layer)
    classes = sorted({int(digit) for digit in re.findall(r"\b[1-9]\b", text)})
    for number in classes if isinstance(layer, Labels) else ():
        box = plate(painter, room, str(number), bottom=True)
        swatch = QRectF(box.right(), box.top(), _SWATCH, box.height())
        painter.fillRect(swatch, QColor.fromRgbF(*map(float, layer.get_color(number)[:3])))
        room.setLeft(swatch.right())


def _paint_colour_wheel(painter: QPainter, screen: Screen, layer: Image) -> None:
    """Each spoke has the hue of a fibre that runs along it on screen."""
    turn = screen.turn(layer, *record_of(layer)["params"]["axes"][-2:])
    centre = QPointF(screen.width() - 2.2 * _WHEEL_RADIUS, 2 * _WHEEL_RADIUS)
    for degrees in range(360):
        right, up = turn @ [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
        spoke = QPointF(right, -up) * _WHEEL_RADIUS
        painter.setPen(QPen(QColor.fromHsvF(degrees % 180 / 180, 1, 1), 1.5))
        painter.drawLine(centre + spoke * 0.4, centre + spoke)
    centred_plate(painter, centre.x() + 1.6 * _WHEEL_RADIUS, centre.y(), "0°")
    centred_plate(painter, centre.x(), centre.y() - 1.5 * _WHEEL_RADIUS, "90°")
