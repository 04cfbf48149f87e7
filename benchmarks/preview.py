"""The time from a slider move to new data in the preview layer, for a one-megapixel view."""

import time
from functools import partial

import napari
import numpy as np
from common import add_noise, describe_machine, heading, medians, row
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

import napari_edgewise as ew
from napari_edgewise.filters import NAMES, find


def pause(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def latency(widget, strength):
    loop, arrivals = QEventLoop(), []

    def arrived():
        arrivals.append(time.perf_counter())
        loop.quit()

    widget.live.layer.events.data.connect(arrived)
    pause(250)  # for the last result to be drawn
    start = time.perf_counter()
    widget.strength.value = strength
    loop.exec()
    widget.live.layer.events.data.disconnect(arrived)
    return arrivals[0] - start


def measure(viewer, name, stack):
    viewer.add_image(stack)
    widget = viewer.window.add_plugin_dock_widget("napari-edgewise", find(name).title)[1]
    pause(200)
    viewer.reset_view()
    widget.preview.value = True
    while widget.live.layer is None:
        pause(50)
    assert widget.live.layer.data.shape == (1, 1024, 1024)
    seconds = np.median([latency(widget, strength) for strength in (0.9, 1.1, 0.95, 1.05, 1.0)])
    params = widget.live.layer.metadata["edgewise"]["params"]
    viewer.window.remove_dock_widget(widget.native)
    viewer.layers.clear()
    return seconds, params


if __name__ == "__main__":
    describe_machine()
    window = napari.Viewer()
    planes = add_noise(np.broadcast_to(np.tile(data.camera(), (2, 2)), (40, 1024, 1024)), 10)
    heading("Slider to layer (ms)", "filter", "bare call", "4 planes", "40 planes")
    for each in NAMES:
        if "strength" in find(each).parameters:
            (few, resolved), (many, _) = (
                measure(window, each, planes[:count]) for count in (4, 40)
            )
            (bare,) = medians(partial(getattr(ew, each), planes[:1], **resolved), runs=5)
            row(f"`{each}`", *(round(1e3 * t) for t in (bare, few, many)))
    window.close()
