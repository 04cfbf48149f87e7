import threading

import dask.array as da
import numpy as np
from scenes import noisy


def open_time_tab(desk):
    compare = desk.open("Compare")
    compare.tabs.setCurrentIndex(2)
    desk.idle()
    desk.viewer.reset_view()
    return compare


def plotted(compare):
    (plot,) = compare.trace.plot.figure.axes
    return plot.get_xlabel(), [line.get_xydata().T for line in plot.lines]


def test_a_click_traces_the_sample_movie(desk):
    clean, raw = desk.viewer.open_sample("napari-edgewise", "movie")
    compare = open_time_tab(desk)
    point = desk.screen.point(raw.data_to_world((0, 60, 100)))
    desk.drag(point)
    label, ((times, first), (_, second)) = plotted(compare)
    assert label == "time (s)" and np.allclose(times, np.arange(40) / 2)
    assert np.array_equal([first, second], [clean.data[:, 60, 100], raw.data[:, 60, 100]])
    compare.trace_radius.value = 2
    desk.drag(point, point / 2)  # a pan picks nothing
    assert np.allclose(plotted(compare)[1][1][1], raw.data[:, 58:63, 98:103].mean(axis=(1, 2)))
    compare.trace.pick((0, -5, 3))
    assert "outside" in desk.errors.pop() and not plotted(compare)[1]
    compare.tabs.setCurrentIndex(0)
    desk.drag(point)
    assert not plotted(compare)[1]


def test_a_lazy_movie_is_traced_off_the_gui_thread_at_the_depth_shown(desk):
    movie, threads = noisy((3, 9, 40, 44)), set()

    class Watched(da.Array):
        def __getitem__(self, region):
            threads.add(threading.current_thread().name)
            return super().__getitem__(region)

    lazy = da.from_array(movie, chunks=(1, 5, 40, 44))
    lazy = Watched(lazy.dask, lazy.name, lazy.chunks, meta=lazy._meta)
    desk.viewer.add_image(lazy, axis_labels=tuple("ztyx"), contrast_limits=(0, 255))
    compare = open_time_tab(desk)
    threads.clear()
    compare.trace.pick((2, 4, 10, 20))
    desk.idle()
    label, ((_, values),) = plotted(compare)
    assert label == "frame" and np.allclose(values, movie[2, :, 10, 20])
    assert threads == {"edgewise-run"}
    compare.before.value = desk.viewer.add_image(noisy())
    assert "needs an axis of time" in desk.errors[-1]
