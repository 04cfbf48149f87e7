"""Fixtures for the tests that need a real napari window."""

import gc
import threading
from contextlib import suppress

import pytest
from npe2 import PluginManager, PluginManifest


class Desk:
    """A real napari window, used as a person would."""

    def __init__(self, viewer, qtbot, errors):
        self.viewer, self.qtbot, self.errors = viewer, qtbot, errors

    def open(self, title):
        return self.viewer.window.add_plugin_dock_widget("napari-edgewise", title)[1]

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)

    def idle(self):
        self.qtbot.wait(120)  # longer than any pause before a preview
        self.until(lambda: not self._is_working())
        self.qtbot.wait(10)

    def _is_working(self):
        with suppress(RuntimeError):  # the window is closed
            if getattr(self.screen.overlay, "is_busy", False):
                return True
        return any(thread.name == "edgewise-run" for thread in threading.enumerate())

    def press(self, button):
        button.native.click()
        self.idle()

    @property
    def screen(self):
        from napari_edgewise.plugin.canvas.screen import screen_of

        return screen_of(self.viewer)

    def drag(self, *points):
        """With the real mouse events of the canvas. One point is a click."""
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        canvas, left = self.screen.parent(), Qt.MouseButton.LeftButton
        points = [point.toPoint() for point in points]
        QTest.mousePress(canvas, left, pos=points[0])
        for point in points[1:]:
            self.qtbot.wait(40)  # napari drops moves that come faster
            QTest.mouseMove(canvas, point)
        self.qtbot.wait(40)
        QTest.mouseRelease(canvas, left, pos=points[-1])
        self.idle()

    def seen(self, world, tile=None):
        """The colour in the window at a point of the world."""
        screen = self.screen
        spot = screen.mapTo(screen.window(), screen.point(world, tile).toPoint())
        return screen.window().grab().toImage().pixelColor(spot).getRgb()[:3]

    def made(self, role=None):
        layers = [layer for layer in self.viewer.layers if "edgewise" in layer.metadata]
        return [layer for layer in layers if role in (None, layer.metadata["edgewise"]["role"])]


@pytest.fixture
def desk(make_napari_viewer_proxy, qtbot, monkeypatch):
    gc.freeze()  # napari collects after every layer it removes, which is slow on a large heap
    errors = []
    monkeypatch.setattr("napari_edgewise.plugin.dock.panel.show_error", errors.append)
    viewer = make_napari_viewer_proxy(show=True)
    if "napari-edgewise" not in PluginManager.instance():
        PluginManager.instance().register(PluginManifest.from_distribution("napari-edgewise"))
    viewer.window.resize(1366, 768)
    desk = Desk(viewer, qtbot, errors)
    yield desk
    desk.idle()


@pytest.fixture
def answer(monkeypatch):
    """Sets what the next file dialogs return."""
    return lambda path: monkeypatch.setattr(
        "napari_edgewise.plugin.dock.panel.Panel.ask_path", lambda *_: str(path)
    )
