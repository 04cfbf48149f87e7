import numpy as np
import tifffile
from PIL import Image
from scenes import noisy


def test_demo_without_a_display(python, tmp_path):
    printed = python("-m", "napari_edgewise", "demo", cwd=tmp_path, DISPLAY="", WAYLAND_DISPLAY="")
    before, after = np.split(
        np.asarray(Image.open(tmp_path / "edgewise-demo.png"), float), 2, axis=1
    )
    assert "no display" in printed and np.diff(after).std() < 0.4 * np.diff(before).std()


def test_demo_in_a_window(python, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", noisy((5, 40, 40)).astype("f4"), imagej=True, metadata={"axes": "ZYX"}
    )
    python(
        "-c",
        """
import time, napari
from qtpy.QtWidgets import QApplication
from napari_edgewise._cli import main
def wait():
    viewer = napari.current_viewer()
    (widget,) = viewer.window.dock_widgets.values()
    while widget.runner.busy:
        QApplication.processEvents(), time.sleep(0.01)
    assert [layer.name for layer in viewer.layers if layer.visible][-1] == "Auto denoise (a)"
    viewer.close()
napari.run = wait
assert main(["demo", "a.tif"]) == 0 and napari.current_viewer() is None
""",
        cwd=tmp_path,
    )
