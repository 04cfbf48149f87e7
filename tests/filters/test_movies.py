"""Auto denoise with a time axis."""

import json

import dask.array as da
import movies
import numpy as np
import pytest
import scenes
from faults import gain
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.engine import movie
from napari_edgewise.filters.movie import merge

SMALL = {"count": 9, "side": 80}


def over_time(noisy, **keywords):
    return ew.denoise(noisy, time_axis=0, full_output=True, **keywords)


@pytest.fixture(scope="module")
def lively():
    noisy, truth = movies.lively(11)
    return noisy, truth, over_time(noisy)


def test_a_lively_movie_gains_from_its_frames(lively):
    noisy, truth, result = lively
    assert gain(result.image, noisy, truth) > gain(ew.denoise(noisy), noisy, truth) + 2.3
    assert "merged up to 15 frames" in result.summary and "faint, brief" in result.summary
    assert 0.9 < np.mean(np.abs(result.image - truth) < 2 * result.maps["uncertainty"]) < 0.99
    assert np.median(result.maps["noise"] / np.sqrt(truth)) == pytest.approx(1, abs=0.07)


def test_a_flash_stays_in_its_frame_and_shows_in_the_maps(lively):
    _, truth, result = lively
    frame, y, x = movies.flashes(11).T
    error = (result.image - truth) / movies.FLASH_HEIGHT
    assert error[frame, y, x].mean() > -0.12
    assert abs(error[[frame - 1, frame + 1], y, x].mean()) < 0.03
    for name in "gain", "uncertainty":
        values = result.maps[name]
        assert values[frame, y, x].mean() > 2 * values[frame + 2, y, x].mean()


@pytest.mark.parametrize(
    ("kind", "least"),
    [("still", 3.5), ("shaken", 1.8), ("bright", 0.8), ("cut", 0.5), ("refocused", -0.3)],
)
def test_no_kind_of_movie_loses_much_to_single_frames(kind, least):
    noisy, truth = getattr(movies, kind)(12, count=12, side=96)
    alone = gain(ew.denoise(noisy), noisy, truth)
    assert gain(ew.denoise(noisy, time_axis=0), noisy, truth) > alone + least


@pytest.mark.parametrize("order", [0, 3])
def test_an_enlarged_movie_gains_too(order):
    truth = 10 * movies.scene(23, count=10, side=64)
    noisy = truth + np.random.default_rng(0).normal(0, 15, truth.shape)
    noisy, truth = (ndimage.zoom(each, (1, 2, 2), order=order) for each in (noisy, truth))
    alone = gain(ew.denoise(noisy), noisy, truth)
    assert gain(ew.denoise(noisy, time_axis=0), noisy, truth) > alone + 1.5


def test_a_faint_trace_keeps_its_peak_and_its_start():
    errors = []
    for seed in range(10, 16):
        noisy, truth = movies.firing(seed, count=10, side=64)
        results = np.array([ew.denoise(noisy, time_axis=0), ew.denoise(noisy)])
        errors.append((results - truth)[..., movies.cell(64)].mean(axis=-1) / 1.5)
    merged, alone = np.mean(errors, axis=0)
    assert merged[5] > alone[5] - 0.08 and merged[4] < 0.12


def test_a_flicker_of_the_whole_frame_stays():
    truth = movies.scene(14, **SMALL) + 50
    truth[4] += 0.5
    noisy = truth + np.random.default_rng(0).normal(0, 5, truth.shape)
    assert np.allclose(ew.denoise(noisy, time_axis=0).mean((1, 2)), noisy.mean((1, 2)), atol=0.08)


def test_a_fixed_pattern_goes_and_is_shown():
    noisy, truth = movies.patterned(15, count=16, side=96)
    result, kept = over_time(noisy), over_time(noisy, remove_patterns=False)
    pattern = (noisy - truth).mean(axis=0)
    assert "fixed pattern" in result.summary and "fixed pattern" not in kept.summary
    assert np.corrcoef(result.maps["pattern"][5].ravel(), pattern.ravel())[0, 1] > 0.9
    assert gain(result.image, noisy, truth) > gain(kept.image, noisy, truth)


def test_still_texture_is_not_taken_for_noise_or_a_pattern():
    random = np.random.default_rng(16)
    texture = ndimage.gaussian_filter(random.normal(0, 60, (96, 96)), 0.8)
    noisy = 100 + texture + random.normal(0, 5, (10, 96, 96))
    result = over_time(noisy)
    assert result.params["noise"]["sigma"] == pytest.approx(5, rel=0.12)
    assert not result.maps["pattern"].any()
    assert gain(result.image, noisy, 100 + texture) > 7


@pytest.mark.parametrize("shape", [(40, 44), (64, 64)])
def test_the_still_edges_of_a_small_movie_are_no_pattern(shape):
    for seed in range(0, 48, 8):
        frames = np.array([scenes.noisy(shape, seed=seed + frame) for frame in range(8)])
        found = over_time(frames, strength=0).params["frame_noise"]
        assert not found["copied"] and not found["steady"]


def test_copies_of_one_frame_are_no_worse_than_it_alone():
    noisy, truth = (np.repeat(each[:1], 6, 0) for each in movies.still(17, **SMALL))
    alone = gain(ew.denoise(noisy), noisy, truth)
    result = over_time(noisy)
    assert gain(result.image, noisy, truth) > alone - 0.01 and "apart" in result.summary


def test_a_running_average_is_not_merged_again():
    noisy = ndimage.uniform_filter1d(movies.still(17, count=16)[0].astype(float), 3, axis=0)
    assert "kept the frames apart" in over_time(noisy).summary


@pytest.mark.parametrize("kind", ["lively", "patterned"])
def test_slabs_chunks_and_replays_agree(kind, monkeypatch):
    noisy, _ = getattr(movies, kind)(18, count=13, side=64)
    whole = over_time(noisy, frames=2)
    params = json.loads(json.dumps(whole.params))
    monkeypatch.setattr(movie, "_SLAB_FRAMES", 4)
    monkeypatch.setattr(merge, "_PIECE", 40)
    lazy = ew.denoise(da.from_array(noisy, (6, 64, 64)), full_output=True, **params)
    assert np.allclose(lazy.image, whole.image, atol=1e-3)
    assert np.allclose(lazy.maps["pattern"], whole.maps["pattern"], atol=1e-3)


def test_a_long_frame_is_cut_without_a_seam(monkeypatch):
    noisy = np.concatenate([movies.lively(seed, 5, 48)[0] for seed in range(24)], axis=2)
    whole = over_time(noisy, frames=2)
    monkeypatch.setitem(movie._SIDES, 2, (0, 48, 500))
    assert np.allclose(ew.denoise(noisy, **whole.params), whole.image, atol=1e-3)


def test_a_frame_of_a_lazy_movie_reads_only_its_neighbours():
    noisy, _ = movies.still(19, count=30, side=48)
    read = set()

    def reading(block, block_id=None):
        read.add(block_id[0])
        return block

    params = over_time(noisy, frames=2).params
    lazy = da.from_array(noisy, (1, 48, 48)).map_blocks(reading, meta=noisy[:0])
    result = ew.denoise(lazy, **params)
    assert not read
    result[14].compute()
    assert read == set(range(12, 18))


def test_channels_and_planes_stay_apart_wherever_time_is():
    noisy, truth = movies.still(20, count=6, side=48)
    others = np.random.default_rng(0).poisson(truth[:, ::-1, ::-1] * 3)
    stack = np.stack([noisy, others], axis=-1)
    both = ew.denoise(stack.transpose(1, 2, 0, 3), time_axis=2, channel_axis=3, full_output=True)
    assert np.allclose(
        both.image[..., 0].transpose(2, 0, 1), ew.denoise(noisy, time_axis=0), atol=1e-3
    )
    params = over_time(noisy).params
    planes = ew.denoise(stack.transpose(0, 3, 1, 2), **params)
    assert np.allclose(planes[:, 0], ew.denoise(noisy, **params), atol=1e-3)


def test_volumes_gain_too():
    truth = np.stack([movies.scene(seed // 3, count=7, side=48) for seed in range(6)], axis=1)
    noisy = np.random.default_rng(0).poisson(truth)
    alone = gain(ew.denoise(noisy, axes=(1, 2, 3)), noisy, truth)
    assert gain(ew.denoise(noisy, axes=(1, 2, 3), time_axis=0), noisy, truth) > alone + 1.5


def test_missing_padded_and_masked_pixels_stay_and_do_not_spread():
    noisy, truth = movies.still(21, **SMALL)
    noisy, truth = noisy + np.float32(100), truth + 100
    worst = np.abs(ew.denoise(noisy, time_axis=0) - truth).max()
    noisy[:, :, :20] = 0
    noisy[3, 30:50, 40:60] = noisy[5] = np.nan
    mask = np.arange(80)[:, None] > 9
    result = ew.denoise(noisy, time_axis=0, mask=mask)
    left = np.isnan(noisy) | (noisy == 0) | ~mask
    assert np.array_equal(result[left], noisy[left], equal_nan=True)
    errors, alone = (np.where(left, 0, np.abs(x - truth)) for x in (result, ew.denoise(noisy)))
    # Right beside the padding, frames agree less, and each stands more alone.
    assert errors[..., 24:].max() < 1.3 * worst and errors.max() < alone.max()
    hidden = np.ma.masked_array(noisy[:3].astype(np.uint8), noisy[:3] == 102)
    result = ew.denoise(hidden, time_axis=0, preserve_dtype=True)
    assert np.array_equal(result.mask, hidden.mask) and np.all(result.data[hidden.mask] == 102)


def test_units_do_not_matter():
    noisy, truth = movies.still(22, **SMALL)
    usual = gain(ew.denoise(noisy, time_axis=0), noisy, truth)
    for scale, offset in (1e-9, 0), (1, 1e9):
        result = (ew.denoise(noisy * scale + float(offset), time_axis=0) - offset) / scale
        assert gain(result, noisy, truth) == pytest.approx(usual, abs=0.2)


@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 40, 40), (5, 3, 50), (4, 1, 1)])
def test_tiny_movies_run(shape):
    noisy = np.random.default_rng(0).normal(100, 5, shape)
    assert ew.denoise(noisy, time_axis=0).std() <= noisy.std()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"time_axis": 3}, "time_axis names axis 3"),
        ({"time_axis": 0, "axes": (0, 1, 2)}, "both the time_axis and one of the axes"),
        ({"time_axis": 0, "channel_axis": 0}, "both the channel_axis and the time_axis"),
        ({"frames": 2}, "frames needs a time_axis"),
        ({"time_axis": 0, "frame_noise": {"steady": 2}}, "frame_noise"),
    ],
)
def test_bad_keywords_name_their_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        ew.denoise(np.zeros((4, 20, 20)), **keywords)
