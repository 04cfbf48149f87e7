"""Redraws docs/images from the bundled samples, on a display of at least 1366 x 768.

Name some of the functions in the last loop to run only those.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.plugin.opening import samples

FOLDER = Path(__file__).parents[1] / "docs/images"


def blurred_cells():
    (clean, *_), (_, options, kind) = samples.cells()
    blurred = ndimage.gaussian_filter(clean, 2)
    return [(np.random.default_rng(0).poisson(10 * blurred) / 10, options, kind)]


def spectral_cells():
    """Two dyes, in 24 wavelengths."""
    (clean, *_), (_, options, kind) = samples.cells()
    spectra = np.exp(-(((np.arange(24) - np.array([[9], [16]])) / 5) ** 2))
    dyes = np.array([clean, ndimage.gaussian_filter(clean, 6)])
    return [
        (
            6 * np.random.default_rng(0).poisson(np.tensordot(spectra, dyes, (0, 0)) / 8),
            options,
            kind,
        )
    ]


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
    ("deconvolve", blurred_cells, {"psf": ew.gaussian_psf(2)}, "gain"),
    ("time-lapse", samples.movie, {"time_axis": 0}, "gain"),
    ("mppca", spectral_cells, {"series_axis": 0}, "rank"),
    ("kuan", samples.phantom, {}, "gain"),
    ("kuan_restore", samples.phantom, {"psf": ew.gaussian_psf(2)}, "gain"),
    ("rank_order", samples.filaments, {}, "anisotropy"),
    ("deriche_edges", samples.cells, {"alpha": 1.0}, "gradient"),
]


def shrink(path):
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def method_figure(name, sample, settings, map_name):
    noisy, options, _ = sample()[-1]
    function = ew.denoise if name == "time-lapse" else getattr(ew, name)
    result = function(noisy, full_output=True, **settings)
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
                {"vmin": 0, "vmax": None if map_name in ("gradient", "rank") else 1},
            )
        )
    figure = Figure(figsize=(2.4 * len(panels), 2.6), layout="constrained")
    for plot, (title, image, looks) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        image = image[len(image) // 2 - 1] if image.ndim == 3 else image
        plot.imshow(
            image if len(image) < 304 else image[80:304, 80:304], interpolation="nearest", **looks
        )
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


def start_with(sample):
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    return viewer.open_sample("napari-edgewise", sample) if sample else None


def walk_through():
    start_with("cells")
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
    clean, movie = start_with("movie")
    auto = dock("Auto denoise")
    auto.use_frames.value, auto.gain.value = True, False
    press(auto, auto.apply)
    compare = dock("Compare")
    compare.tabs.setCurrentIndex(2)
    before, during, after = clean.data[18:21]
    flash = np.unravel_index((during - np.maximum(before, after)).argmax(), during.shape)
    compare.trace.pick(movie.data_to_world((19, *flash)))
    shoot("trace")
    start_with("filaments")
    fibres = dock("Fibre orientation")
    press(fibres, fibres.apply)
    shoot("fibres")


def count_spots():
    start_with("spots")
    auto = dock("Auto denoise")
    auto.gain.value = False
    press(auto, auto.apply)
    shoot("spots-denoised")
    compare = dock("Compare")
    compare.tabs.setCurrentIndex(1)
    compare.objects.value = "find spots"
    press(compare, compare.measure_objects)
    shoot("spots-counted")
    print(compare.status.value)


def deconvolve_widefield():
    start_with("widefield")
    panel = dock("Deconvolve")
    panel.psf.value, panel.gain.value = "microscope", False
    press(panel, panel.apply)
    shoot("widefield-deconvolved")
    compare = dock("Compare")
    compare.tabs.setCurrentIndex(3)
    compare.sections.pick(viewer.layers[-1].data_to_world((16, 48, 28)))
    shoot("widefield-sections")


def run_experiment():
    start_with(None)
    random, photons = np.random.default_rng(0), (samples.cells()[0][0] - 10) / 6
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("study").mkdir()
        for index, (group, brightness) in enumerate([("control", 1)] * 3 + [("treated", 2)] * 3):
            field = brightness * np.rot90(photons, index)[40 * index :][:256, :256]
            read_noise = 40 if index == 4 else 2  # one field is from a faulty camera
            image = 6 * random.poisson(field) + random.normal(200, read_noise, field.shape)
            tifffile.imwrite(f"study/{group}_{index % 3 + 1}.tif", image.astype(np.uint16))
        batch = dock("Batch")
        batch.input_folder.line_edit.value, batch.output_folder.line_edit.value = "study", "clean"
        press(batch, batch.apply)
        batch.results.native.cellClicked.emit(0, 0)
        wait()
        shoot("experiment")
        start_with(None)


def methods():
    for method in METHODS:
        method_figure(*method)


if __name__ == "__main__":
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    for draw in methods, walk_through, count_spots, deconvolve_widefield, run_experiment:
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            draw()
    viewer.close()
