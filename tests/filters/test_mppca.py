import json

import dask.array as da
import numpy as np
import phantoms
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.engine import lazy, tiling

NOISY, TRUTH, BVALS, BVECS = phantoms.diffusion(0, (8, 32, 32), directions=21)


def naive(noisy, side):
    """MP-PCA of (entry, y, x) under white noise, with one SVD for each patch."""
    sums, weights = np.zeros(noisy.shape), np.zeros(noisy.shape[1:])
    taper = np.sin(np.pi * (np.arange(side) + 0.5) / side)
    ys, xs = ({*range(0, n - side, side // 2), n - side} for n in noisy.shape[1:])
    for place in (np.s_[..., y : y + side, x : x + side] for y in ys for x in xs):
        patch = noisy[place].reshape(len(noisy), -1).astype(float)
        mean = patch.mean(axis=1, keepdims=True)
        left, values, right = np.linalg.svd(patch - mean, full_matrices=False)
        m, n, rank = len(noisy), side**2 - 1, 0
        while True:
            variance = np.sum(values[rank:] ** 2) / ((m - rank) * (n - rank))
            if values[rank] <= variance**0.5 * ((m - rank) ** 0.5 + (n - rank) ** 0.5):
                break
            rank += 1
        excess = values**2 - variance * (m + n)
        kept = (excess > 2 * variance * (m * n) ** 0.5) & (np.arange(len(values)) < rank)
        clean = (excess + np.sqrt(np.abs(excess**2 - 4 * m * n * variance**2))) / 2
        estimate = left * np.sqrt(np.abs(clean)) * kept @ right + mean
        weight = np.outer(taper, taper) / (1 + rank)
        sums[place] += estimate.reshape(-1, side, side) * weight
        weights[place] += weight
    return sums / weights


@pytest.mark.parametrize("side", [4, 7], ids=["fewer pixels than entries", "more"])
def test_it_matches_a_plain_svd(side):
    noise = ew.NoiseModel(sigma=20)  # which only sets the upper limit of the local noise
    result = ew.mppca(NOISY[:, 0], series_axis=0, patch_size=side, sigma="local", noise=noise)
    assert_alike(result, naive(NOISY[:, 0], side), 0.01, ties=0.01)


def test_it_improves_the_signal_and_the_anisotropy_and_maps_the_noise():
    result = ew.mppca(NOISY, series_axis=0, full_output=True)
    assert rmse(result.image, TRUTH) < 0.45 * rmse(NOISY, TRUTH)
    before, after, true = (
        phantoms.fractional_anisotropy(each, BVALS, BVECS) for each in (NOISY, result.image, TRUTH)
    )
    assert rmse(after, true) < 0.6 * rmse(before, true)
    assert np.median(result.maps["noise"]) == pytest.approx(7, rel=0.06)
    assert 1 < result.maps["rank"].mean() < 6
    assert result.warnings == ()
    assert "MP-PCA" in result.summary
    replayed = ew.mppca(NOISY, **json.loads(json.dumps(result.params)))
    assert np.array_equal(replayed, result.image)


def test_tiles_chunks_and_the_order_of_axes_do_not_matter(monkeypatch):
    noisy = np.concatenate([NOISY] * 2, axis=3)[:, :3]
    noisy[3, 1, 10:20, 25:40] = np.nan
    whole = ew.mppca(noisy, series_axis=0, full_output=True, workers=1)
    monkeypatch.setattr(tiling, "MOST_BYTES", 1_000_000)
    monkeypatch.setattr(lazy, "_TASK_PIXELS", 50_000)
    chunked = ew.mppca(da.from_array(noisy, (1, 2, 32, 64)), **whole.params)
    assert_alike(chunked.compute(), whole.image, 1e-3)
    last = ew.mppca(np.moveaxis(noisy, 0, -1), **whole.params | {"series_axis": -1})
    assert_alike(np.moveaxis(last, -1, 0), whole.image, 1)  # the planes are numbered anew


@pytest.mark.parametrize("outside", [np.nan, 0])
def test_pixels_outside_the_head_stay_and_do_not_spoil_its_rim(outside):
    head = np.hypot(*np.indices((32, 32)) - 15.5) < 12
    rim = head & ~ndimage.binary_erosion(head)
    result = ew.mppca(np.where(head, NOISY, outside), series_axis=0)
    assert_alike(result[..., ~head], np.full_like(result, outside)[..., ~head], 0)
    assert rmse(result[..., rim], TRUTH[..., rim]) < 0.55 * 7


def test_a_missing_or_empty_volume_does_not_harm_the_others():
    noisy = NOISY.copy()
    noisy[5], noisy[6], noisy[7, 3, 9, 9] = np.nan, 0, np.nan
    result = ew.mppca(noisy, series_axis=0)
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert not result[6].any()
    assert rmse(result[8:], TRUTH[8:]) < 1.05 * rmse(ew.mppca(NOISY, series_axis=0)[8:], TRUTH[8:])


def test_texture_that_the_entries_share_is_not_taken_for_noise():
    random = np.random.default_rng(0)
    truth = random.uniform(0, 20, (48, 48)) * random.uniform(0.5, 1, (24, 1, 1))
    result = ew.mppca(random.normal(truth, 1), series_axis=0, full_output=True)
    assert result.params["noise"]["sigma"] < 1.3 and rmse(result.image, truth) < 0.4


def test_only_the_inside_of_a_mask_changes():
    mask = np.broadcast_to(np.arange(32) < 20, (8, 32, 32))
    result = ew.mppca(NOISY, series_axis=0, mask=mask)
    assert np.array_equal(result[:, ~mask], NOISY[:, ~mask])
    assert rmse(result[:, mask], TRUTH[:, mask]) < 0.45 * 7


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 60_000)])
def test_the_units_do_not_matter(scale, offset):
    result = ew.mppca(NOISY[:, :4].astype(float) * scale + offset, series_axis=0)
    assert rmse((result - offset) / scale, TRUTH[:, :4]) < 0.45 * 7


def test_a_few_photons_a_bin_keep_their_lifetime_and_their_sum():
    counts, truth, cells = phantoms.lifetimes(0, (64, 64), bins=32)
    result = ew.mppca(counts, series_axis=0)
    assert rmse(result, truth) < 0.85 * rmse(ew.denoise(counts), truth)
    ratio = phantoms.mean_arrival(result) / phantoms.mean_arrival(truth)
    assert [ratio[cells == kind].mean() for kind in (1, 2)] == pytest.approx([1, 1], abs=0.03)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.005)


def test_rounding_sparse_photons_is_warned_of():
    counts = phantoms.lifetimes(0, (48, 48), bins=32, photons=0.3)[0]
    with pytest.warns(UserWarning, match="[Rr]ound"):
        ew.mppca(counts, series_axis=0, preserve_dtype=True)


def test_quiet_channels_gain_as_much_as_loud_ones():
    noisy, truth, sigmas = phantoms.multiplexed(0, (64, 64), channels=16)
    errors = np.std(ew.mppca(noisy, series_axis=0) - truth, axis=(1, 2)) / sigmas
    assert errors.max() < 0.85


def test_spots_that_no_other_channel_has_are_kept():
    random = np.random.default_rng(0)
    truth = 100 + ndimage.gaussian_filter(300.0 * (random.random((8, 64, 64)) < 0.03), (0, 1, 1))
    noisy = random.normal(truth, 2)
    assert rmse(ew.mppca(noisy, series_axis=0), truth) < rmse(noisy, truth)


def test_rician_takes_off_the_noise_floor():
    noisy, truth, *_ = phantoms.diffusion(1, (8, 32, 32), directions=21, sigma=12)
    dark = truth < 25
    plain, corrected = (ew.mppca(noisy, series_axis=0, rician=flag) for flag in (False, True))
    assert abs(np.mean((corrected - truth)[dark])) < 0.4 * np.mean((plain - truth)[dark])


def test_strength_goes_from_the_input_to_smoother():
    results = [ew.mppca(NOISY[:, 0], series_axis=0, strength=each) for each in (0, 0.5, 1, 2)]
    changes = [rmse(result, NOISY[:, 0]) for result in results]
    assert 0 == changes[0] < changes[1] < changes[2] < changes[3]


def test_a_series_without_noise_is_left_alone():
    assert_alike(ew.mppca(TRUTH[:, 0], series_axis=0), TRUTH[:, 0], 0.3)
    assert_alike(ew.mppca(np.ones((8, 20, 20)), series_axis=0), np.ones((8, 20, 20)), 0)


def test_interpolated_noise_is_warned_of():
    shifted = ndimage.shift(NOISY, (0, 0, 0.5, 0.5), order=1, mode="nearest")
    with pytest.warns(UserWarning, match="interpolation"):
        result = ew.mppca(shifted, series_axis=0, full_output=True)
    assert "interpolation" in result.warnings[0]


def test_a_short_or_unnamed_series_is_refused():
    with pytest.raises(ValueError, match=r"too short.* 4 entries"):
        ew.mppca(NOISY[:4], series_axis=0)
    with pytest.raises(ValueError, match="needs a series_axis"):
        ew.mppca(NOISY)
