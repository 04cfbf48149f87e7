"""The only code that searches napari's tree of Qt widgets, for which napari has no public API."""

from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication, QMainWindow, QWidget

_STAND_IN = "edgewise_stand_in_canvas"


def main_window(viewer: Viewer) -> QMainWindow:
    """The owner of the viewer's menu bar, or else the window that has the viewer's title."""
    if (menu := getattr(viewer.window, "main_menu", None)) is not None:
        return menu.parentWidget()
    windows = [each for each in QApplication.topLevelWidgets() if isinstance(each, QMainWindow)]
    return max(windows, key=lambda window: window.windowTitle() == viewer.title)


def canvas_widget(viewer: Viewer) -> QWidget:
    """Where the layers are drawn. If that is not found, a hidden widget stands in for it.

    The panels then still work, but their dividers and legends are not seen.
    """
    centre = main_window(viewer).centralWidget()
    for widget in centre.findChildren(QWidget):
        if _is_canvas(widget) or widget.objectName() == _STAND_IN:
            return widget
    stand_in = QWidget(centre)
    stand_in.setObjectName(_STAND_IN)
    stand_in.hide()
    return stand_in


def _is_canvas(widget: QWidget) -> bool:
    return widget.inherits("QOpenGLWidget")
