"""Redraws docs/images from the bundled samples. Needs a display of at least 1366 x 768."""

import time
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_edgewise as ew
from napari_edgewise.plugin.opening import samples

FOLDER = Path(__file__).parents[1] / "docs/images"
METHODS = [
    ("denoise", samples.cells, {}, "gain"),
    ("learned_denoise", samples.cells, {}, "gain"),
    ("collaborative_wiener", samples.cells, {}, "gain"),
    ("adaptive_lee", samples.cells, {}, "gain"),
    ("lee", samples.cells, {}, "gain"),
    ("iterated_lee", samples.cells, {}, "gain"),
    ("max_entropy", samples.cells, {}, None),
    ("saint_marc", samples.cells, {}, None),
    ("perona_malik", samples.cells, {}, None),
    ("total_variation", samples.cells, {}, None),
    ("kuan", samples.phantom, {}, "gain"),
    ("kuan_restore", samples.phantom, {"psf": ew.gaussian_psf(2)}, "gain"),
    ("rank_order", samples.filaments, {}, "anisotropy"),
    ("deriche_edges", samples.cells, {"alpha": 1.0}, "gradient"),
]


def shrink(path):
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def method_figure(name, sample, settings, map_name):
    noisy, options, _ = sample()[-1]
    result = getattr(ew, name)(noisy, full_output=True, **settings)
    low, high = options["contrast_limits"]
    grey = {"cmap": "gray", "vmin": low, "vmax": high}
    panels = [
        ("input", noisy, grey),
        (name, result.image, {"cmap": "gray"} if result.image.dtype == bool else grey),
    ]
    if map_name:
        panels.append(
            (
                map_name,
                result.maps[map_name],
                {"vmin": 0, "vmax": None if map_name == "gradient" else 1},
            )
        )
    figure = Figure(figsize=(2.4 * len(panels), 2.6), layout="constrained")
    for plot, (title, image, looks) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        plot.imshow(image[80:304, 80:304], interpolation="nearest", **looks)
        plot.set_title(title, fontsize=10)
        plot.set_axis_off()
    figure.savefig(FOLDER / f"{name}.png", dpi=100)
    shrink(FOLDER / f"{name}.png")


def wait(until=lambda: True):
    turns = 0  # counted, not timed, since one turn can take a second on a busy machine
    while turns < 50 or not until():
        QApplication.processEvents()
        time.sleep(0.02)
        turns += 1


def walk_through():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    clean, _ = viewer.open_sample("napari-edgewise", "cells")

    def dock(title):
        viewer.window.remove_dock_widget("all")
        widget = viewer.window.add_plugin_dock_widget("napari-edgewise", title)[1]
        wait()
        viewer.reset_view()
        return widget

    def press(widget, button):
        button.native.click()
        wait(lambda: not widget.runner.busy)

    def shoot(name):
        wait()
        QApplication.primaryScreen().grabWindow(0).save(str(FOLDER / f"{name}.png"))

    report = dock("Noise report")
    press(report, report.apply)
    shoot("noise-report")
    auto = dock("Auto denoise")
    auto.preview.value, auto.wipe.value = True, 50
    wait(lambda: auto.live.layer is not None)
    shoot("preview")
    press(auto, auto.apply)
    gain = viewer.layers[-1]
    gain.visible = True
    shoot("map")
    gain.visible = False
    compare = dock("Compare")
    compare.show_wipe.value = True
    compare.tabs.setCurrentIndex(1)
    press(compare, compare.measure_objects)
    shoot("objects")
    for layer in [each for each in viewer.layers if not isinstance(each, napari.layers.Image)]:
        viewer.layers.remove(layer)
    compare.tabs.setCurrentIndex(5)
    compare.draw_line.native.click()
    compare.profile.line.add_lines([[[250, 180], [265, 340]]])
    viewer.scene.camera.zoom *= 2
    compare.side_by_side.value = True
    shoot("compare")
    compare.side_by_side.value = False
    viewer.layers.remove("profile line")
    viewer.reset_view()
    compare.tabs.setCurrentIndex(7)
    press(compare, compare.try_all)
    shoot("try-all")
    compare.side_by_side.value = False
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    clean, movie = viewer.open_sample("napari-edgewise", "movie")
    auto = dock("Auto denoise")
    auto.use_frames.value, auto.gain.value = True, False
    press(auto, auto.apply)
    compare = dock("Compare")
    compare.tabs.setCurrentIndex(2)
    before, during, after = clean.data[18:21]
    flash = np.unravel_index((during - np.maximum(before, after)).argmax(), during.shape)
    compare.trace.pick(movie.data_to_world((19, *flash)))
    shoot("trace")
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    viewer.open_sample("napari-edgewise", "filaments")
    fibres = dock("Fibre orientation")
    press(fibres, fibres.apply)
    shoot("fibres")
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for method in METHODS:
        method_figure(*method)
    walk_through()
