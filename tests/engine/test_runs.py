import threading

import numpy as np
import pytest
from scenes import ALL, assert_alike, call, clean, noisy

import napari_edgewise as ew
from napari_edgewise.engine import tiling
from napari_edgewise.filters import find
from napari_edgewise.plan.resolve import resolve


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("shape", "sides"), [((190, 230), (1, 57, 83)), ((30, 44, 40), (13, 23, 40))]
)
def test_tiles_and_threads_do_not_show(name, shape, sides, small_tiles):
    image = np.random.default_rng(0).poisson(clean(shape) / 4) * 4.0
    image[..., 20:31, 25:60] = np.nan
    whole = call(name, image, axes=range(len(shape)), workers=1, full_output=True)
    small_tiles(*sides)
    tiled = call(name, image, workers=3, full_output=True, **whole.params)
    assert_alike(
        tiled.image,
        whole.image,
        0.05 if name in ("deconvolve", "kuan_restore") else 0.01,
        ties=0.002,
    )
    for key, array in whole.maps.items():
        assert_alike(tiled.maps[key], array, ties=0.002)


@pytest.mark.parametrize("name", ALL)
def test_progress_rises_to_one_on_the_calling_thread(name, small_tiles):
    small_tiles(1, 32, 32)
    seen = []
    call(name, noisy(), progress=lambda fraction: seen.append((fraction, threading.get_ident())))
    fractions, threads = zip(*seen, strict=True)
    assert list(fractions) == sorted(fractions) and fractions[-1] == 1 and len(set(fractions)) > 1
    assert set(threads) == {threading.get_ident()}


def test_an_error_in_progress_stops_a_long_run():
    def cancel(fraction):
        if fraction > 0:
            raise KeyError("stop")

    with pytest.raises(KeyError, match="stop"):  # left alone, this would run for hours
        ew.max_entropy(noisy((600, 600)), beta=0.01, radius=60, iterations=10_000, progress=cancel)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("shape", "axes"), [((30_000, 30_000), None), ((900, 900, 900), (0, 1, 2))]
)
@pytest.mark.parametrize("workers", [2, 64])
def test_tiles_bound_the_working_memory(name, shape, axes, workers):
    image = np.broadcast_to(noisy((8, shape[-1]))[0].astype("f4"), shape)
    keywords = {"axes": axes} | (
        {"value_range": (0, 255)} if "value_range" in find(name).parameters else {}
    )
    keywords |= {} if name == "anisotropy_map" else {"noise": ew.NoiseModel(sigma=10)}
    job = resolve(find(name), image, keywords, in_parts=True).job()
    sides, threads = job._tile_sides(job.layout.whole, shape, workers)
    whole = job.layout.zyx(shape, 1)
    each = tiling.tile_bytes(job.layout.zyx(sides, 1), whole, whole, job.stages[0])
    assert each * threads <= 256 << 20 or not job.stages[0].exact


def test_a_window_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="smaller radius"):
        ew.rank_order(noisy((9, 9, 9)), axes=(0, 1, 2), radius=20)


def test_two_filters_at_once_on_the_workqueue_layer(python):
    python(
        "-c",
        """
from concurrent.futures import ThreadPoolExecutor
from scenes import call, noisy
image = noisy((600, 600))
results = ThreadPoolExecutor(2).map(lambda name: call(name, image), ["lee", "max_entropy"])
assert [result.shape for result in results] == [(600, 600)] * 2
""",
        NUMBA_THREADING_LAYER="workqueue",
    )
