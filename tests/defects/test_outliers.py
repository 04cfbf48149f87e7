import dask.array as da
import faults
import numpy as np
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage
from skimage import data

import napari_edgewise as ew

CLUMPS = {
    "single": [[1]],
    "pair": [[1, 1]],
    "diagonal": [[1, 0], [0, 1]],
    "row": [[1, 1, 1]],
    "corner": [[1, 1], [1, 0]],
    "square": [[1, 1], [1, 1]],
}


def replaced(image, **keywords):
    return ew.denoise(image, method="none", full_output=True, **keywords).maps["replaced"]


@pytest.mark.parametrize("clump", CLUMPS.values(), ids=CLUMPS)
@pytest.mark.parametrize("height", [600, -600, 50_000])
def test_clumps_are_replaced_and_nothing_else(clump, height):
    noisy, _ = faults.hot_clumps(0, clump, height)
    hot, found = noisy != faults.plain(0)[0], replaced(noisy)
    assert found[hot].mean() > 0.97 and not found[~hot].any()


def test_the_summary_counts_them_and_the_result_beats_a_blur():
    noisy, truth = faults.hot_clumps(1)
    result = ew.denoise(noisy, full_output=True)
    assert "replaced 200 hot pixels" in result.summary and result.maps["replaced"].sum() == 200
    assert faults.gain(result.image, noisy, truth) > faults.best_blur(noisy, truth) + 2
    assert "hot" not in ew.denoise(faults.plain(1)[0], full_output=True).summary


@pytest.mark.parametrize("width", [0.55, 0.7, 1])
@pytest.mark.parametrize("height", [100, 300, 3000])
def test_real_spots_stay(width, height):
    noisy, truth = faults.spots(2, width, height)
    assert not replaced(noisy).any()
    assert not replaced(np.random.default_rng(0).poisson(truth - 99)).any()


def test_pairs_go_from_among_real_spots():
    noisy, _ = faults.spots(3)
    hot = np.zeros(noisy.shape, bool)
    hot[2::24, 3::24] = hot[2::24, 4::24] = True
    assert np.array_equal(replaced(noisy + 300 * hot), hot)


def test_a_hot_pixel_goes_from_every_plane_of_a_volume(small_tiles):
    volume = faults.white(0, (6, 40, 40)) + 100
    volume[:, 19, 19:21] += 900
    small_tiles(3, 20, 20)
    assert np.array_equal(replaced(volume, axes=(0, 1, 2)), volume > 500)


@pytest.mark.parametrize("seed", range(3))
def test_hot_pixels_on_steep_slopes_are_replaced(seed):
    random = np.random.default_rng(seed)
    relief = ndimage.gaussian_filter(random.normal(size=(192, 192)), 3 + seed)
    truth, hot = 2000 + 450 * relief / relief.std(), random.random(relief.shape) < 0.003
    result = ew.denoise(random.normal(truth, 5) + 250 * hot, method="none", full_output=True)
    found = result.maps["replaced"] > 0
    assert found[hot].mean() > 0.95 and found[~hot].sum() <= 2
    assert rmse(result.image[found], truth[found]) < 12


def test_tiles_find_the_same_outliers(small_tiles):
    noisy = faults.hot_clumps(2, CLUMPS["corner"])[0][:100, :100]
    whole = ew.denoise(noisy, method="none", full_output=True)
    small_tiles(1, 13, 11)
    assert_alike(ew.denoise(noisy, **whole.params), whole.image)


def test_the_fine_detail_of_a_clean_photograph_stays():
    for photograph in data.gravel(), data.text(), data.moon():
        assert replaced(photograph[:256, :256]).sum() <= 2


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("lazy", [False, True])
def test_bad_lines_are_replaced(axis, lazy):
    noisy, truth = faults.plain(4, (128, 128))
    noisy[:, 30], noisy[:, 70:72], noisy[:, 100] = 0, noisy[:, 70:72] + 200, 4095
    noisy, truth = (each.swapaxes(1, axis) for each in (noisy, truth))
    result = ew.denoise(
        da.from_array(noisy, 50) if lazy else noisy, method="none", full_output=True
    )
    assert result.params["defects"][("bad_rows", "bad_columns")[axis]] == [30, 70, 71, 100]
    assert np.sum(result.maps["replaced"]) == 4 * 128 and "bad" in result.summary
    assert rmse(np.asarray(result.image), truth) < 1.02 * faults.SIGMA


def test_real_lines_are_no_bad_lines():
    y, x = np.indices((128, 128))
    fibre, short, ruled = np.exp(-((x - 40) ** 2) / 0.8), (x == 80) & (y > 30), x % 16 == 5
    for lines in fibre, short, ruled:
        assert not replaced(faults.plain(5, x.shape)[0] + 300 * lines).any()


def test_a_joint_that_crosses_a_whole_wall_is_no_bad_line():
    wall = ndimage.gaussian_filter(data.brick().reshape(256, 2, 256, 2).mean((1, 3)), 0.7)
    wall = np.random.default_rng(0).normal(wall.reshape(128, 2, 128, 2).mean((1, 3)), 2)
    for image in wall, wall[::-1].T:
        assert "bad" not in ew.denoise(image, method="none", full_output=True).summary


def test_zeros_are_dead_unless_the_noise_has_a_dark_tail():
    random = np.random.default_rng(0)
    dead = random.random((256, 256)) < 0.002
    found = replaced(random.normal(110, 20, dead.shape) * ~dead) > 0
    assert found[dead].mean() > 0.95 and not found[~dead].any()
    log_speckle = np.maximum(140 + 25 * np.log(random.exponential(size=dead.shape)), 0)
    assert np.sum(log_speckle == 0) > 100 and replaced(log_speckle).sum() < 5
