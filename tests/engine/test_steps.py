import tracemalloc
from dataclasses import replace

import faults
import numpy as np
import pytest

import napari_edgewise as ew
from napari_edgewise.engine import tiling
from napari_edgewise.engine.geometry import Geometry
from napari_edgewise.engine.job import Job, Output
from napari_edgewise.engine.layout import Layout
from napari_edgewise.engine.steps import SAVE_IMAGE, Step, chain
from napari_edgewise.engine.windows import blur, tent
from napari_edgewise.filters import find
from napari_edgewise.plan.resolve import resolve


def blurring(radius):
    radii = np.array([0, radius, radius])

    def apply(work, reach):
        work.image = blur(work.tile, work.image, tent(radii), reach)

    return Step(f"blur by {radius}", apply, halo=radii, pad=radii, buffers=1)


def subtract_from_saved(work, reach):
    work.image = work.saved.pop() - work.image


def run(steps, image, region=None):
    layout = Layout.of(image.shape)
    job = Job(layout, [chain(steps)], {"image": Output(image.dtype)})
    return job.run_part(image, region or layout.whole, 1)["image"]


@pytest.mark.parametrize("crops", [False, True])
def test_a_chain_gives_what_its_steps_give_one_by_one_on_any_part(crops):
    image, part = faults.plain(0, (90, 70))[0].astype("f4"), np.s_[30:50, 0:20]
    first, second = replace(blurring(9), crops=crops), blurring(2)
    steps = [first, SAVE_IMAGE, second, Step("unsharp", subtract_from_saved)]
    once = run([first], image)
    expected = once - run([second], once)
    assert chain(steps).halo.tolist() == [0, 11, 11]
    np.testing.assert_array_equal(run(steps, image), expected)
    np.testing.assert_array_equal(run(steps, image, part), expected[part])


def test_auto_denoise_corrects_a_movie_then_merges_it_then_smooths_it():
    random, truth = np.random.default_rng(0), faults.plain(0, (96, 96))[1]
    movie = random.normal(truth, 10, (5, 96, 96)) + random.normal(0, 15, (5, 1, 96))
    settings = resolve(find("denoise"), movie, {"time_axis": 0}).channels[0]
    names = " > ".join(step.name for step in settings.steps(Geometry((1.0, 1.0)), ()))
    places = [names.index(word) for word in ("stripes", "hot pixels", "merge frames", "smooth")]
    assert places == sorted(places)


def photons():
    return np.random.default_rng(0).poisson(faults.plain(0, (256, 256))[1] / 4)


@pytest.mark.parametrize(
    ("name", "make", "keywords"),
    [
        ("denoise", lambda: faults.striped(0, size=15, shape=(256, 256))[0], {"blend": 0}),
        ("denoise", photons, {"blend": 0.3, "polish": 1.0}),
        ("adaptive_lee", photons, {}),
    ],
    ids=["stripes", "blend", "stabilised"],
)
def test_the_real_peak_of_memory_is_within_the_budget(name, make, keywords):
    function, small = getattr(ew, name), make().astype("f4")
    params, image = function(small, full_output=True, **keywords).params, np.tile(small, (8, 8))
    tracemalloc.start()  # NumPy reports its arrays to it
    try:
        result = function(image, workers=2, **params)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 4 * small.nbytes < peak - result.nbytes < tiling.MOST_BYTES
