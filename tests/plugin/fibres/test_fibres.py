import colorsys
import csv

import dask.array as da
import numpy as np
import pytest
from scenes import fibres


def two_halves():
    shape = np.hstack([fibres(30, apart=20)[0][:, :80], fibres(120, apart=20)[0][:, :80]])
    return np.random.default_rng(0).poisson(1 + 40 * shape), shape


def test_apply_gives_hues_a_rose_a_csv_and_vectors(desk, answer, tmp_path):
    image, shape = two_halves()
    desk.viewer.add_image(image, scale=(0.5, 0.5))
    widget = desk.open("Fibre orientation")
    desk.press(widget.apply)
    desk.until(lambda: widget.rows and not widget.runner.busy)
    desk.viewer.reset_view()
    desk.idle()
    row = 70 + shape[70:90, 40].argmax()
    hue, saturation, _ = colorsys.rgb_to_hsv(*desk.seen((row / 2, 20)))
    assert hue * 180 == pytest.approx(30, abs=4) and saturation > 0.7
    (whole,) = widget.rows
    assert whole["alignment (0 to 1)"] < 0.15 and widget.rose.figure.axes[0].name == "polar"

    boxes = [[[5, 5], [75, 32]], [[5, 48], [75, 75]]]
    widget.fibre_regions.value = desk.viewer.add_shapes(boxes)
    desk.idle()
    answer(tmp_path / "f.csv")
    desk.press(widget.export_fibres)
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text("utf-8-sig").splitlines()))
    assert [float(r["mean angle (degrees)"]) for r in rows] == pytest.approx([30, 120], abs=1)
    assert all(float(r["alignment (0 to 1)"]) > 0.95 for r in rows)

    desk.press(widget.add_vectors)
    starts, steps = desk.made("vectors")[0].data.transpose(1, 0, 2)
    down, right = steps[starts[:, 1] < 60].T
    assert np.median(np.degrees(np.arctan2(-down, right)) % 180) == pytest.approx(30, abs=2)

    desk.viewer.scene.camera.orientation2d = "up", "right"  # angles are as they are seen
    desk.press(widget.measure_fibres)
    assert widget.rows[0]["mean angle (degrees)"] == pytest.approx(150, abs=1) and not desk.errors


def test_each_frame_has_a_row_and_noise_has_no_direction(desk):
    random = np.random.default_rng(0)
    movie = random.normal([20 * fibres(75)[0], np.zeros((160, 160))], 2)
    source = desk.viewer.add_image(movie, axis_labels=tuple("tyx"))
    widget = desk.open("Anisotropy map")
    widget.preview_of.value, widget.preview.value = "fibres", True
    desk.idle()
    assert widget.live.layer.rgb
    desk.press(widget.apply)
    desk.until(lambda: widget.rows and not widget.runner.busy)
    first, second = widget.rows
    assert first["mean angle (degrees)"] == pytest.approx(75, abs=1)
    assert second["time point"] == 1 and second["oriented area (%)"] < 0.5

    source.data = da.from_array(movie, chunks=(1, 160, 160))
    desk.viewer.dims.set_current_step(0, 0)
    desk.viewer.reset_view()
    desk.press(widget.apply)
    desk.until(lambda: widget.rows and not widget.runner.busy)
    desk.idle()
    assert widget.rows == [pytest.approx(first, abs=0.1)]
    assert "part in view" in widget.fibre_summary.value and not desk.errors
