"""What users measure afterwards. benchmarks/measurements.py gives the figures, on more draws."""

import numpy as np
import pytest
from scenes import call, clean, correlated_noise, noisy, rmse, shortfall
from scipy import ndimage
from skimage import data
from skimage.feature import peak_local_max

import napari_edgewise as ew

both = pytest.mark.parametrize("name", ["denoise", "learned_denoise"])


def spots(height, width):
    """100 on a background of 100, under noise of 10."""
    random = np.random.default_rng(7)
    places = np.indices((10, 10)).reshape(2, -1).T * 24 + 20 + random.uniform(-4, 4, (100, 2))
    y, x = np.exp(-0.5 * ((np.arange(256) - places.T[..., None]) / width) ** 2)
    truth = height * y.T @ x
    return random.normal(100 + truth, 10), truth, places


def maze(shape):
    """A kind of scene that the network never saw."""
    white = np.random.default_rng(3).standard_normal(shape)
    waves = ndimage.gaussian_filter(white, 2.5) - ndimage.gaussian_filter(white, 3)
    return ndimage.gaussian_filter(60.0 * (waves > 0), 1) + 20


def covered(result, truth):
    return np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"])


@both
@pytest.mark.parametrize(("height", "width", "least"), [(30, 1.3, 0.8), (300, 0.55, 0.85)])
def test_spots_keep_their_flux_and_are_found(name, height, width, least):
    image, truth, places = spots(height, width)
    result, near = call(name, image), ndimage.binary_dilation(truth > height / 10)
    assert least <= (result - 100)[near].sum() / truth[near].sum() <= 1.15
    peaks = peak_local_max(result, 3, num_peaks=100)
    assert np.sum(np.linalg.norm(places[:, None] - peaks, axis=2).min(axis=1) <= 2.5) >= 96


@both
@pytest.mark.parametrize("shape", [(256, 256), (131, 301)])
def test_pure_noise_gives_nothing(name, shape):
    assert abs(call(name, np.random.default_rng(5).normal(100, 10, shape)) - 100).max() < 10


@both
@pytest.mark.parametrize("photons", [0.05, 0.5, 20])
def test_regions_keep_their_mean(name, photons):
    image = np.random.default_rng(1).poisson(np.repeat([photons, 4 * photons], 192), (256, 384))
    result = call(name, image)
    for region in np.s_[:, :176], np.s_[:, 208:]:
        assert result[region].mean() == pytest.approx(image[region].mean(), rel=0.01)


@both
@pytest.mark.parametrize("kind", ["white", "correlated", "photons"])
def test_error_bars_hold_on_an_unseen_kind_of_scene(name, kind):
    truth, random = maze((192, 192)), np.random.default_rng(2)
    image, noise = {
        "white": (random.normal(truth, 15), ew.NoiseModel(sigma=15)),
        "correlated": (
            truth + 10 * correlated_noise(truth.shape),
            ew.NoiseModel(sigma=10, correlation=(0.6, 0.6)),
        ),
        "photons": (5.0 * random.poisson(truth / 5), ew.NoiseModel(gain=5)),
    }[kind]
    assert 0.9 <= covered(call(name, image, noise=noise, full_output=True), truth) <= 0.98


@both
def test_error_bars_count_the_noise_that_a_low_strength_leaves(name):
    result = call(name, noisy((96, 96)), strength=0.3, full_output=True)
    assert 0.9 <= covered(result, clean((96, 96))) <= 0.995


@pytest.mark.parametrize(
    ("weights", "image"),
    [
        ("v1", spots(100, 1)[0]),
        ("v2", noisy((160, 160), seed=1) - clean((160, 160)) + data.camera()[100:260, 180:340]),
        shortfall("v2", spots(100, 1)[0], reason="On bright spots it reads 0.54 for a true 0.36."),
    ],
)
def test_the_gain_is_the_fraction_of_each_pixel_that_comes_through(weights, image):
    given = {"sigma": 10, "weights": weights}
    result = ew.learned_denoise(image, full_output=True, **given)
    nudge = np.random.default_rng(0).choice([-0.1, 0.1], image.shape)
    through = (ew.learned_denoise(image + nudge, **given) - result.image) / nudge
    gain = result.maps["gain"]
    for part in gain < 0.03, gain > 0.15:
        assert through[part].mean() == pytest.approx(gain[part].mean(), rel=0.3, abs=0.01)


@both
@pytest.mark.parametrize("contrast", [1e2, 1e3, 1e5])
def test_very_bright_things_are_not_made_worse(name, contrast):
    truth = contrast * ndimage.gaussian_filter(1.0 * (clean((96, 96)) > 130), 1)
    image = np.random.default_rng(0).normal(truth, 1)
    result = call(name, image, noise=ew.NoiseModel(sigma=1))
    assert rmse(result, truth) < 1 and abs(result - truth).max() < 6
