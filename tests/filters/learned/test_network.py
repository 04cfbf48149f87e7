"""The kernel against its plain twin, and the weights that ship."""

import hashlib
from importlib import resources

import naive_network
import numpy as np
import pytest
from scenes import assert_alike, clean, noisy

import napari_edgewise as ew
from napari_edgewise.filters.kuan_family.polish import WEIGHTS
from napari_edgewise.filters.learned.network import GRID, REACH, VERSIONS, predict

# Stored results name their weights, so a file must never change. Add a version instead.
DIGESTS = {
    "v1": "548176db70b2f636",
    "deblur-planes-v1": "cf5b5124eb779d59",
    "deblur-volumes-v1": "272ce85406876a44",
}


@pytest.mark.parametrize("version", [*VERSIONS, *WEIGHTS.values()])
def test_weights_are_small_and_never_change(version):
    stored = (
        resources.files("napari_edgewise.filters.learned") / f"weights-{version}.npz"
    ).read_bytes()
    assert len(stored) < 2e6 and hashlib.sha256(stored).hexdigest()[:16] == DIGESTS[version]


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
def test_the_filter_matches_its_twin(shape, noise):
    image = noisy(shape)
    result = ew.learned_denoise(image, noise=noise, weights="v1", full_output=True)
    expected = naive_network.learned_denoise(image, noise)
    for name, array in ({"image": result.image} | result.maps).items():
        assert_alike(array, expected[name], 2e-3)


@pytest.mark.parametrize(("version", "inputs"), [("v1", 16), (WEIGHTS[2], 32), (WEIGHTS[3], 64)])
def test_a_box_needs_nothing_beyond_the_reach(version, inputs):
    blocks = np.random.default_rng(0).normal(size=(88, 92, inputs)).astype(np.float32)
    box = slice(80, 80 + GRID), slice(88, 88 + 2 * GRID)
    expected = naive_network.network(np.moveaxis(blocks, 2, 0), version)[:, *box]
    near = tuple(slice((part.start - REACH) // 2, (part.stop + REACH) // 2) for part in box)
    poisoned = np.full_like(blocks, np.inf)
    poisoned[near] = blocks[near]
    assert_alike(predict(version, poisoned, box, lambda: None), expected, 1e-3)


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
    assert result.params["stack_axis"] == axis and "each plane" in result.summary
    assert_alike(np.moveaxis(result.image, axis, 0), ew.learned_denoise(stack, sigma=5), 1e-3)


def test_a_plane_has_no_stack_axis():
    with pytest.raises(ValueError, match="three axes"):
        ew.learned_denoise(noisy(), stack_axis=1)
