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
    "with pinholes": (X < 20) | ((Y % 17 == 3) & (X % 19 == 5)),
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
