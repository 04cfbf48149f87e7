"""Our panels share one dock as tabs. Stacked, they would push the window off a small screen."""

from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from ..canvas.timers import single_shot

_OURS, _PLACED = "edgewise_panel", "edgewise_placed"


def mark(panel: QWidget) -> None:
    panel.setProperty(_OURS, True)


def raise_panel(panel: QWidget) -> None:
    dock = panel.parentWidget()
    dock.show()
    dock.raise_()


def share_with_other_panels(dock: QDockWidget) -> None:
    """Make a dock a tab beside our other panels, only once: after that the user places it."""
    window = dock.parent()
    if not isinstance(window, QMainWindow) or dock.property(_PLACED):
        return
    dock.setProperty(_PLACED, True)
    for other in window.findChildren(QDockWidget):
        beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ours = other.widget() is not None and other.widget().property(_OURS)
        if other is not dock and ours and beside and other.isVisible() and not other.isFloating():
            window.tabifyDockWidget(other, dock)
            later = single_shot(
                dock, dock.raise_
            )  # a tab cannot be raised until the window has laid it out
            later.start(0)
            return
