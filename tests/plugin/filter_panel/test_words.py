"""What the panel shows is meant to be read."""

import faults
import numpy as np
from qtpy.QtWidgets import QApplication
from scenes import bytes_image, noisy
from skimage import data

import napari_edgewise as ew
from napari_edgewise.batch.methods import references
from napari_edgewise.filters import find
from napari_edgewise.plan.parameters import Switch
from napari_edgewise.plugin.filter_panel.form import _make_control


def entries(box):
    return [box.native.itemText(row) for row in range(box.native.count())]


def test_lists_keep_their_order_and_the_methods_paragraph_cites_the_chosen_method(desk):
    other = desk.viewer.add_image(noisy(seed=1))
    desk.viewer.add_image(noisy())
    widget = desk.open("Auto denoise")
    before = entries(widget.method), entries(widget.impulses)
    assert "Adaptive Lee" in before[0] and not any("_" in entry for entry in before[0])
    desk.press(widget.apply)
    record = widget.result.value.metadata["edgewise"]
    chosen = find(record["params"]["method"])
    assert entries(widget.method)[0] == f"auto: {chosen.title}"
    assert widget.noise.native.placeholderText().startswith("auto: Gaussian noise of about")
    desk.press(widget.copy_methods)
    text = QApplication.clipboard().text()
    assert f"napari-edgewise {ew.__version__}" in text and record["summary"][1:] in text
    assert references(chosen)[0] in text and "[1] " in text
    assert "{" not in text and "_" not in text
    widget.image.value = other
    desk.viewer.add_image(noisy(seed=2))
    assert (entries(widget.method), entries(widget.impulses)) == before
    widget.freeze.value = True
    desk.press(widget.load_settings)
    assert widget.noise.value.startswith("saved: Gaussian noise")
    assert widget.request().settings["noise"] == record["params"]["noise"]


def test_switches(qtbot):
    fixed, open_ = (_make_control("on", Switch(""), default, None) for default in (False, None))
    assert (fixed.get(), open_.get(), entries(open_.widget)) == (False, None, ["auto", "yes", "no"])
    for value in True, [True, False], False:
        fixed.set(value), open_.set(value)
        assert fixed.get() == open_.get() == value


def test_a_colour_picture_keeps_its_black_and_white(desk):
    picture = np.stack([(bytes_image(seed=seed) > 110) * np.uint8(255) for seed in range(3)], -1)
    desk.viewer.add_image(picture, rgb=True)
    widget = desk.open("Collaborative Wiener")
    widget.sigma.value = "20"
    desk.press(widget.apply)
    (result,) = desk.made("filtered")
    assert result.data.dtype == np.uint8 and (result.data.min(), result.data.max()) == (0, 255)
    assert "below black" not in widget.warnings.value
    widget.preserve_dtype.value = False
    desk.press(widget.apply)
    assert f"below black, to {widget.result.value.data.min():.3g}" in widget.warnings.value


def test_warnings_stand_apart_from_the_summary_and_go_with_their_cause(desk):
    desk.viewer.add_image(data.camera()[:256, 150:406] + faults.white(0, sigma=10))
    widget = desk.open("Adaptive Lee")
    widget.strength.value = 3
    desk.press(widget.apply)
    assert "detail went" in widget.warnings.value and "detail went" not in widget.status.value
    assert widget.result.value.metadata["edgewise"]["warnings"] == [widget.warnings.value]
    assert not widget.warnings.native.isHidden()
    widget.strength.value = 1
    desk.press(widget.apply)
    assert widget.warnings.native.isHidden() and widget.status.value.startswith("Found")
