"""A joint axis: each tile holds every entry of the series."""

import dask.array as da
import numpy as np
import pytest
import zarr

from napari_edgewise.engine import lazy, tiling
from napari_edgewise.engine.job import Job, Output
from napari_edgewise.engine.layout import Layout
from napari_edgewise.engine.tile import NOWHERE, Stage

IMAGE = np.random.default_rng(0).normal(size=(2, 70, 5, 90)).astype(np.float32)


def reversing_job():
    def apply(tile, source, reach):
        result = tile.empty()
        tile.view(result)[...] = tile.view(source)[::-1]
        return {"image": result}

    stage = Stage(apply, np.array([0, 1, 1]), NOWHERE)
    layout = Layout.of(IMAGE.shape, axes=(1, 3), series_axis=2)
    return Job(layout, [stage], {"image": Output(IMAGE.dtype)})


def test_every_tile_and_part_sees_the_whole_series(monkeypatch):
    monkeypatch.setattr(tiling, "WORKING_BYTES", 100_000)
    job, expected = reversing_job(), IMAGE[:, :, ::-1]
    assert np.array_equal(job.run_part(IMAGE, job.layout.whole, 1)["image"], expected)
    part = slice(1, 2), slice(10, 30), slice(1, 2), slice(5, 50)
    assert np.array_equal(job.run_part(IMAGE, part, 1)["image"], expected[part])


@pytest.mark.parametrize("chunked", [da.from_array, zarr.array])
def test_every_lazy_task_sees_the_whole_series(chunked, monkeypatch):
    monkeypatch.setattr(lazy, "_TASK_PIXELS", 10_000)
    image = chunked(IMAGE, chunks=(1, 70, 1, 90))
    result = lazy.run_lazily(reversing_job(), reversing_job, image, None)["image"]
    assert np.array_equal(result.compute(), IMAGE[:, :, ::-1])


def test_the_other_axes_of_a_series_of_volumes_are_filtered_by_default():
    assert Layout.of((8, 9, 10, 11), series_axis=-1).axes == (0, 1, 2)
    assert Layout.of((8, 9, 10, 11), series_axis=0, channel_axis=1).axes == (2, 3)
    with pytest.raises(ValueError, match="both the series_axis and one of the axes"):
        Layout.of((8, 9, 10), axes=(0, 1), series_axis=0)
