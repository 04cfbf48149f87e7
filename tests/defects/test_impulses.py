import faults
import numpy as np
import pytest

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
