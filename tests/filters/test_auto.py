"""Which method Auto denoise takes, and its error bars where the network is not among them."""

import numpy as np
import pytest
from scenes import assert_alike, clean, noisy, rmse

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
    assert ew.denoise(noisy(), full_output=True).params["settings"]["weights"] == "v1"


def test_a_volume_keeps_a_method_that_uses_its_planes_together():
    truth, volume = clean((16, 40, 40)), noisy((16, 40, 40), sigma=20)
    result = ew.denoise(volume, axes=(0, 1, 2), full_output=True)
    assert rmse(result.image, truth) < rmse(ew.learned_denoise(volume), truth)
    assert 0.9 <= np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"]) <= 0.99
    with pytest.raises(ValueError, match="two axes"):
        ew.denoise(volume, axes=(0, 1, 2), blend=0.5)


@pytest.mark.parametrize("method", ["collaborative_wiener", "total_variation", "none"])
def test_other_methods_have_error_bars_that_change_no_pixel(method):
    image, truth = noisy((96, 96)), clean((96, 96))
    result = ew.denoise(image, method=method, full_output=True)
    assert_alike(result.image, ew.denoise(image, method=method), 1e-4)
    assert 0.9 <= np.mean(abs(result.image - truth) <= 2 * result.maps["uncertainty"]) <= 0.995
