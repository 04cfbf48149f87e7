import dask.array as da
import faults
import numpy as np
import pytest
from scenes import SMOOTHERS, assert_alike, call, rmse
from scipy import ndimage

import napari_edgewise as ew

SHAPE = (96, 112)
Y, X = np.indices(SHAPE)
OUTSIDES = {
    "oval": np.hypot((Y - 48) / 44, (X - 56) / 47) > 1,
    "rotated": ndimage.rotate(np.ones(SHAPE), 2, order=0, reshape=False) == 0,
    "shifted by one": (Y == 95) | (X == 0),
    "with holes": (X < 20) | (((Y + 12) % 17 < 2) & ((X + 12) % 19 < 3)),
}


@pytest.mark.parametrize("name", SMOOTHERS)
@pytest.mark.parametrize(("value", "dtype"), [(0, "f4"), (-2000, "i2")])
def test_padding_stays_and_does_not_pull(name, value, dtype):
    (noisy, truth), outside = faults.plain(0, SHAPE), OUTSIDES["oval"]
    result = call(name, np.where(outside, value, noisy.round()).astype(dtype), full_output=True)
    assert np.all(result.image[outside] == value) and f"Padding of {value}" in result.summary
    rim = ndimage.binary_dilation(outside, iterations=2) & ~outside
    assert abs(np.mean(result.image[rim] - truth[rim])) < 3
    assert rmse(result.image[rim], truth[rim]) < 0.75 * faults.SIGMA


@pytest.mark.parametrize("outside", OUTSIDES.values(), ids=OUTSIDES)
@pytest.mark.parametrize("value", [-150, 900])
def test_padding_of_any_shape_also_in_chunks(outside, value):
    image = np.where(outside, value, faults.plain(1, SHAPE)[0]).astype(np.int16)
    result = ew.adaptive_lee(image, full_output=True)
    assert np.array_equal(result.image == value, outside)
    assert_alike(ew.adaptive_lee(da.from_array(image, 60), **result.params), result.image)


def test_a_thin_border_of_a_large_image_is_found():
    image = faults.white(0, (1100, 1100)) + 100
    image[-3:] = 0
    assert not ew.lee(image)[-3:].any()


def test_measured_pixels_that_equal_the_padding_are_filtered():
    image = np.where(OUTSIDES["oval"], 0, (faults.white(0, SHAPE) + 15).round())
    strays = (image == 0) & ndimage.binary_erosion(~OUTSIDES["oval"], iterations=3)
    assert strays.sum() > 50 and ew.denoise(image)[strays].mean() == pytest.approx(15, abs=2)


def beads_on_black(seed):
    random, light = np.random.default_rng(seed), np.zeros((256, 256))
    light[tuple(random.integers(10, 246, (2, 6)))] = 25_000
    return random.poisson(ndimage.gaussian_filter(light, 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: faults.sparse_counts(seed)[0],
        lambda seed: np.random.default_rng(seed).poisson(faults.specimen(seed) / 40),
        beads_on_black,
        lambda seed: np.maximum(faults.plain(seed)[0] - 140, 0),
        lambda seed: np.minimum(faults.plain(seed)[0], 170),
        lambda seed: 200 * (faults.specimen(seed) > 50),
    ],
    ids=["sparse photons", "photons on black", "beads", "clipped", "saturated", "drawing"],
)
def test_what_is_not_padding(make, seed):
    assert ew.lee(make(seed), full_output=True).params["padding"] == "none"


def test_a_given_threshold_follows_the_paper_unless_the_padding_is_given_too():
    image = np.where(OUTSIDES["oval"], 0, faults.plain(0, SHAPE)[0])
    assert ew.perona_malik(image, k=30)[OUTSIDES["oval"]].any()
    assert not ew.perona_malik(image, k=30, padding=0)[OUTSIDES["oval"]].any()
    assert ew.perona_malik(image, padding="none")[OUTSIDES["oval"]].any()


@pytest.mark.parametrize("photons", [0.3, 1, 2.5])
def test_the_zeros_of_a_dim_region_are_data(photons):
    dim = np.hypot(*(np.indices((160, 160)) - 80)) < 50
    counts = np.random.default_rng(0).poisson(np.where(dim, photons, 40))
    result = ew.denoise(np.pad(counts, 20), full_output=True)
    inside = np.pad(ndimage.binary_erosion(dim, iterations=14), 20)
    assert result.params["padding"] == 0 and not result.image[:20].any()
    assert rmse(result.image[inside], photons) < 0.12 * max(photons, 1) ** 0.5


def test_dead_pixels_and_columns_do_not_pass_for_padding():
    image, dead = np.random.default_rng(0).poisson(40, SHAPE), (Y % 13 == 5) & (X % 11 == 5)
    dead |= X == 54
    result = ew.denoise(np.pad(image * ~dead, 12))
    assert result[13:-13, 13:-13].min() > 30 and not result[:12].any()


def test_narrow_gaps_in_a_mask_are_padding_in_every_tile(small_tiles):
    outside = OUTSIDES["oval"] | (abs(X - Y) < 2) | ((abs(X - 70) < 2) & (abs(Y - 30) < 2))
    outside[2:10:3, 1:9:4] = False  # islands
    small_tiles(1, 25, 30)
    assert np.array_equal(ew.lee(faults.plain(0, SHAPE)[0] * ~outside) == 0, outside)


def test_saturation_is_recorded_and_is_no_padding():
    image = np.minimum(faults.specimen(0) * 40 + faults.white(0) + 200, 4095).round()
    params = ew.lee(image, full_output=True).params
    assert params["padding"] == "none" and params["defects"] == {"saturation": 4095}
    assert ew.lee(faults.plain(0)[0].round(), full_output=True).params["defects"] == {}
    assert np.all(ew.denoise(image)[ndimage.binary_opening(image == 4095, np.ones((5, 5)))] == 4095)
    result = ew.kuan_restore(image[:96, :96], psf=ew.gaussian_psf(1), full_output=True)
    assert any("saturated at 4095" in text for text in result.warnings)
