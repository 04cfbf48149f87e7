import os
import signal

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, as_completed
from scenes import ALL, assert_alike, call, noisy

import napari_edgewise as ew


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("kind", ["dask", "zarr"])
def test_chunked_equals_whole(name, kind, monkeypatch):
    monkeypatch.setattr("napari_edgewise.engine.lazy._TASK_PIXELS", 1)
    image = noisy((2, 300, 330)).astype(np.float32)
    image[0, 140:160, 100:130] = np.nan
    whole = call(name, image, channel_axis=0, full_output=True)
    lazy = (
        da.from_array(image, (1, 151, 9))
        if kind == "dask"
        else zarr.array(image, chunks=(1, 151, 171))
    )
    result = call(name, lazy, full_output=True, **whole.params)
    assert all(isinstance(each, da.Array) for each in (result.image, *result.maps.values()))
    computed, maps = da.compute(result.image, result.maps)
    assert computed.dtype == result.image.dtype == whole.image.dtype
    assert_alike(computed, whole.image, 0.05 if name == "kuan_restore" else 0.01, ties=1e-3)
    for key in maps:
        assert_alike(maps[key], whole.maps[key], ties=1e-3)


def test_a_volume_with_chunks_thinner_than_the_halo_and_a_mask():
    volume, mask = noisy((40, 30, 30)), noisy((30, 30)) > 100
    keywords = {"sigma": 10, "radius": 1, "iterations": 2, "axes": (0, 1, 2), "mask": mask}
    result = ew.adaptive_lee(da.from_array(volume, (1, 16, 30)), **keywords)
    assert result.chunks == da.from_array(volume, (1, 16, 30)).chunks
    assert_alike(result, ew.adaptive_lee(volume, **keywords))


def test_only_the_sample_and_the_viewed_plane_are_read():
    reads = []

    def plane(block_id=None):
        reads.append(block_id[0])
        return noisy((256, 256), seed=block_id[0])[None]

    stack = da.map_blocks(plane, chunks=((1,) * 200, (256,), (256,)), meta=np.empty((0, 0, 0)))
    result = ew.adaptive_lee(stack)
    assert len(reads) == len(set(reads)) <= 8
    reads.clear()
    result[77].compute()
    assert reads == [77]


def test_a_cluster_gives_the_same_even_if_a_worker_dies(tmp_path):
    image = noisy((24, 100, 110))
    whole = ew.adaptive_lee(image, full_output=True)
    lazy = ew.adaptive_lee(da.from_array(image, (1, 60, 110)), **whole.params)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(local_directory=tmp_path, **options) as cluster, Client(cluster) as client:
        assert_alike(lazy.compute(), whole.image)
        victim = next(iter(client.run(os.getpid).values()))
        planes = client.compute(list(lazy))
        next(as_completed(planes))
        os.kill(victim, signal.SIGKILL)
        assert_alike(client.gather(planes), whole.image)
