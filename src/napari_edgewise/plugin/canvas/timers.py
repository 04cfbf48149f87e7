"""Calling something a moment later, on the GUI thread."""

from collections.abc import Callable

from qtpy.QtCore import QObject, QTimer


def single_shot(parent: QObject | None, action: Callable[[], object]) -> QTimer:
    """A timer that calls the action once after each start, unless its parent is deleted first."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
