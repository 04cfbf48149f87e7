from functools import partial

import dask.array as da
import faults
import numpy as np
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage
from skimage import color, data, transform

import napari_edgewise as ew
from napari_edgewise.defects.correction import find_defects
from napari_edgewise.engine.layout import Layout
from napari_edgewise.engine.sample import Sample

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


def test_regular_specimens_lose_no_pattern():
    for seed in range(40):
        image = faults.regular_specimen(seed)[0]
        sample = Sample(image, Layout.of(image.shape, None, None, None), 0)
        assert find_defects(sample).pattern_names() == [], seed


@pytest.mark.parametrize("seed", range(4))
def test_rolling_bands_go(seed):
    scene = 0.3 * faults.specimen(seed, (128, 128))
    bands = faults.bands(seed, (6, 128, 128), height=5)
    result = patterns_only(60 + scene + bands + faults.white(seed, bands.shape, 4))
    assert rmse(result.maps["pattern"], bands) < 0.2 * bands.std()


@pytest.mark.parametrize(("period", "side", "left"), [(12.2, 128, 0.2), (43, 128, 0.5)])
def test_rolling_bands_go_where_the_specimen_hides_their_peak(period, side, left):
    phase = 2 * np.pi * Y[:side, :side] / period + np.random.default_rng(2).uniform(0, 7, (6, 1, 1))
    bands = 5 * np.sin(phase) + 2 * np.sin(2 * phase + 1)
    scene = 0.3 * faults.specimen(2, (side, side))
    result = patterns_only(60 + scene + bands + faults.white(2, bands.shape, 4))
    assert rmse(result.maps["pattern"], bands) < left * bands.std()


def test_bands_that_move_with_the_specimen_stay_and_are_warned_of():
    scene = faults.plain(0)[1] + faults.bands(0, (256, 256))
    movie = np.array([scene[5 * t : 5 * t + 200] for t in range(4)])
    result = patterns_only(movie + faults.white(0, movie.shape))
    assert result.params["patterns"] == {} and "may be interference" in result.warnings[0]
    wave = {"ripple": result.params["defects"]["possible_ripple"]}
    assert patterns_only(movie, patterns=wave).maps["pattern"].std() > 8


@pytest.mark.parametrize("shift", [0.6, -1.5, 3])
def test_a_scans_comb_goes(shift, small_tiles):
    truth = 10 + faults.specimen(1) / 3
    comb = faults.combed(truth, shift)
    result = patterns_only(np.random.default_rng(0).poisson(comb))
    assert result.params["patterns"]["line_shift"] == pytest.approx(shift, abs=0.08)
    assert "alternate rows" in result.summary
    small_tiles(1, 45, 51)
    assert rmse(ew.denoise(comb, **result.params), truth) < 0.15 * rmse(comb, truth)


@pytest.mark.parametrize("slope", [0.5, 3])
def test_slanted_fibres_are_no_comb(slope):
    fibres = 200 * np.exp(-(((X + slope * Y) % 47 - 20) ** 2) / 3)
    assert "line_shift" not in patterns_only(fibres + faults.white(0, sigma=5)).params["patterns"]


def test_the_streaks_of_a_ct_slice_are_no_stripes():
    slice_ = transform.iradon(faults.white(0, (256, 120)), np.arange(0, 180, 1.5))
    assert patterns_only(slice_).params["patterns"] == {}


@pytest.mark.parametrize("seed", range(2))
def test_stripes_add_little_to_a_deconvolutions_error(seed):
    truth, psf = 20 + faults.specimen(seed, (256, 160)), ew.gaussian_psf(2)
    noisy = ndimage.convolve(truth, psf) + faults.white(seed, truth.shape, 7)
    plain, striped = (
        ew.kuan_restore(noisy + faults.white(9, (160,), size), psf=psf, full_output=True)
        for size in (0, 4)
    )
    assert "removed column stripes" in striped.summary and "removed" not in plain.summary
    assert rmse(striped.image, truth) < 1.3 * rmse(plain.image, truth)
