import json

import colour
import dask.array as da
import numpy as np
import pytest
from scenes import assert_alike, bytes_image, rmse
from skimage import data

import napari_edgewise as ew
from napari_edgewise.batch.history import History
from napari_edgewise.batch.recipe import Step

TRUTH = data.astronaut()[20:148, 150:278].astype(float)
NOISE = np.random.default_rng(0).normal(0, 12, TRUTH.shape)
CAMERA = TRUTH + colour.demosaiced(NOISE)


def doppler():
    """A grey scan stored as colour, with an orange overlay."""
    image = np.repeat(bytes_image((96, 96))[..., None], 3, axis=-1)
    image[40:60, 40:60] = image[40:60, 40:60] * [1, 0.6, 0]
    return image


@pytest.mark.parametrize("bilinear", [False, True])
def test_demosaiced_noise_is_filtered_in_decorrelated_colours(bilinear):
    noisy = TRUTH + colour.demosaiced(NOISE, bilinear)
    result = ew.denoise(noisy, channel_axis=-1, full_output=True)
    assert result.params["colours"] == "decorrelated" and "decorrelated" in result.summary
    apart = ew.denoise(noisy, channel_axis=-1, colours="apart")
    assert rmse(result.image, TRUTH) < 0.95 * rmse(apart, TRUTH)
    assert result.maps["noise"].mean() == pytest.approx(np.std(noisy - TRUTH), rel=0.25)
    later = History([Step("denoise", result.params)]).original_noise(3)
    assert [model["sigma"] for model in later] == pytest.approx(np.std(noisy - TRUTH, (0, 1)), 0.25)


def test_grey_pixels_stay_grey():
    image = doppler()
    result = ew.denoise(image, channel_axis=-1, preserve_dtype=True)
    assert result.dtype == np.uint8 and rmse(result, image) > 5
    assert np.mean(np.ptp(result, axis=-1)[np.ptp(image, axis=-1) == 0] > 3) < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_colocalised_fluorescence_channels_are_kept_apart(seed):
    image = colour.colocalised(seed)
    result = ew.denoise(image, channel_axis=-1, method="adaptive_lee", full_output=True)
    assert result.params["colours"] == "apart" and "decorrelated" not in result.summary


def test_a_magenta_and_green_composite_is_kept_apart():
    image = colour.colocalised(0)[..., [0, 1, 0]]
    result = ew.denoise(image, channel_axis=-1, method="adaptive_lee", full_output=True)
    assert result.params["colours"] == "apart"


def test_settings_that_were_stored_for_red_green_and_blue_keep_their_meaning():
    apart = ew.denoise(CAMERA[:64], channel_axis=-1, colours="apart", full_output=True)
    stored = {key: value for key, value in apart.params.items() if key != "colours"}
    assert np.array_equal(ew.denoise(CAMERA[:64], **stored), apart.image)


def test_replays_chunks_masks_holes_and_opacity():
    image = np.concatenate([CAMERA, NOISE[..., :1]], axis=-1).transpose(2, 0, 1)[:, :64].copy()
    image[1, 10, 10] = np.nan
    how = {"channel_axis": 0, "keep_alpha": True, "method": "adaptive_lee"}
    whole = ew.denoise(image, colours="decorrelated", full_output=True, **how)
    assert np.array_equal(whole.image[3], image[3])
    assert np.array_equal(np.isnan(whole.image), np.isnan(image))
    params = json.loads(json.dumps(whole.params))
    assert_alike(ew.denoise(da.from_array(image, (1, 64, 64)), **params).compute(), whole.image)
    mask = np.arange(128) < 50
    assert_alike(ew.denoise(image, mask=mask, **params), np.where(mask, whole.image, image))
    masked = ew.denoise(np.ma.masked_invalid(image), **params)
    assert_alike(masked.filled(np.nan), whole.image)


def test_a_colour_movie_is_merged_in_decorrelated_colours():
    frames = np.repeat([bytes_image((48, 48), seed)[..., None] for seed in range(4)], 3, axis=-1)
    result = ew.denoise(frames, channel_axis=-1, time_axis=0, full_output=True)
    assert "merged" in result.summary and "decorrelated" in result.summary
    assert not np.ptp(result.image, axis=-1).any()


def test_decorrelating_needs_three_channels():
    with pytest.raises(ValueError, match="needs red, green and blue"):
        ew.denoise(CAMERA[..., :2], channel_axis=-1, colours="decorrelated")
