import dask.array as da
import faults
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_edgewise as ew

NOISY = data.camera()[:256, 150:406] + faults.white(0, sigma=10)


@pytest.mark.parametrize("store", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("keywords", "said"),
    [({"strength": 5}, "detail went"), ({"noise": ew.NoiseModel(sigma=2)}, "hardly fell")],
)
def test_a_run_that_did_not_work_says_so(keywords, said, store):
    result = ew.adaptive_lee(store(NOISY), full_output=True, **keywords)
    (warning,) = result.warnings
    assert said in warning and "try" in warning and said not in result.summary


def test_erased_detail_is_reported_even_if_the_model_explains_it():
    """The model is as wrong as an estimate that took all fine detail for noise."""
    image = ndimage.gaussian_filter(1.0 * data.gravel()[:256, :256], 0.7)
    image += faults.white(0, sigma=1)
    noise = ew.NoiseModel(sigma=20, correlation=(0.8, 0.8))
    result = ew.learned_denoise(image, noise=noise, full_output=True)
    assert np.std(image - result.image) < noise.sigma
    assert any("detail went" in text for text in result.warnings)


def test_a_warning_names_its_channel():
    noises = [ew.NoiseModel(sigma=10), ew.NoiseModel(sigma=2)]
    result = ew.adaptive_lee([NOISY, NOISY], channel_axis=0, noise=noises, full_output=True)
    assert [text[:28] for text in result.warnings] == ["Channel 1: The noise hardly "]


def test_a_tiny_mask_is_reported():
    mask = np.zeros(NOISY.shape, bool)
    mask[100:110, 100:110] = True
    assert "too few pixels" in ew.lee(NOISY, mask=mask, full_output=True).warnings[0]


@pytest.mark.parametrize(
    "process",
    [ew.adaptive_lee, lambda _: faults.jpeg(0)[0]],
    ids=["denoised", "compressed"],
)
def test_so_does_one_on_a_processed_image(process):
    assert "already" in ew.lee(process(faults.plain(0)[0]), full_output=True).warnings[0]


@pytest.mark.parametrize("make", [faults.plain, faults.sparse_counts, faults.zero_filled])
def test_one_that_worked_has_one_sentence_and_no_warning(make):
    result = ew.denoise(make(1)[0], full_output=True)
    assert ". " not in result.summary and result.warnings == ()


@pytest.mark.parametrize("seed", range(6))
def test_noise_alone_draws_no_warning(seed):
    image = np.random.default_rng(seed).normal(0, 1, (200, 200))
    assert ew.denoise(image, full_output=True).warnings == ()


def test_the_summary_of_a_colour_image_stays_short():
    colours = np.stack([NOISY, NOISY * 0.5, NOISY * 2], axis=-1)
    summary = ew.denoise(colours, channel_axis=-1, full_output=True).summary
    assert len(summary) < 180 and "by channel" in summary
