"""The kernel against its plain twin, and the weights that ship."""

import hashlib
from importlib import resources

import naive_network
import numpy as np
import pytest
from scenes import assert_alike, clean, noisy

import napari_edgewise as ew
from napari_edgewise.filters.deconvolution import deconvolve
from napari_edgewise.networks.architecture import architecture_of
from napari_edgewise.networks.runtime import run
from napari_edgewise.networks.unet import pixel_shuffle

# Stored results name their weights, so a file must never change. Add a version instead.
DIGESTS = {
    "v1": "548176db70b2f636",
    "v2": "4239eb9add535a10",
    "deblur-planes-v1": "cf5b5124eb779d59",
}


def test_weights_are_small_and_never_change():
    folder = resources.files("napari_edgewise.networks")
    stored = {file.name: file.read_bytes() for file in folder.iterdir() if "unet-" in file.name}
    assert all(len(each) < 2e6 for each in stored.values())
    digests = {name: hashlib.sha256(each).hexdigest()[:16] for name, each in stored.items()}
    assert digests == {f"unet-{version}.npz": digest for version, digest in DIGESTS.items()}


def test_kuan_restoration_names_its_weights_and_older_settings_keep_the_first(monkeypatch):
    result = ew.kuan_restore(noisy(), psf=ew.gaussian_psf(1.0), full_output=True)
    older = dict(result.params)
    assert older.pop("weights") == "v1"
    monkeypatch.setattr(deconvolve, "VERSIONS", ("v1", "v2"))
    assert np.array_equal(ew.kuan_restore(noisy(), **older), result.image)


@pytest.mark.parametrize("shape", [(5, 3), (41, 67), (64, 50)])
@pytest.mark.parametrize(
    "noise",
    [
        ew.NoiseModel(sigma=10),
        ew.NoiseModel(sigma=0.5, correlation=(0.2, 0.6)),
        ew.NoiseModel(sigma=12, gain=1.5, read_noise=2, offset=20),
        ew.NoiseModel(sigma=11, speckle=0.1),
    ],
)
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_filter_matches_its_twin(shape, noise, version):
    image = noisy(shape)
    result = ew.learned_denoise(image, noise=noise, weights=version, full_output=True)
    expected = naive_network.learned_denoise(image, noise, version)
    for name, array in ({"image": result.image} | result.maps).items():
        assert_alike(array, expected[name], 2e-3)


@pytest.mark.parametrize(("version", "inputs"), list(zip(DIGESTS, (16, 48, 32), strict=True)))
def test_an_area_needs_nothing_beyond_the_reach(version, inputs):
    unet = architecture_of("unet")
    assert (unet.grid, unet.reach) == (8, 62)
    blocks = np.random.default_rng(0).normal(size=(88, 92, inputs)).astype(np.float32)
    area = slice(80, 88), slice(88, 104)
    expected = naive_network.network(np.moveaxis(blocks, 2, 0), version)[:, *area]
    near = tuple(slice((part.start - 62) // 2, (part.stop + 62) // 2) for part in area)
    poisoned = np.full_like(blocks, np.inf)
    poisoned[near] = blocks[near]
    assert_alike(pixel_shuffle(run(f"unet-{version}", poisoned, area)), expected, 1e-3)


def test_transposing_a_plane_transposes_the_result():
    image = noisy((45, 70))
    results = [
        ew.learned_denoise(plane, noise=ew.NoiseModel(sigma=10, correlation=correlation))
        for plane, correlation in ((image, (0.1, 0.4)), (image.T, (0.4, 0.1)))
    ]
    assert_alike(results[0], results[1].T, 1e-3)


@pytest.mark.parametrize("axis", range(3))
def test_a_volume_is_filtered_across_its_coarsest_axis(axis):
    stack, spacing = clean((40, 36)) + noisy((44, 40, 36)) / 2, np.roll([3, 1, 1], axis).tolist()
    result = ew.learned_denoise(
        np.moveaxis(stack, 0, axis), sigma=5, axes=(0, 1, 2), spacing=spacing, full_output=True
    )
    upright = ew.learned_denoise(stack, sigma=5, axes=(0, 1, 2), spacing=(3, 1, 1))
    assert result.params["stack_axis"] == axis
    assert_alike(np.moveaxis(result.image, axis, 0), upright, 1e-3)


def test_a_volume_matches_the_twin_and_the_first_weights_keep_its_planes_apart():
    stack, noise = noisy((8, 21, 30)), ew.NoiseModel(sigma=10, correlation=(0.3, 0, 0.2))
    stack[4, 5:9, 5:9] += 500
    given = {"noise": noise, "axes": (0, 1, 2), "stack_axis": 0}
    result = ew.learned_denoise(stack, **given)
    for index in 0, 3, 6:
        others = {at - index: plane for at, plane in enumerate(stack)}
        expected = naive_network.learned_denoise(stack[index], noise, "v2", others)
        assert_alike(result[index], expected["image"], 2e-3)
    apart = ew.learned_denoise(stack, noise=noise, weights="v1")
    assert_alike(ew.learned_denoise(stack, weights="v1", **given), apart, 1e-3)


def test_planes_that_lie_far_apart_are_filtered_alone():
    stack = noisy((4, 24, 30))
    together = ew.learned_denoise(stack, sigma=10, axes=(0, 1, 2), spacing=(30, 1, 1))
    assert_alike(together, ew.learned_denoise(stack, sigma=10), 1e-3)


def test_a_plane_has_no_stack_axis():
    with pytest.raises(ValueError, match="three axes"):
        ew.learned_denoise(noisy(), stack_axis=1)
