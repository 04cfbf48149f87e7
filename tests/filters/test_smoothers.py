import doctest
import sys

import naive
import numpy as np
import pytest
from medpy.filter import anisotropic_diffusion
from scenes import SMOOTHERS, assert_alike, bytes_image, call, clean, noisy, rmse
from scipy import ndimage
from skimage import data, draw
from skimage.restoration import denoise_tv_chambolle

import napari_edgewise as ew
from napari_edgewise.plugin.opening import samples


@pytest.mark.parametrize("name", ew.__all__)
def test_docstring_examples(name):
    public = getattr(ew, name)
    for test in doctest.DocTestFinder().find(
        public, globs=vars(sys.modules[public.__module__]) | {"np": np}
    ):
        assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("name", SMOOTHERS)
def test_defaults_clean_and_strength_smooths(name):
    image = noisy((96, 96))
    assert rmse(call(name, image), clean((96, 96))) < 6.5
    changes = [rmse(call(name, image, strength=strength), image) for strength in (0.3, 1, 3)]
    assert changes == sorted(changes)


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("max_entropy", 1),
        ("adaptive_lee", 1),
        ("total_variation", 1),
        ("collaborative_wiener", 1.5),
    ],
)
def test_a_volume_beats_its_planes(name, gain):
    truth, volume = clean((32, 48, 48)), noisy((32, 48, 48), sigma=20)
    errors = [rmse(call(name, volume, axes=axes), truth) for axes in (None, (0, 1, 2))]
    assert 20 * np.log10(errors[0] / errors[1]) >= gain


@pytest.mark.parametrize("frames", [3, 8])
def test_a_still_time_lapse_helps_the_patches(frames):
    truth = data.camera()[100:196, 200:296].astype(float)
    stack = truth + np.random.default_rng(0).normal(0, 20, (frames, 96, 96))
    errors = [rmse(ew.collaborative_wiener(stack, axes=axes), truth) for axes in (None, (0, 1, 2))]
    assert 20 * np.log10(errors[0] / errors[1]) >= 1.5


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in SMOOTHERS
        if name not in ("denoise", "learned_denoise", "collaborative_wiener")
    ],
)
def test_distant_planes_barely_mix(name):
    volume = noisy((6, 40, 40)) + 12 * (np.arange(6) % 2)[:, None, None]
    given = {"noise": ew.NoiseModel(sigma=10), "axes": (0, 1, 2)}
    far, near = (call(name, volume, spacing=(z, 0.5, 0.5), **given) for z in (50, 0.5))
    steps = [(each[1::2] - each[::2]).mean() for each in (volume, far, near)]
    assert steps[1] == pytest.approx(steps[0], abs=0.7) and steps[2] < steps[1] - 1


@pytest.mark.parametrize("name", ["iterated_lee", "adaptive_lee"])
@pytest.mark.parametrize("keywords", [{}, {"sigma": 50, "step": 1, "iterations": 9}])
def test_iterated_lee_stays_in_range(name, keywords):
    image = np.random.default_rng(0).poisson(clean() / 60 * (clean() > 100)) * 30.0
    result = call(name, image, **keywords)
    assert image.min() - 1e-4 <= result.min() and result.max() <= image.max() + 1e-4


@pytest.mark.parametrize(
    ("name", "params"),
    [("max_entropy", {"alpha": 0.1, "beta": 0.01, "radius": 2}), ("saint_marc", {"k": 5})],
)
def test_the_two_percent_rule(name, params):
    image = noisy(sigma=2).round().astype(np.uint8)
    current, count, moved = image.astype(float), 0, 1
    while moved >= 0.02:
        previous, current = current, getattr(naive, name)(current, iterations=1, **params)["image"]
        count, moved = count + 1, np.mean(abs(current - previous) >= 0.5)
    result = call(name, image, iterations="converge", full_output=True, **params)
    assert result.params["iterations"] == count > 1
    assert_alike(result.image, current)


def test_presets_fill_what_is_left_open():
    params = ew.max_entropy(bytes_image(), preset="ct", alpha=0.2, full_output=True).params
    assert (params["radius"], params["alpha"], params["beta"]) == (4, 0.2, 0.05)


@pytest.mark.parametrize(("conductance", "option"), [("exponential", 1), ("rational", 2)])
def test_perona_malik_agrees_with_medpy(conductance, option):
    ours = ew.perona_malik(noisy(), k=15, iterations=10, step=0.2, conductance=conductance)
    assert_alike(ours, anisotropic_diffusion(noisy(), 10, 15, 0.2, option=option))


def test_total_variation_converges_to_scikit_image():
    theirs = denoise_tv_chambolle(noisy(), 8, eps=0, max_num_iter=8000)
    assert_alike(ew.total_variation(noisy(), weight=8, iterations=1000), theirs, 0.05)


@pytest.mark.parametrize("degrees", range(0, 180, 7))
def test_rank_order_keeps_thin_lines(degrees):
    y, x = np.rint(
        55 * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    ).astype(int)
    image, line = np.full((128, 128), 60.0), draw.line(64 - y, 64 - x, 64 + y, 64 + x)
    image[line] = 180
    result = ew.rank_order(image + np.random.default_rng(degrees).normal(0, 8, image.shape))
    assert (result[line][6:-6].mean() - 60) / 120 >= 0.85


def test_rank_order_keeps_crowded_lines():
    (truth, _, _), (image, _, _) = samples.filaments()
    assert (ew.rank_order(image)[truth > 100].mean() - 60) / 120 >= 0.85


def test_detail_on_quiet_paper_is_not_taken_for_noise():
    drawing = 250 + np.random.default_rng(0).normal(0, 1, (128, 96))
    drawing[12:-12, 10:-10] = data.grass()[:104, :76]
    assert rmse(ew.denoise(drawing), drawing) < 2


@pytest.mark.parametrize("name", ["rank_order", "denoise"])
def test_impulses_go(name):
    image, dice = noisy((128, 128), sigma=4), np.random.default_rng(1).random((128, 128))
    image[dice < 0.015], image[dice > 0.985] = 0, 255
    assert np.mean(abs(call(name, image) - clean((128, 128)))[abs(dice - 0.5) > 0.485] > 30) < 0.04


@pytest.mark.parametrize("share", [0.1, 0.2, 0.3])
def test_denoise_beats_a_median_on_dense_impulses(share):
    image, dice = noisy((128, 128), sigma=4), np.random.default_rng(1).random((128, 128))
    image[dice < share / 2], image[dice > 1 - share / 2] = 0, 255
    median = ndimage.median_filter(image, 3)
    assert rmse(ew.denoise(image), clean((128, 128))) < rmse(median, clean((128, 128)))


def test_denoise_keeps_sharp_spots():
    y, x = np.indices((96, 96)) % 24 - 12
    spots = 100 + 2000 * np.exp(-(y**2 + x**2) / (2 * 0.8**2))
    result = ew.denoise(spots + np.random.default_rng(0).normal(0, 5, spots.shape))
    assert result[12::24, 12::24] == pytest.approx(2100, rel=0.02)


@pytest.mark.parametrize(
    "image", [clean((128, 128)), data.shepp_logan_phantom() * 255, data.checkerboard()]
)
def test_denoise_leaves_a_clean_image(image):
    image = np.round(image).astype(np.uint8)
    assert rmse(ew.denoise(image), image) < 0.5


@pytest.mark.parametrize("spacing", [(1, 1), (2, 1)])
def test_a_ramp_has_a_gradient_of_its_slope(spacing):
    ramp = np.indices((60, 60))[0] * 3.0
    gradient = ew.deriche_edges(ramp, spacing=spacing, full_output=True).maps["gradient"]
    assert gradient[15:-15] == pytest.approx(3 / spacing[0], rel=1e-4)


def test_edges_follow_the_outline_and_not_the_noise():
    distance = np.hypot(*(np.indices((100, 100)) - 50))
    edges = ew.deriche_edges(
        80 * (distance < 30) + np.random.default_rng(0).normal(0, 10, distance.shape)
    )
    assert edges.dtype == bool and 160 < edges.sum() < 260 and abs(distance[edges] - 30).max() < 2


@pytest.mark.parametrize("function", [ew.rank_order, ew.anisotropy_map])
def test_a_noise_model_may_list_no_correlations(function):
    image = np.random.default_rng(0).normal(100, 5, (32, 32))
    bare, white = (ew.NoiseModel(sigma=5, correlation=each) for each in ((), (0, 0)))
    assert np.array_equal(function(image, noise=bare), function(image, noise=white))
