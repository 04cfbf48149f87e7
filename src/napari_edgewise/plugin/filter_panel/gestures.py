"""Comparing before and after on the canvas: the key to hold, and the divider to drag."""

from collections.abc import Iterator
from typing import Any

from qtpy.QtWidgets import QAbstractSpinBox, QApplication

from ..canvas import axes
from ..canvas.layers import record_of
from .form import ORIGINAL_KEY, FilterForm
from .preview import Preview

_GRIP_PIXELS = 8


def show_original(viewer: Any) -> Iterator[None]:
    """Hide Edgewise's layers while the key is held."""
    hidden = [layer for layer in viewer.layers if record_of(layer) and layer.visible]
    for layer in hidden:
        layer.visible = False
    yield
    for layer in hidden:
        layer.visible = True


def bind_original_key(viewer: Any) -> None:
    """Unless the user, or an earlier widget, has bound it."""
    if ORIGINAL_KEY not in map(str, viewer.keymap):
        viewer.bind_key(ORIGINAL_KEY, show_original)


def release_keyboard(widget: FilterForm, viewer: Any, event: Any) -> None:
    """Over the canvas, take the keyboard from a number box, which would swallow the key."""
    focused = QApplication.focusWidget()
    if isinstance(focused, QAbstractSpinBox) and widget.native.isAncestorOf(focused):
        widget.native.setFocus()


def drag_divider(widget: FilterForm, preview: Preview, viewer: Any, event: Any) -> Iterator[None]:
    shown, camera = preview.shown, viewer.scene.camera
    if shown is None or not widget.wipe.value or viewer.dims.ndisplay == 3:
        return
    source, across = shown.source, shown.view.axes[-1]
    span, factor = shown.view.region[across], axes.level_factors(source, shown.level)[across]

    def percent() -> float:
        pixel = (source.world_to_data(event.position)[across] + 0.5) / factor
        return 100 * (pixel - span.start) / (span.stop - span.start)

    on_screen = (span.stop - span.start) * factor * abs(source.scale[across]) * camera.zoom
    if abs(percent() - widget.wipe.value) / 100 * on_screen > _GRIP_PIXELS:
        return
    could_pan, camera.mouse_pan = camera.mouse_pan, False
    yield
    while event.type == "mouse_move":
        widget.wipe.value = min(max(round(percent()), 1), 100)
        yield
    camera.mouse_pan = could_pan
