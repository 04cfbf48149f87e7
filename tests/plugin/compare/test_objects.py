import csv

import dask.array as da
import numpy as np
import pytest
from scenes import noisy
from scipy import ndimage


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
