import numpy as np
import tifffile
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
