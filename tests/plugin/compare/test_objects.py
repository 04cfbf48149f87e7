import csv

import dask.array as da
import numpy as np
import pytest
from scenes import noisy
from scipy import ndimage

from napari_edgewise.plugin.compare.finding import NUCLEI, find_objects


def test_each_objects_figures_with_channels_apart(desk, answer, tmp_path):
    viewer, before = desk.viewer, noisy((2, 5, 30, 34)) * [[[[1]]], [[[9]]]]
    after = ndimage.uniform_filter(before, (1, 1, 3, 3))
    viewer.add_image(before, axis_labels=tuple("czyx"), scale=(1, 2, 0.5, 0.5))
    viewer.add_image(da.from_array(after), scale=(1, 2, 0.5, 0.5), contrast_limits=(0, 1))
    numbers = np.zeros((5, 30, 34), np.uint16)
    numbers[1:4, 3:9, 4:20], numbers[2, 20:, 25:] = 7, 300
    viewer.add_labels(numbers, scale=(2, 0.5, 0.5))
    compare = desk.open("Compare")
    desk.press(compare.measure_objects)
    answer(tmp_path / "o.csv")
    desk.press(compare.export_objects)
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["object"], row["channel"]) for row in rows] == [
        (number, channel) for number in ("7", "300") for channel in "01"
    ]
    for row in rows:
        for when, image in ("before", before), ("after", after):
            values = image[int(row["channel"])][numbers == int(row["object"])]
            figures = [float(row[f"{name} {when}"]) for name in ("mean", "sum", "peak")]
            assert figures == pytest.approx([values.mean(), values.sum(), values.max()])
    assert compare.object_table.shape[0] == 4 and compare.status.value.startswith("2 objects")
    assert len(compare.measured.plot.figure.axes[0].lines[-1].get_xdata()) == 4

    # Flat shapes hold for every plane, and keep all their pixels where they overlap.
    boxes = [[[0.75, 0.75], [5.25, 5.25]], [[2.75, 2.75], [8.25, 40]]]
    compare.objects.value = viewer.add_shapes(boxes)
    desk.press(compare.measure_objects)
    found = {(r["object"], r["channel"], r["plane"]): r for r in compare.measured.rows}
    assert len(found) == 2 * 2 * 5 and not desk.errors
    assert found[1, 1, 3]["sum before"] == pytest.approx(before[1, 3, 2:11, 2:11].sum())
    assert found[2, 0, 4]["peak after"] == pytest.approx(after[0, 4, 6:17, 6:].max())


def test_nuclei_are_counted_from_the_filters_panel(desk):
    y, x = np.indices((120, 150))
    centres = (25, 25), (25, 52), (80, 40), (70, 110)  # the first two touch
    truth = 10 + 60.0 * np.any([np.hypot(y - a, x - b) < 15 for a, b in centres], axis=0)
    image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(truth, 1))
    desk.viewer.add_image(image, scale=(0.5, 0.5), units=("um", "um"))
    widget = desk.open("Lee")
    desk.press(widget.apply)
    desk.press(widget.count_objects)
    compare = desk.open("Compare")
    assert compare.status.value.startswith("4 objects before and 4 after: 0 appeared and 0 van")
    for row in compare.measured.rows:
        assert row["area (µm²) after"] == pytest.approx(np.pi * 7.5**2, rel=0.1)
        assert row["mean after"] == pytest.approx(row["mean before"], rel=0.02)
    assert desk.made("objects")[0].data.max() == 4 and not desk.errors


def test_spots_that_appear_or_vanish_are_marked(desk):
    def spots(*places):
        points = np.zeros((2, 90, 90))
        points[1, *np.transpose(places)] = 1500
        return ndimage.gaussian_filter(points, (0, 1.5, 1.5)) + 20

    before = np.random.default_rng(0).poisson(spots((20, 20), (20, 60), (70, 30)))
    options = {"axis_labels": tuple("tyx"), "translate": (0, 5, 0)}
    desk.viewer.add_image(before, **options)
    desk.viewer.add_image(spots((20, 20), (20, 60), (50, 75)), **options)
    desk.viewer.dims.set_current_step(0, 1)
    compare = desk.open("Compare")
    compare.objects.value = "find spots"
    for _ in range(2):  # the second run replaces the marks of the first
        desk.press(compare.measure_objects)
    assert compare.status.value.startswith("3 objects before and 3 after: 1 appeared and 1 van")
    for role, place in ("appeared", (1, 55, 75)), ("vanished", (1, 75, 30)):
        (marks,) = desk.made(role)
        assert np.allclose(marks.data_to_world(marks.data[0]), place, atol=0.7)
    desk.viewer.dims.set_current_step(0, 0)
    desk.press(compare.measure_objects)
    assert compare.status.value.startswith("0 objects before and 0 after") and not desk.errors


def test_deriche_edges_become_regions_that_can_be_measured(desk):
    truth = np.zeros((2, 70, 90))
    truth[:, 10:30, 10:40] = truth[1, 45:60, 20:40] = truth[:, 40:, 60:] = 100  # the last is open
    source = desk.viewer.add_image(truth + np.random.default_rng(0).normal(0, 5, truth.shape))
    widget = desk.open("Deriche edges")
    widget.regions.value = True
    desk.press(widget.apply)
    (regions,) = desk.made("regions")
    assert np.bincount(regions.data.ravel())[1:] == pytest.approx([600, 600, 300], rel=0.12)
    assert regions.visible and "enclose 3 region" in widget.status.value
    assert desk.open("Compare").objects.value == regions
    source.data = da.from_array(source.data)
    desk.press(widget.apply)
    assert "whole image in memory" in desk.errors.pop()


def test_membranes_are_not_taken_for_nuclei():
    y, x = (np.indices((180, 180)) + 10) % 60
    distance = np.hypot(y - 30, x - 30)
    truth = 10 + 60.0 * (((distance < 13) & (distance > 3)) | (np.minimum(y, x) < 3))
    image = np.random.default_rng(0).poisson(truth).astype(float)
    found, size = find_objects(NUCLEI, [image, truth], 0, np.ones(2))
    assert [numbers.max() for numbers in found] == [9, 9] and size == pytest.approx(26, rel=0.2)
