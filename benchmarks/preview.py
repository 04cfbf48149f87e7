"""How soon the preview answers a slider and a pan, for a view of one megapixel.

Give filters' names to measure only those.
"""

import sys
import time
from functools import partial

import napari
import numpy as np
from common import NAMES, add_noise, describe_machine, heading, medians, row
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

import napari_edgewise as ew
from napari_edgewise.filters import find

SIDE = 1024
# None is used twice, so that no exact image is known beforehand.
STRENGTHS = 0.9, 1.3, 0.7, 1.1, 1.6


def pause(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(widget):
    pause(250)  # for the last image to be drawn
    while widget.live.is_busy:
        pause(50)


def latencies(widget, change):
    """Seconds from a change to the first new image, and to the last."""
    arrivals, event = [], widget.live.layer.events.data

    def arrived():
        arrivals.append(time.perf_counter())

    event.connect(arrived)
    start = time.perf_counter()
    change()
    settle(widget)
    event.disconnect(arrived)
    return arrivals[0] - start, arrivals[-1] - start


def measure(viewer, name, image):
    viewer.add_image(image, axis_labels=tuple("zyx"[-image.ndim :]))
    widget = viewer.window.add_plugin_dock_widget("napari-edgewise", find(name).title)[1]
    pause(500)
    camera = viewer.scene.camera
    camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / SIDE
    widget.preview.value = True
    settle(widget)
    (piece,) = widget.live.pieces
    assert abs(piece.data.size / SIDE**2 - 1) < 0.01
    bare = partial(getattr(ew, name), image[piece.view.region], **piece.record["params"])

    def pan():
        camera.center = np.add(camera.center, (0, 0, piece.data.shape[-1] / 10))

    moves = [latencies(widget, partial(setattr, widget.strength, "value", s)) for s in STRENGTHS]
    pans = [latencies(widget, pan)[1] for _ in STRENGTHS]
    viewer.window.remove_dock_widget(widget.native)
    viewer.layers.clear()
    return *medians(bare, runs=3), *np.median(moves, axis=0), np.median(pans)


if __name__ == "__main__":
    describe_machine()
    window = napari.Viewer()
    window.window.resize(1366, 768)
    scene = add_noise(np.tile(data.camera(), (4, 6)), 10)
    heading("Preview (ms)", "filter", "bare call", "first image", "exact image", "pan")
    light = np.tile(data.camera(), (3, 5)) / 8
    counts = np.random.default_rng(0).poisson(light, (9, *light.shape)).astype(np.uint16)
    for each in sys.argv[1:] or NAMES:
        images = {"": scene}
        if each == "denoise":
            images |= {", photon noise": counts[0], ", photon noise, in a volume": counts}
        for title, image in images.items():
            row(f"`{each}`{title}", *(round(1e3 * s) for s in measure(window, each, image)))
    window.close()
