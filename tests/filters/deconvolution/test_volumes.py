"""Stacks under a microscope's PSF, which may be wrong."""

import dask.array as da
import numpy as np
import psutil
import pytest
from scenes import assert_alike, rmse
from scipy import ndimage, signal

import napari_edgewise as ew
from napari_edgewise.engine import job
from napari_edgewise.engine.memory import free_memory
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters.deconvolution.convolution import ZeroExtended
from napari_edgewise.filters.psf import centred

OPTICS = {"na": 1.2, "wavelength": 0.52, "spacing": (0.4, 0.16, 0.16)}
DESCRIBED = {"psf": {"kind": "microscope"} | OPTICS, "axes": (0, 1, 2)}


def nucleus(shape, radii):
    """The distance from the middle, which is 1 on an ellipsoid."""
    places = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2
    return np.linalg.norm(places / radii, axis=-1)


def imaged(truth, seed=0, **changes):
    psf = ew.microscope_psf(**OPTICS | changes, shape=(2 * len(truth) - 1, 81, 81))
    blurred = np.maximum(signal.fftconvolve(truth, psf, "same"), 0)
    return np.random.default_rng(seed).poisson(blurred * 1000 / blurred.max()) + 100.0


def likeness(image, truth):
    return np.corrcoef(image.ravel(), truth.ravel())[0, 1]


@pytest.mark.parametrize("changes", [{}, {"na": 1.08}, {"sample_index": 1.38, "depth": 8}])
def test_haze_goes_and_a_nucleus_keeps_its_thickness_under_a_wrong_psf(changes):
    truth = 1.0 * (nucleus((24, 48, 48), (4.5, 13, 11)) < 1)
    image = imaged(truth, **changes)
    result = ew.deconvolve(image, **DESCRIBED)
    assert likeness(result, truth) > max(likeness(image, truth) + 0.1, 0.88)
    profile = result[:, 21:28, 21:28].mean(axis=(1, 2)) - 100
    assert np.sum(profile > profile.max() / 2) == pytest.approx(9, abs=2)
    assert result.sum() == pytest.approx(image.sum(), rel=0.002)


@pytest.mark.parametrize("planes", [5, 8])
def test_a_uniform_nucleus_in_a_shallow_stack_is_not_hollowed(planes):
    distance = nucleus((24, 48, 48), (8, 15, 13))
    frame = slice(12 - planes // 2, 12 + (planes + 1) // 2)
    result = ew.deconvolve(imaged(1.0 * (distance < 1))[frame], **DESCRIBED) - 100
    rim, core = (distance[frame] > 0.7) & (distance[frame] < 0.9), distance[frame] < 0.4
    assert 1 / 1.3 < result[rim].mean() / result[core].mean() < 1.2


def test_a_hazy_stack_that_is_solved_in_pieces_has_a_warning():
    image = imaged(1.0 * (nucleus((12, 32, 32), (3, 6, 6)) < 1))
    whole, one_chunk, chunks = (
        ew.deconvolve(each, full_output=True, iterations=2, **DESCRIBED).warnings
        for each in (image, da.from_array(image, -1), da.from_array(image, 16))
    )
    assert not whole and not one_chunk and "total intensity may be off" in chunks[0]


def test_a_description_is_sampled_for_the_stack_and_replays():
    image = imaged(1.0 * (nucleus((20, 24, 28), (3, 6, 6)) < 1))
    result = ew.deconvolve(image, full_output=True, iterations=8, **DESCRIBED)
    assert centred(result.params["psf"], 3).shape == (39, 49, 57)
    assert_alike(ew.deconvolve(image, **result.params), result.image)
    turned = DESCRIBED | {"psf": DESCRIBED["psf"] | {"z_axis": 2}}
    other = ew.deconvolve(np.moveaxis(image, 0, 2), iterations=8, **turned)
    assert rmse(np.moveaxis(other, 2, 0), result.image) < 0.05 * rmse(result.image, image)


def test_less_noise_gets_more_iterations_and_the_gain_marks_the_outline():
    distance = nucleus((12, 40, 40), (4, 11, 11))
    bright = imaged(1.0 * (distance < 1))
    dim = np.random.default_rng(0).poisson((bright - 100) / 100)
    few, many = (ew.deconvolve(each, full_output=True, **DESCRIBED) for each in (dim, bright))
    assert few.params["iterations"] < many.params["iterations"]
    gain = many.maps["gain"]
    assert gain[abs(distance - 1) < 0.1].mean() > 0.5 > 5 * gain[distance > 1.7].mean()


def test_the_zero_extended_blur_is_a_convolution_with_an_exact_adjoint():
    rng, shape, margin = np.random.default_rng(0), np.array([9, 12, 15]), np.array([2, 3, 2])
    tile = Tile(shape, tuple(map(slice, shape)), 0 * shape, 0 * shape, lambda _: None)
    psf, frame = rng.random((21, 5, 17)), tuple(map(slice, margin, -margin))
    blur, x, y = ZeroExtended(tile, psf, margin, np.float32(1)), tile.empty(), tile.full(0)
    tile.view(x)[...], tile.view(y)[frame] = rng.random(shape), rng.random(shape - 2 * margin)
    blurred = tile.view(blur.forward(x, tile.empty()))
    assert_alike(blurred[frame], ndimage.convolve(tile.view(x), psf, mode="constant")[frame], 1e-3)
    backward = np.sum(tile.view(blur.adjoint(y, tile.empty())) * tile.view(x))
    assert np.sum(blurred * tile.view(y)) == pytest.approx(backward, rel=1e-5)


def test_a_large_stack_is_tiled_to_fit_or_refused_before_it_starts(monkeypatch):
    from napari_edgewise.engine import tiling
    from napari_edgewise.plan.resolve import resolve

    stack = np.broadcast_to(np.float32(100), (128, 512, 512))
    settings = DESCRIBED | {"noise": {"sigma": 5}, "hot_pixels": "ignore", "remove_patterns": False}
    run = resolve(ew.deconvolve.declaration, stack, settings).job()
    shape = np.array(stack.shape)
    for free, most in (64 << 30, 5 << 30), (3 << 30, 3 << 30):
        monkeypatch.setattr(job, "free_memory", lambda free=free: free)
        sides, threads = run._tile_sides(run.layout.whole, stack.shape, 8)
        assert threads * tiling.tile_bytes(np.array(sides), shape, shape, run.stages[0]) <= most
    monkeypatch.setattr(job, "free_memory", lambda: 1 << 29)
    with pytest.raises(MemoryError, match="GiB is free"):
        run._tile_sides(run.layout.whole, stack.shape, 8)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="Only Linux has this limit.")
def test_a_limit_on_the_process_counts_as_less_free_memory(monkeypatch):
    limit = psutil.Process().memory_info().vms + (100 << 20)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (limit, limit))
    assert 0 < free_memory() < 150 << 20
