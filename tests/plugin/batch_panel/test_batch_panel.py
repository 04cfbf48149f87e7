import numpy as np
import tifffile
from experiment import field, report_rows, write_fields
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scenes import assert_alike, noisy

import napari_edgewise as ew


def test_batch_widget(desk, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noisy())
    (tmp_path / "<b>.tif").write_text("broken")
    widget = desk.open("Batch")
    widget.input_folder.value, widget.output_folder.value, widget.filter.value = (
        tmp_path,
        tmp_path / "out",
        "lee",
    )
    desk.press(widget.apply)
    assert_alike(tifffile.imread(tmp_path / "out/a_edgewise.tif"), ew.lee(noisy()))
    assert len(desk.errors) == 1 and "<b>.tif" in widget.log.value
    (tmp_path / "more").mkdir()
    (tmp_path / "notes.txt").touch()
    tifffile.imwrite(
        tmp_path / "more/a.tif", np.random.default_rng(0).poisson(0.1, (96, 96)).astype("u2")
    )
    widget.recursive.value = widget.preserve_dtype.value = True
    desk.press(widget.apply)
    assert tifffile.imread(tmp_path / "out/more/a_edgewise.tif").dtype == "u2"
    assert "of the signal" in widget.log.value
    assert "notes.txt" in widget.log.value and "1 left out" in widget.status.value


def click(desk, table, row):
    native = table.native
    place = native.visualItemRect(native.item(row, 0)).center()
    QTest.mouseClick(native.viewport(), Qt.MouseButton.LeftButton, pos=place)
    desk.idle()


def test_files_are_treated_alike_and_a_click_opens_one_beside_its_result(desk, tmp_path):
    write_fields(tmp_path, {"a.tif": 20, "b.tif": 80, "c.tif": 40})
    write_fields(tmp_path, {"d.tif": 40}, seed=5, gain=12, read_noise=9)
    own, widget = desk.viewer.add_image(field(9, 10)[0]), desk.open("Batch")
    widget.input_folder.value, widget.output_folder.value = tmp_path, tmp_path / "out"
    widget.filter.value = "lee"
    desk.press(widget.apply)
    assert not widget.alike.native.visibleRegion().isEmpty() and widget.open_report.enabled
    assert all(row["noise_ratio"] for row in report_rows(tmp_path / "out"))
    assert widget.results.row_headers == ("d.tif", "a.tif", "b.tif", "c.tif")
    for row, name in enumerate("da"):
        click(desk, widget.results, row)
        _, source, result = desk.viewer.layers
        assert np.array_equal(source.data, tifffile.imread(tmp_path / f"{name}.tif"))
        assert np.array_equal(result.data, tifffile.imread(tmp_path / f"out/{name}_edgewise.tif"))
        assert source.contrast_limits == result.contrast_limits and len(desk.screen.tiles()) == 2
        assert ("does not fit" in widget.status.value) == (name == "d")
    desk.viewer.window.remove_dock_widget(widget.native)
    assert own.visible and not desk.viewer.canvas.grid.enabled and not desk.errors
