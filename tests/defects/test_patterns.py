from functools import partial

import dask.array as da
import faults
import numpy as np
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage
from skimage import color, data

import napari_edgewise as ew

Y, X = np.indices((256, 256))
KINDS = {
    "column stripes": faults.striped,
    "row stripes": partial(faults.striped, axis=0, size=25),
    "a ripple": faults.rippled,
}


def patterns_only(image, **keywords):
    return ew.denoise(image, method="none", impulses="keep", full_output=True, **keywords)


@pytest.mark.parametrize("kind", KINDS)
def test_a_pattern_is_removed_named_and_mapped(kind):
    noisy, truth = KINDS[kind](3)
    result, pattern = ew.denoise(noisy, full_output=True), noisy - faults.plain(3)[0]
    assert f"removed {kind}" in result.summary
    assert rmse(result.maps["pattern"], pattern) < 0.45 * pattern.std()
    assert faults.gain(result.image, noisy, truth) > faults.best_blur(noisy, truth) + 2
    assert np.array_equal(patterns_only(noisy, remove_patterns=False).image, noisy)


def test_stripes_and_phases_may_change_with_each_frame():
    clean = np.array([faults.plain(seed)[0] for seed in range(3)])
    random = np.random.default_rng(0)
    pattern = random.normal(0, 10, (3, 256, 1)) + 12 * np.sin(
        X + Y / 2 + random.random((3, 1, 1)) * 6
    )
    assert rmse(patterns_only(clean + pattern).maps["pattern"], pattern) < 0.35 * pattern.std()


@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2)])
def test_stripes_may_be_the_same_in_every_plane(axes):
    pattern = faults.white(1, (128,), 10)
    result = patterns_only(faults.plain(0, (20, 128, 128))[0] + pattern, axes=axes)
    assert rmse(result.maps["pattern"], pattern) < 0.5 * pattern.std()


def test_they_may_grow_with_the_noise_as_in_a_levelled_stack():
    gains, stripes = np.geomspace(0.3, 3, 8)[:, None, None], faults.white(1, (192,), 12)
    truth = np.broadcast_to(faults.plain(0, (192, 192))[1], (8, 192, 192))
    result = patterns_only(truth + (faults.white(0, truth.shape) + stripes) * gains)
    assert rmse(result.maps["pattern"][-1] / 3, stripes) < 0.5 * stripes.std()


def test_tiles_and_chunks_agree(small_tiles):
    shape = (700, 420)
    noisy = faults.rippled(0, shape=shape)[0] + faults.white(2, (1, 420), 10)
    whole = patterns_only(noisy + faults.white(1, (700, 1), 12))
    assert set(whole.params["patterns"]) == {"columns", "rows", "ripple"}
    image = whole.image + whole.maps["pattern"]
    assert_alike(
        ew.denoise(da.from_array(image, (350, 420)), **whole.params), whole.image, 0.05, 0.002
    )
    small_tiles(1, 150, 130)
    assert_alike(ew.denoise(image, **whole.params), whole.image, 0.05, 0.002)


SPECIMENS = {
    "fibres": 60 * np.exp(-((X % 70 - 30) ** 2) / 2),
    "thin lines": 70 * np.isin(X, (20, 77, 90, 161, 200)),
    "step": 80 * (X > 130),
    "ruled lines": 50 * (X % 8 == 0),
    "grid": 50 * ((X % 12 < 2) | (Y % 12 < 2)),
    "lattice": 20 * (np.cos(X * 0.7) + np.cos(0.35 * X + 0.6 * Y) + np.cos(0.35 * X - 0.6 * Y)),
    "striated fibre": 25 * np.sin(X * 0.8 + Y * 0.2) * (abs(Y - 100) < 50),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("structure", SPECIMENS.values(), ids=SPECIMENS)
def test_straight_and_regular_specimens_are_no_pattern(structure, seed):
    assert patterns_only(faults.plain(seed)[0] + structure).params["patterns"] == {}


@pytest.mark.parametrize("name", ["fibres", "thin lines", "step"])
def test_they_stay_among_stripes(name):
    structure = SPECIMENS[name]
    pattern = patterns_only(faults.striped(1)[0] + structure).maps["pattern"]
    taken = np.cov(pattern.ravel(), structure.ravel())[0, 1] / structure.var()
    assert pattern.std() > 7 and abs(taken) < 0.05


def test_striated_tissue_is_no_ripple():
    tissue = ndimage.gaussian_filter(
        255 * color.rgb2gray(data.immunohistochemistry())[:100, :100], 1
    )
    for seed in range(4):
        assert patterns_only(tissue + faults.white(seed, tissue.shape, 15)).params["patterns"] == {}


def test_a_ripple_over_faint_noise_is_no_enlargement():
    wave = 10 * np.sin(0.9 * X - 0.13 * Y)
    result = patterns_only(100 + faults.specimen(0) + faults.white(0, sigma=3) + wave)
    assert "variation" not in result.params["noise"] and rmse(result.maps["pattern"], wave) < 1


def test_bad_patterns_are_refused():
    with pytest.raises(ValueError, match="patterns"):
        ew.denoise(faults.plain(0)[0], patterns={"columns": [1, 2]})
