import csv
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


def test_regions_are_traced_in_seconds_and_exported(desk, answer, tmp_path):
    movie, numbers = noisy((5, 30, 34)), np.zeros((5, 30, 34), int)
    numbers[2, 3:9, 4:20] = 1  # painted in one frame, so it holds for all
    for frame in range(5):
        numbers[frame, 20, frame : frame + 3] = 2  # tracked
    options = {"scale": (250, 1, 1), "units": ("ms", "um", "um")}
    desk.viewer.add_image(movie, **options)
    desk.viewer.add_image(2 * movie, **options)
    desk.viewer.add_labels(numbers, **options)
    compare = open_time_tab(desk)
    desk.press(compare.trace_each)
    answer(tmp_path / "t.csv")
    desk.press(compare.export_traces)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    times, before, after = (
        [float(row[key]) for row in rows] for key in ("time (s)", "mean before", "mean after")
    )
    expected = [*movie[:, 3:9, 4:20].mean(axis=(1, 2)), *movie[numbers == 2].reshape(5, 3).mean(1)]
    assert np.allclose(times, np.tile(np.arange(5) / 4, 2))
    assert np.allclose(before, expected) and np.allclose(after, 2 * np.array(expected))
    assert plotted(compare)[0] == "time (s)" and len(plotted(compare)[1]) == 4


def test_a_click_shows_xz_and_yz_before_beside_after(desk):
    stack = noisy((6, 30, 34))
    options = {"scale": (2, 0.5, 0.5), "units": ("um",) * 3}
    layer = desk.viewer.add_image(stack, **options)
    desk.viewer.add_image(stack / 2, **options)
    compare = open_time_tab(desk)
    compare.tabs.setCurrentIndex(3)
    desk.drag(desk.screen.point(layer.data_to_world((2, 10, 20))))
    plots = compare.sections.plot.figure.axes
    expected = stack[:, 10], stack[:, 10] / 2, stack[:, :, 20], stack[:, :, 20] / 2
    for plot, section in zip(plots, expected, strict=True):
        assert np.array_equal(plot.images[0].get_array(), section)
        assert plot.images[0].get_clim() == tuple(layer.contrast_limits)
    assert (plots[0].get_xlabel(), plots[0].get_ylim()) == ("x (µm)", (11, -1))
