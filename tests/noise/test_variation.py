import json
from functools import partial

import dask.array as da
import faults
import numpy as np
import pytest
from scenes import assert_alike, call, rmse, shortfall
from scipy import ndimage
from skimage import data

import napari_edgewise as ew

# Each kind, and by how many dB Auto denoise must beat the best blur on it.
KINDS = {
    "levelled": (faults.levelled, 2),
    "registered": (faults.registered, 2),
    "uneven": (faults.varying_by_place, 2),
    "flat-fielded": (faults.flat_fielded, 1.5),
    "repeated": (partial(faults.zoomed, order=0), 2),
    "repeated unevenly": (partial(faults.zoomed, order=0, factor=(1.5, 3)), 2),
    "linear": (partial(faults.zoomed, order=1), 1),
    "cubic": (partial(faults.zoomed, factor=3), 1),
    "zero-filled": (faults.zero_filled, 1),
    "blurred": (lambda seed: [ndimage.gaussian_filter(x, 1.5) for x in faults.plain(seed)], 1),
    "correlated along rows": (partial(faults.correlated, widths=(0, 3)), 1),
    "jpeg": (faults.jpeg, 0),
    "single look": (faults.single_look, 0),
}


@pytest.mark.parametrize(("make", "margin"), KINDS.values(), ids=KINDS)
def test_denoise_beats_the_best_blur(make, margin):
    noisy, truth = make(5)
    assert faults.gain(ew.denoise(noisy), noisy, truth) > faults.best_blur(noisy, truth) + margin


@pytest.mark.parametrize("name", ["adaptive_lee", "total_variation", "kuan"])
@pytest.mark.parametrize("kind", ["levelled", "uneven", "repeated"])
def test_other_filters_gain_too(name, kind):
    noisy, truth = KINDS[kind][0](6)
    one_model = ew.NoiseModel(sigma=ew.estimate_noise(noisy).sigma)
    errors = [rmse(call(name, noisy, noise=noise), truth) for noise in (None, one_model)]
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize("kind", ["registered", "uneven", "repeated unevenly", "cubic"])
def test_replay_tiles_and_chunks_agree(kind, small_tiles):
    noisy = KINDS[kind][0](7)[0][..., :4, :, :] if kind == "registered" else KINDS[kind][0](7)[0]
    whole = ew.collaborative_wiener(noisy, scales=1, full_output=True)
    params = json.loads(text := json.dumps(whole.params))
    assert params == whole.params and params["noise"]["variation"] and len(text) < 3000
    assert np.array_equal(ew.collaborative_wiener(noisy, **params), whole.image)
    chunks = (1,) * (noisy.ndim - 2) + (101, 115)
    lazy = ew.collaborative_wiener(da.from_array(noisy, chunks), **params)
    assert_alike(lazy, whole.image, 0.05, ties=0.002)
    small_tiles(1, 71, 93)
    assert_alike(ew.collaborative_wiener(noisy, **params), whole.image, 0.05, ties=0.002)


def test_the_noise_map_follows_the_field():
    result = ew.denoise(faults.varying_by_place(1)[0], method="adaptive_lee", full_output=True)
    ratio = result.maps["noise"] / (8 + 30 * faults.hill(1))
    assert np.quantile(ratio, (0.05, 0.95)) == pytest.approx(1, abs=0.15)
    assert "varying by place" in result.summary


@pytest.mark.parametrize("axes", [None, (0, 1, 2)])
def test_the_course_of_a_long_lazy_stack_is_read_from_few_planes(axes):
    sigmas, reads = np.geomspace(5, 30, 160), set()

    def plane(block_id=None):
        reads.add(index := block_id[0])
        return 100 + faults.white(index, (1, 128, 128), sigmas[index])

    stack = da.map_blocks(plane, chunks=((1,) * 160, (128,), (128,)), meta=np.empty((0, 0, 0)))
    model = ew.estimate_noise(stack, axes=axes)
    assert model.sigma * model.variation.of_planes(np.arange(160), 160) == pytest.approx(
        sigmas, 0.1
    )
    assert axes or len(reads) < 30


def test_planes_that_jump_are_each_measured_and_like_ones_pooled():
    sigmas = np.where(np.random.default_rng(0).random(60) < 0.4, 24.0, 8.0)
    model = ew.estimate_noise(100 + faults.white(0, (60, 128, 128), 1) * sigmas[:, None, None])
    assert model.sigma * np.array(model.variation.course) == pytest.approx(sigmas, rel=0.06)


def test_a_short_depth_that_was_stored_last_is_followed():
    truth = 100 + faults.specimen(1, (128, 128, 24))
    noisy = truth + faults.white(0, truth.shape, 1) * np.geomspace(6, 40, 24)
    assert faults.gain(ew.adaptive_lee(noisy, axes=(0, 1, 2)), noisy, truth) > 10


def test_one_odd_frame_is_noticed():
    stack = faults.white(0, (90, 128, 128), 8)
    stack[41] *= 3
    course = np.array(ew.estimate_noise(100 + stack).variation.course)
    assert course[41] == pytest.approx(3, rel=0.1) and np.ptp(np.delete(course, 41)) < 0.1


@pytest.mark.parametrize("picture", [data.camera, data.brick, data.grass, data.page])
def test_texture_and_level_are_no_field(picture):
    truth, random = picture(), np.random.default_rng(0)
    for noisy in random.normal(truth, 5), random.normal(truth, 15), random.poisson(truth / 3):
        assert not ew.estimate_noise(noisy).variation.is_uneven


def test_a_bleaching_stack_follows_its_law_alone():
    light = np.geomspace(1, 0.1, 8)[:, None, None] * (20 + faults.specimen(0, (128, 128)))
    model = ew.estimate_noise(np.random.default_rng(0).poisson(light))
    assert model.gain == pytest.approx(1, rel=0.1) and not model.variation.is_uneven


@pytest.mark.parametrize(
    "strip",
    [
        lambda y, x: 0.9 * x,
        shortfall(
            lambda y, x: 100 + 50 * np.sin(x / 20) * np.cos(y / 15),
            reason="Beside a smooth, noise-free strip, some noise is taken for texture.",
        ),
        lambda y, x: 30 + faults.white(1, x.shape, 0.5),
    ],
    ids=["wedge", "smooth", "faint"],
)
def test_a_caption_does_not_count(strip):
    noisy = faults.plain(0)[0]
    noisy[-60:] = strip(*np.indices((60, 256)))
    model = ew.estimate_noise(noisy)
    assert model.sigma == pytest.approx(faults.SIGMA, rel=0.05)
    scales = model.variation.scales((0, 0, 0), (1, 170, 256), (1, 256, 256), (0, 1))
    assert np.quantile(scales, [0.05, 0.95]) == pytest.approx(1, abs=0.15)


def test_what_was_drawn_after_enlarging_stays():
    noisy = faults.zoomed(0, 3)[0]
    model, noisy[100, 50:90] = ew.estimate_noise(noisy), 900
    assert model.variation.enlargement and ew.lee(noisy, noise=model)[100, 55:85].min() > 700


@pytest.mark.parametrize(
    "variation",
    [
        {"field": [1, 2]},
        {"course": [0]},
        {"grains": [[0.1]]},
        {"enlargement": {"rows": [0]}},
        {"x": 1},
    ],
)
def test_a_bad_variation_is_refused(variation):
    with pytest.raises(ValueError, match="The noise's"):
        ew.NoiseModel(sigma=1, variation=variation)


@pytest.mark.parametrize("seed", [4, 5])
def test_a_field_that_spans_a_factor_of_fourteen_is_followed(seed):
    truth = faults.specimen(seed)
    noisy = truth + faults.white(seed, sigma=1) * (1.5 + 20 * faults.hill(seed))
    assert faults.gain(ew.denoise(noisy), noisy, truth) > faults.best_blur(noisy, truth) + 2
