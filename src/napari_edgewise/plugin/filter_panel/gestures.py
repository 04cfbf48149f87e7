"""Seeing the result alone after Apply, and the original while a key is held."""

from collections.abc import Iterator

from napari.layers import Image
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QAbstractSpinBox, QApplication

from ..canvas.record import original_of, record_of, source_of
from ..canvas.screen import screen_of
from .form import ORIGINAL_KEY, FilterForm

_MIXING = ("additive", "minimum", "multiplicative")


def hide_what_would_add(results: list[Image], viewer: Viewer) -> bool:
    """Hide the sources of results with additive blending, which would be summed on screen."""
    filtered = [layer for layer in viewer.layers if record_of(layer).get("role") == "filtered"]
    adding = [layer for layer in results if layer in filtered and layer.blending in _MIXING]
    starts = [original_of(layer, viewer) or source_of(layer, viewer) for layer in adding]
    for layer in viewer.layers:
        start = original_of(layer, viewer) or layer
        if layer not in results and start in starts:
            layer.visible = False
    viewer.layers.events.removed.connect(_uncover_source)
    return bool(adding)


def _uncover_source(event: Event) -> None:
    """Show a hidden source again when its result is deleted, or the canvas would be blank."""
    stack, record = event.source, record_of(event.value)
    if record.get("role") != "filtered" or not event.value.visible:
        return
    if event.value.blending not in _MIXING:
        return

    def uncover() -> None:
        for layer in stack:
            if str(layer.unique_id) == record.get("source_id"):
                layer.visible = True

    QTimer.singleShot(0, uncover)  # by then it is known whether the source goes too


def show_original(viewer: Viewer) -> Iterator[None]:
    """Swap Edgewise's layers for their originals while the key is held."""
    ours = [layer for layer in viewer.layers if record_of(layer) and layer.visible]
    overlay = screen_of(viewer).overlay
    starts = [
        original_of(layer, viewer) for layer in (*ours, *(overlay.sources if overlay else ()))
    ]
    unseen = [layer for layer in starts if layer is not None and not layer.visible]

    def swap(is_held: bool) -> None:
        for layer in ours:
            layer.visible = not is_held
        for layer in unseen:
            layer.visible = is_held
        screen_of(viewer).repaint_soon()

    swap(True)
    yield
    swap(False)


def bind_original_key(viewer: Viewer) -> None:
    """Bind the key that shows the original, unless it is bound already."""
    if ORIGINAL_KEY not in map(str, viewer.keymap):
        viewer.bind_key(ORIGINAL_KEY, show_original)


def release_keyboard(widget: FilterForm, viewer: Viewer, event: Event) -> None:
    """Over the canvas, take the keyboard from a number box, which would swallow the key."""
    focused = QApplication.focusWidget()
    if isinstance(focused, QAbstractSpinBox) and widget.native.isAncestorOf(focused):
        widget.native.setFocus()
