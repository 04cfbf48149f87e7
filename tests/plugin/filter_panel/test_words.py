"""What the panel shows is meant to be read."""

import re
import threading

import faults
import makers
import numpy as np
from qtpy.QtWidgets import QApplication
from scenes import ALL, bytes_image, noisy
from skimage import data

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch.methods import references
from napari_edgewise.filters import find
from napari_edgewise.plan.parameters import Switch
from napari_edgewise.plugin.dock.keywords import without_keywords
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


def test_the_summary_compares_the_noise_with_the_signal_and_is_not_clipped(desk):
    desk.viewer.add_image(data.camera()[:256, 150:406] + faults.white(0, sigma=20))
    widget = desk.open("Adaptive Lee")
    desk.idle()
    place = widget.apply.native.mapTo(widget.native, widget.apply.native.rect().center())
    widget.strength.value = 3
    desk.press(widget.apply)
    percent = re.search(r"noise is ([\d.]+)% of the signal", widget.status.value)[1]
    assert 7 < float(percent) < 10 and widget.gain.text == "gain K (detail kept)"
    for label in widget.warnings.native, widget.status.native:
        assert label.visibleRegion().boundingRect().height() >= label.heightForWidth(label.width())
    assert widget.apply.native.mapTo(widget.native, widget.apply.native.rect().center()) == place


def test_no_python_keyword_is_shown(desk):
    desk.viewer.add_image(noisy() - 500)
    widget = desk.open("Kuan")
    desk.press(widget.apply)
    assert "use Adaptive Lee or Auto denoise" in desk.errors.pop()
    widget.noise.value = "gain=2, read noise=3"
    assert widget.request().settings["noise"]["read_noise"] == 3
    helps = [each.help for name in ALL for each in find(name).parameters.values()]
    assert [text for text in map(without_keywords, helps) if "_" in text] == []
    assert without_keywords("Cannot write value_range.tif") == "Cannot write value_range.tif"


def test_a_cancel_says_what_really_happened(desk, answer, tmp_path, monkeypatch):
    desk.viewer.add_image(noisy())
    widget, said = desk.open("Lee"), []
    widget.preview.value = True
    widget.live._start()
    assert widget.status.value == "Preparing the preview..."
    widget.preview.value = False
    assert widget.status.value == ""
    desk.press(widget.apply)
    write, reached, released = files.write, threading.Event(), threading.Event()

    def pause():
        reached.set()
        released.wait()

    for name, slow_write in (
        ("late", lambda *a, **k: (write(*a, **k), pause())[0]),
        ("early", lambda *a, **k: (pause(), write(*a, **k))[1]),
    ):
        monkeypatch.setattr(files, "write", slow_write)
        answer(tmp_path / f"{name}.ome.tif")
        reached.clear(), released.clear()
        widget.save_result.native.click()
        desk.until(lambda: reached.is_set() or desk.errors)
        assert not desk.errors
        widget.cancel.native.click()
        said.append(widget.status.value)
        released.set()
        desk.idle()
        said.append(widget.status.value)
        assert said[-1].startswith("Saved") == (tmp_path / f"{name}.ome.tif").exists()
    assert said[:3] == ["Stopping...", "Saved late.ome.tif.", "Stopping..."]


def test_despeckle_is_ticked_for_an_ultrasound_file_alone(desk, tmp_path):
    makers.scan(tmp_path / "a.dcm", bytes_image(), Modality="US")
    other = desk.viewer.add_image(noisy())
    (scan,) = desk.viewer.open(tmp_path / "a.dcm", plugin="napari-edgewise")
    widget = desk.open("Auto denoise")
    widget.image.value = scan
    assert widget.despeckle.value
    assert {"despeckle", "keep_noise"} < {each.name for each in widget.tuning}
    widget.image.value = other
    assert not widget.despeckle.value
