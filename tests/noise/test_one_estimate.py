"""One image has one estimate, however it is stored or sliced, and what is no data has no say."""

import dask.array as da
import faults
import numpy as np
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage

import napari_edgewise as ew

LEVELS = np.array([60, 120, 200])


def photons(shape, seed=0):
    truth = 30 + faults.specimen(seed, shape)
    return 2.5 * np.random.default_rng(seed).poisson(truth / 2.5)


def brightening(shape):
    """Noise that varies by level, by place and by plane, and is correlated along rows."""
    truth = 30 + faults.specimen(0, shape)
    noise = ndimage.gaussian_filter1d(faults.white(0, shape, 1), 0.6)
    scales = np.geomspace(1, 3, shape[0])[:, None, None] * np.geomspace(1, 4, shape[2])
    return truth + noise * np.sqrt(truth) * scales


def sigmas(model, shape, offset=0):
    scales = model.variation.scales((0, 0, 0), shape, shape, (0, 1))
    return np.sqrt(model.variance(LEVELS + offset))[:, None, None, None] * np.broadcast_to(
        scales, shape
    )


STACKS = pytest.mark.parametrize("shape", [(12, 70, 90), (30, 300, 420), (150, 64, 64)])


@STACKS
def test_by_plane_and_as_a_volume_lazy_and_in_memory(shape):
    stack = brightening(shape)
    planes, volume = ew.estimate_noise(stack), ew.estimate_noise(stack, axes=(0, 1, 2))
    assert planes.variation.course and planes.variation.field
    assert np.array_equal(sigmas(planes, shape), sigmas(volume, shape))
    assert planes.correlation == volume.correlation[1:]
    assert ew.estimate_noise(da.from_array(stack, (5, 100, 100))) == planes


@STACKS
@pytest.mark.parametrize("order", [(0, 2, 1), (2, 1, 0), (1, 0, 2)])
def test_transposed(shape, order):
    stack = brightening(shape)
    usual, turned = (ew.estimate_noise(x, axes=(0, 1, 2)) for x in (stack, stack.transpose(order)))
    expected = sigmas(usual, shape).transpose(0, *np.add(order, 1))
    np.testing.assert_allclose(sigmas(turned, expected.shape[1:]), expected, rtol=0.01)
    assert turned.correlation == pytest.approx(np.take(usual.correlation, order), abs=0.02)


def test_a_volume_on_its_side_replays():
    stack = brightening((12, 70, 90)).T
    result = ew.lee(stack, axes=(0, 1, 2), full_output=True)
    assert result.params["noise"]["variation"]["depth"] == 2
    assert_alike(ew.lee(da.from_array(stack, (40, 30, 7)), **result.params), result.image)


@pytest.mark.parametrize("offset", [-1024, 30_000])
def test_with_a_constant_added(offset):
    image = photons((1, 200, 200))
    usual, raised = ew.estimate_noise(image), ew.estimate_noise(image + offset)
    np.testing.assert_allclose(sigmas(raised, (1, 1, 1), offset), sigmas(usual, (1, 1, 1)), 1e-3)


@pytest.mark.parametrize("shape", [(96, 120), (300, 300)])
def test_in_a_movie(shape):
    truth = 30 + faults.specimen(0, shape)
    frames = [np.roll(truth, step, 0) for step in range(5)]
    movie = 1.0 * np.random.default_rng(0).poisson(frames)
    usual = ew.denoise(movie, time_axis=0)
    assert rmse(ew.denoise(movie + 5000, time_axis=0) - 5000, usual) < 0.02
    noise = ew.denoise(movie, time_axis=0, full_output=True).params["noise"]
    turned = ew.denoise(movie.swapaxes(1, 2), time_axis=0, full_output=True).params["noise"]
    assert turned["sigma"] == pytest.approx(noise["sigma"], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_movie_in_a_disc_of_zeros(seed):
    disc = np.hypot(*np.indices((96, 96)) - 48) < 44
    truth = np.array([50 + faults.specimen(seed, (96, 96))] * 4)
    movie = disc * np.random.default_rng(seed).poisson(truth)
    result = ew.denoise(movie, time_axis=0, full_output=True)
    assert faults.gain(result.image, movie, truth * disc) > 10
    assert "up to 4 frames" in result.summary


def test_frames_tell_still_texture_from_noise():
    """In one frame this texture cannot be told from correlated noise."""
    truth = 100 + ndimage.gaussian_filter(faults.white(0, (128, 128), 30), 0.6)
    movie = truth + faults.white(1, (8, 128, 128), 3)
    result = ew.denoise(movie, time_axis=0, full_output=True)
    assert result.params["noise"]["sigma"] == pytest.approx(3, rel=0.1)
    assert max(result.params["noise"]["correlation"]) < 0.1 and rmse(result.image, truth) < 1.5


@pytest.mark.parametrize("store", [np.asarray, da.from_array])
@pytest.mark.parametrize("side", [200, 1500])
def test_what_lies_outside_a_mask_has_no_say(side, store):
    mask = np.hypot(*np.indices((side, side)) - 70) < 45
    images = [100 + faults.white(0, mask.shape, 1) * np.where(mask, 5, s) for s in (1, 60)]
    quiet, loud = (
        ew.lee(store(each), mask=store(mask), full_output=True).params for each in images
    )
    assert quiet == loud and quiet["noise"]["sigma"] == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_air_does_not_speak_for_tissue(seed):
    """A ratio of two MR scans is quiet in the head, and all noise around it."""
    head = np.hypot(*np.indices((240, 240)) - 120) < 85
    truth = 150 + faults.specimen(seed, head.shape)
    air = np.random.default_rng(seed).uniform(0, 500, head.shape)
    image = np.where(head, truth + faults.white(seed, head.shape, 8), air)
    result = ew.denoise(image, full_output=True)
    assert np.median(result.maps["noise"][head]) == pytest.approx(8, rel=0.15)
    assert faults.gain(result.image[head], image[head], truth[head]) > 3


def test_a_mask_of_small_patches_far_apart_is_found():
    mask = np.zeros((40, 700, 700), bool)
    mask[3, 10:50, 640:690] = mask[30, 650:690, 5:45] = True
    image = np.where(mask, 100 + faults.white(0, mask.shape[1:], 5), 0).astype(np.float32)
    result = ew.lee(image, mask=mask, full_output=True)
    assert result.params["noise"]["sigma"] == pytest.approx(5, rel=0.1) and not result.warnings
