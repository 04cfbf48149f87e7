"""What Auto denoise does with planes, volumes and speckle, and the error bars of its methods."""

import numpy as np
import pytest
from scenes import assert_alike, clean, noisy, rmse
from scipy import ndimage
from skimage import data

import napari_edgewise as ew


def test_repeating_texture_goes_to_the_patches_and_spots_to_the_network():
    random, (y, x) = np.random.default_rng(0), np.indices((160, 160))
    cloth = 100 + 12 * np.sin(2.1 * x + 0.9 * y) * np.sin(y / 25)
    image = random.normal(cloth, 10)
    result = ew.denoise(image, noise=ew.NoiseModel(sigma=10), full_output=True)
    assert "Learned denoise blended with Collaborative Wiener" in result.summary
    assert rmse(result.image, cloth) < 0.9 * rmse(ew.learned_denoise(image, sigma=10), cloth)
    spots = 30 * np.exp(-((y % 20 - 10) ** 2 + (x % 20 - 10) ** 2) / (2 * 1.3**2))
    image, near = random.normal(spots, 10), spots > 2
    blended = ew.denoise(image, blend=1)
    assert blended[near].sum() > 0.9 * ew.learned_denoise(image)[near].sum()


def test_params_name_the_weights():
    assert ew.denoise(noisy(), full_output=True).params["settings"]["weights"] == "v2"


def test_a_stack_of_photons_takes_the_network_and_gains_from_its_planes():
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((16, 64, 64)), 2)
    truth = 5 * np.exp(0.8 * blobs / blobs.std())
    volume = np.random.default_rng(1).poisson(truth)
    result = ew.denoise(volume, axes=(0, 1, 2), full_output=True)
    assert result.params["method"] == "learned_denoise"
    assert rmse(result.image, truth) < 0.85 * rmse(ew.denoise(volume), truth)
    assert 0.9 <= np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"]) <= 0.99
    with pytest.raises(ValueError, match="two axes"):
        ew.denoise(volume, axes=(0, 1, 2), blend=0.5)


def test_repeating_texture_in_a_volume_goes_to_the_patches():
    z, y, x = np.indices((14, 48, 64))
    truth = 100 + 12 * np.sin(1.9 * x + 0.9 * y + 1.3 * z)
    volume, given = np.random.default_rng(0).normal(truth, 10), {"axes": (0, 1, 2)}
    given |= {"noise": ew.NoiseModel(sigma=10)}
    result = ew.denoise(volume, remove_patterns=False, full_output=True, **given)
    assert result.params["method"] == "collaborative_wiener"
    assert rmse(result.image, truth) < 0.8 * rmse(ew.learned_denoise(volume, **given), truth)


def test_planes_that_agree_count_as_repeats_and_unrelated_ones_do_little_harm():
    random, camera, given = np.random.default_rng(0), 1.0 * data.camera(), {"sigma": 12}

    def gain_over_planes(truth):
        volume = random.normal(truth, 12)
        together = ew.learned_denoise(volume, axes=(0, 1, 2), stack_axis=0, **given)
        return 20 * np.log10(
            rmse(ew.learned_denoise(volume, **given), truth) / rmse(together, truth)
        )

    assert gain_over_planes(np.array([camera[100:196, 200:296]] * 8)) > 4
    assert gain_over_planes(np.array([camera[50 * z :][:96, 200:296] for z in range(8)])) > -1


def test_a_volume_of_sharp_shapes_gains_from_its_planes():
    truth, volume = clean((16, 40, 40)), noisy((16, 40, 40), sigma=20)
    result = ew.denoise(volume, axes=(0, 1, 2), full_output=True)
    assert rmse(result.image, truth) < rmse(ew.learned_denoise(volume), truth)
    assert 0.9 <= np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"]) <= 0.99


@pytest.mark.parametrize("seed", range(2))
def test_dim_dots_in_a_volume_keep_most_of_their_intensity(seed):
    random, points = np.random.default_rng(seed), np.zeros((20, 96, 96))
    points[
        random.integers(5, 15, (4, 4)), 12 + 24 * np.arange(4)[:, None], 12 + 24 * np.arange(4)
    ] = 1
    dots = ndimage.gaussian_filter(points, 1.4)
    dots *= 2.5 / dots.max()
    result = ew.denoise(random.normal(dots, 1), axes=(0, 1, 2))
    assert 0.75 < result[dots > 0.03].sum() / dots[dots > 0.03].sum() < 1.15


def test_faint_wide_lesions_stay_under_the_noise_of_ct():
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(256), np.fft.fftfreq(256)))
    white = np.fft.fft2(np.random.default_rng(0).standard_normal((256, 256)))
    noise = np.fft.ifft2(white * np.sqrt(radius * np.exp(-((radius / 0.25) ** 2)))).real
    image = 50 + 25 * noise / noise.std()
    lesions = np.hypot(*(np.indices(image.shape) % 64 - 32)) <= 4
    table = np.fft.ifft2(radius * np.exp(-((radius / 0.25) ** 2))).real[:6, :6]
    table /= table[0, 0]
    model = ew.NoiseModel(sigma=25, correlation=[table[0, 1]] * 2, autocorrelation=table)
    plain = ew.denoise(image, noise=model, full_output=True)
    change = ew.denoise(image + 25 * lesions, **plain.params) - plain.image
    assert change[lesions].mean() > 0.7 * 25
    assert plain.image.std() < ndimage.gaussian_filter(image, 1).std()


@pytest.mark.parametrize("keywords", [{}, {"axes": (0, 1, 2)}, {"time_axis": 0}])
def test_keep_noise_puts_that_fraction_of_the_residual_back(keywords):
    image = 1e-5 * np.random.default_rng(0).normal(clean((48, 48)), 10, (5, 48, 48))
    plain = ew.denoise(image, full_output=True, **keywords)
    mixed = ew.denoise(image, keep_noise=0.3, full_output=True, **keywords)
    assert_alike(mixed.image, plain.image + 0.3 * (image - plain.image), 1e-8)
    assert "30% of the noise back" in mixed.summary and not mixed.warnings
    assert np.all(mixed.maps["uncertainty"] >= 0.299 * mixed.maps["noise"])
    assert mixed.maps["gain"].min() >= 0.299


def test_keep_noise_leaves_hot_pixels_out():
    image = noisy((64, 64))
    image[20, 30] += 2000
    assert ew.denoise(image, keep_noise=0.5)[20, 30] < 300


@pytest.mark.parametrize("seed", range(3))
def test_despeckle_smooths_coarse_speckle_and_spares_edges_and_text(seed):
    random, (y, x) = np.random.default_rng(seed), np.indices((200, 240))
    echoes = ndimage.gaussian_filter(random.standard_normal((2, *y.shape)), (0, 0.9, 1.8))
    tissue = np.where(np.hypot(y - 120, x - 120) < 40, 0.3, 1)
    image = 50 * np.log1p(6 * tissue * np.hypot(*echoes) / echoes.std())
    image[:40] = 200 * (y[:40] % 20 > 12) * (x[:40] % 7 < 2)
    image = image.round()
    result, even, cyst = (
        ew.denoise(image, despeckle=True, full_output=True),
        np.s_[60:, :60],
        tissue < 1,
    )
    assert result.image[even].std() < 0.55 * image[even].std() and not result.warnings
    assert result.image[cyst].mean() == pytest.approx(image[cyst].mean(), rel=0.04)
    assert np.abs(result.image - image)[:30].max() < 40
    assert np.array_equal(ew.denoise(image, **result.params), result.image)


@pytest.mark.parametrize("method", ["collaborative_wiener", "total_variation", "none"])
def test_other_methods_have_error_bars_that_change_no_pixel(method):
    image, truth = noisy((96, 96)), clean((96, 96))
    result = ew.denoise(image, method=method, full_output=True)
    assert_alike(result.image, ew.denoise(image, method=method), 1e-4)
    assert 0.9 <= np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"]) <= 0.995
