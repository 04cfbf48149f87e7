import gc
import itertools
import threading
import weakref
from contextlib import suppress

import numpy as np
import pytest
from scenes import assert_alike, noisy

import napari_edgewise as ew
from napari_edgewise.engine.threads import Cancelled
from napari_edgewise.filters import find
from napari_edgewise.noise import estimate
from napari_edgewise.plugin.canvas.measurements import Measurements
from napari_edgewise.plugin.filter_panel.request import Request


@pytest.fixture
def calls(monkeypatch):
    """Gives a list that grows with each call of a module's function."""

    def count(module, name):
        made, real = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: made.append(1) or real(*a, **k))
        return made

    return count


def test_a_layer_is_measured_once_for_all_widgets(desk, calls):
    from napari_edgewise.filters.auto import methods
    from napari_edgewise.plan import choose

    measured, chosen = calls(estimate, "_measure"), calls(methods, "choose")
    trials = calls(choose.RiskEstimate, "risk")
    desk.viewer.add_image(noisy())
    desk.press(desk.open("Noise report").apply)
    assert len(measured) == 1
    for title in "Auto denoise", "Lee":
        widget = desk.open(title)
        widget.preview.value = True
        desk.idle()
        tried = len(trials)
        widget.strength.value = 1.5
        desk.idle()
        desk.press(widget.apply)
        desk.press(widget.apply)
        assert len(trials) == tried
    assert (len(measured), len(chosen), len(desk.made("filtered"))) == (1, 1, 4) and trials


@pytest.mark.parametrize("in_place", [False, True])
def test_new_pixels_are_measured_anew(desk, in_place):
    source = desk.viewer.add_image(noisy())
    widget = desk.open("Lee")
    widget.preview.value = True
    desk.idle()
    louder = source.data + np.random.default_rng(5).normal(0, 30, source.data.shape)
    if in_place:
        source.data[...] = louder
    else:
        source.data = louder
    for strength in 1.5, 1.0:
        widget.strength.value = strength
        desk.idle()
    assert_alike(widget.live.layer.data, ew.lee(source.data)[widget.live.pieces[0].view.region])
    desk.press(widget.apply)
    assert_alike(widget.result.value.data, ew.lee(source.data))


def test_a_removed_layer_is_let_go(desk):
    desk.viewer.add_image(noisy(seed=1))
    widget = desk.open("Lee")
    data = weakref.ref(desk.viewer.add_image(noisy().copy(), name="brief").data)
    widget.image.value, widget.preview.value = desk.viewer.layers["brief"], True
    desk.idle()
    desk.press(widget.apply)
    desk.viewer.layers.remove("brief")
    desk.idle()
    gc.collect()
    assert data() is None


def test_waiting_for_another_widget_can_be_cancelled():
    def cancel(_):
        raise Cancelled

    def wait():
        with pytest.raises(Cancelled), measurements.lent(cancel):
            pass
        ended.append(True)

    measurements, ended = Measurements(), []
    with measurements.lent():
        thread = threading.Thread(target=wait)
        thread.start()
        thread.join()
    assert ended


def test_a_cancelled_run_does_not_cancel_the_next():
    def run(measurements, polls):
        def progress(_):
            if next(polls, None) is None:
                raise Cancelled

        Request(find("lee"), [image], [measurements], {}, {}, False).whole(["filtered"], progress)

    image = noisy()
    for allowed in range(1, 60, 4):
        measurements = Measurements()
        with suppress(Cancelled):
            run(measurements, iter(range(allowed)))
        run(measurements, itertools.count())
        assert "% of the signal" in measurements.noise_in_words
