import os
import signal
import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, as_completed
from scenes import ALL, assert_alike, call, noisy

import napari_edgewise as ew
from napari_edgewise.engine import dask_internals, lazy


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("kind", ["dask", "zarr"])
def test_chunked_equals_whole(name, kind, monkeypatch):
    monkeypatch.setattr("napari_edgewise.engine.lazy._TASK_PIXELS", 1)
    image = noisy((2, 300, 330)).astype(np.float32)
    image[0, 140:160, 100:130] = np.nan
    whole = call(name, image, channel_axis=0, full_output=True)
    chunked = (
        da.from_array(image, (1, 151, 9))
        if kind == "dask"
        else zarr.array(image, chunks=(1, 151, 171))
    )
    result = call(name, chunked, full_output=True, **whole.params)
    assert all(isinstance(each, da.Array) for each in (result.image, *result.maps.values()))
    computed, maps = da.compute(result.image, result.maps)
    assert computed.dtype == result.image.dtype == whole.image.dtype
    assert_alike(
        computed, whole.image, 0.05 if name in ("deconvolve", "kuan_restore") else 0.01, ties=1e-3
    )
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


def test_the_store_behind_an_array_is_found_until_the_array_is_changed():
    store = zarr.array(noisy(), chunks=(20, 30))
    for array in da.from_zarr(store), lazy.as_dask(store):
        assert lazy.stored_behind(array) is store
        assert lazy.stored_behind(array + 1) is None and lazy.stored_behind(array[::-1]) is None
        array[0, 0] = 0
        assert lazy.stored_behind(array) is None


def test_an_array_is_filtered_alike_if_dasks_internals_change():
    image = noisy()
    array = da.from_zarr(zarr.array(image, chunks=(20, 30)))
    # The same tasks, in a graph that has none of the layers that we look for.
    renamed = da.Array(dict(array.dask), array.name, array.chunks, array.dtype)
    assert lazy.stored_behind(renamed) is None
    assert_alike(ew.lee(renamed, sigma=10), ew.lee(image, sigma=10))
    assert not dask_internals.may_be_masked(array)
    assert dask_internals.may_be_masked(da.ma.masked_less(array, 70))
    assert dask_internals.may_be_masked(type("NoMeta", (), {"__dask_graph__": None})())


def test_storing_reports_progress_on_the_calling_thread_and_stops_when_that_raises():
    image, calls = noisy(), []
    array, target = da.from_array(image, (7, 20)), np.zeros_like(image)
    lazy.store(array, target, lambda done: calls.append((done, threading.get_ident())), 2)
    fractions, threads = zip(*calls, strict=True)
    assert np.array_equal(target, image) and set(threads) == {threading.get_ident()}
    assert list(fractions) == sorted(fractions) and fractions[-1] == 1 and len(set(fractions)) > 9

    def cancel(done):
        if done > 0.25:
            raise InterruptedError

    target[...] = 0
    with pytest.raises(InterruptedError):
        lazy.store(array, target, cancel, 2)
    assert 0.2 < np.mean(target != 0) < 0.5


def test_a_cluster_gives_the_same_even_if_a_worker_dies(tmp_path):
    image = noisy((24, 100, 110))
    whole = ew.adaptive_lee(image, full_output=True)
    chunked = ew.adaptive_lee(da.from_array(image, (1, 60, 110)), **whole.params)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(local_directory=tmp_path, **options) as cluster, Client(cluster) as client:
        assert_alike(chunked.compute(), whole.image)
        victim = next(iter(client.run(os.getpid).values()))
        planes = client.compute(list(chunked))
        next(as_completed(planes))
        os.kill(victim, signal.SIGKILL)
        assert_alike(client.gather(planes), whole.image)
