def test_deleting_outputs_and_applying_again_does_not_crash(python):
    python(
        "-c",
        """
import time, napari
from qtpy.QtWidgets import QApplication
from scenes import noisy

def wait():
    deadline = time.monotonic() + 0.3
    while time.monotonic() < deadline or widget.runner.busy:
        QApplication.processEvents(), time.sleep(0.01)

viewer = napari.Viewer()
viewer.add_image(noisy())
widget = viewer.window.add_plugin_dock_widget("napari-edgewise", "Lee")[1]
widget.edges.value = True
for _ in range(4):
    widget.apply.native.click()
    wait()
    assert len(viewer.layers) == 4
    for layer in list(viewer.layers[1:]):
        viewer.layers.remove(layer)
    wait()
""",
    )
