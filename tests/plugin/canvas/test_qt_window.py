from types import SimpleNamespace

from scenes import noisy

from napari_edgewise.plugin.canvas import qt_window


def test_the_panels_work_if_napari_rearranges_its_window(desk, monkeypatch):
    viewer = desk.viewer
    assert qt_window.canvas_widget(viewer).inherits("QOpenGLWidget")
    viewer.title = "the one to find"
    without_menu = SimpleNamespace(window=None, title=viewer.title)
    assert qt_window.main_window(without_menu) is qt_window.main_window(viewer)

    monkeypatch.setattr(qt_window, "_is_canvas", lambda widget: False)
    viewer.add_image(noisy())
    widget = desk.open("Lee")
    widget.preview.value, widget.wipe.value = True, 50
    desk.idle()
    assert desk.made("preview") and widget.screen is desk.screen and not desk.screen.isVisible()
    desk.press(widget.apply)
    assert desk.made("filtered") and not desk.made("preview") and not desk.errors
