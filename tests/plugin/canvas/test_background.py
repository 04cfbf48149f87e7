import threading

import dask
import dask.array as da
import pytest
from napari.settings import get_settings
from scenes import assert_alike, noisy

import napari_edgewise as ew
from napari_edgewise.engine.job import Job


@pytest.mark.parametrize("steps", [(1,), (1, 2)], ids=["plain", "pyramid"])
def test_a_lazy_result_is_computed_off_the_gui_thread(desk, monkeypatch, steps):
    threads, run = set(), Job.run
    monkeypatch.setattr(
        Job, "run", lambda *a: (threads.add(threading.current_thread()), run(*a))[1]
    )
    stack = noisy((3, 64, 72))
    levels = [da.from_array(stack[:, ::step, ::step], (1, 64, 72)) for step in steps]
    desk.viewer.add_image(levels if len(steps) > 1 else levels[0], contrast_limits=(0, 255))
    widget = desk.open("Lee")
    widget.edges.value = True
    # This scheduler works in the thread that asks, which the usual one would only keep waiting.
    with dask.config.set(scheduler="synchronous"):
        desk.press(widget.apply)
        (result,) = desk.made("filtered")
        desk.made("gain")[0].visible = True
        desk.viewer.dims.set_current_step(0, 2)
        desk.until(lambda: all(layer.loaded for layer in desk.made()))
    assert threads and threading.main_thread() not in threads
    if len(steps) == 1:
        assert_alike(result.get_value((2, 30, 30)), ew.lee(stack)[2, 30, 30])
    assert "experimental" not in get_settings()._save_dict()
    for layer in desk.made():
        desk.viewer.layers.remove(layer)
    assert not get_settings().experimental.async_
