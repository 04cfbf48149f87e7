"""The estimator's network and its features, against plain twins."""

import naive_network
import numpy as np
import pytest
from scenes import assert_alike, noisy
from scipy import fft

from napari_edgewise.networks import estimator
from napari_edgewise.networks.block_features import block_features


@pytest.mark.parametrize("shape", [(12, 12), (45, 130), (100, 77)])
def test_the_network_matches_its_twin(shape):
    image = noisy(shape)
    image[20:40, 30:50] = np.nan
    blocks = block_features(image)
    log_variance, _, plane = estimator.read(blocks)
    outputs, pooled = naive_network.estimator(blocks.features, blocks.valid > 0)
    assert_alike(log_variance, blocks.scale + 2 * outputs[..., 0], 2e-3)
    assert_alike([plane.correlation[lag] for lag in estimator.LAGS], pooled[7:], 1e-3)


def test_a_blocks_scale_is_the_mean_log_energy_of_its_bands():
    image = noisy((28, 36))
    squares = [image[8 + y : 16 + y, 16 + x : 24 + x] for y in (0, 4) for x in (0, 4)]
    energy = np.mean(fft.dctn(squares, axes=(1, 2), norm="ortho") ** 2, axis=0)
    bands = [[0], [1], [2], [3, 4], [5, 6], [7]]
    logs = [np.log(energy[np.ix_(y, x)].mean()) for y in bands for x in bands][1:]
    assert block_features(image).scale[1, 2] == pytest.approx(np.mean(logs), abs=1e-3)


def test_features_know_neither_unit_nor_offset():
    image = noisy((60, 70))
    assert_alike(block_features(image * 1e-7 + 3).features, block_features(image).features, 1e-3)
