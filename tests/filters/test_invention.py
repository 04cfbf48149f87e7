"""No filter may put into an image what was not there."""

import faults
import numpy as np
import pytest
from scenes import SMOOTHERS, call

import napari_edgewise as ew

SIDE = 96
INPUTS = {
    "zero-filled": lambda seed: faults.zero_filled(seed, 2, SIDE)[0],
    "splines": lambda seed: faults.zoomed(seed, (1.5, 2, 3)[seed], 3, SIDE)[0],
    "compressed": lambda seed: faults.jpeg(seed, 30 + 25 * seed, 10, SIDE)[0],
    "clipped": lambda seed: faults.plain(seed, (SIDE, SIDE))[0].clip(110, 190),
    "quantised": lambda seed: np.round(faults.plain(seed, (SIDE, SIDE))[0] / 40) * 40,
    "correlated": lambda seed: faults.correlated(seed, (1.2, 1.2), SIDE)[0],
    "streaky": lambda seed: faults.correlated(seed, (0, 2.5), SIDE)[0],
}


@pytest.mark.parametrize("name", SMOOTHERS)
@pytest.mark.parametrize("make", INPUTS.values(), ids=INPUTS)
def test_no_pixel_leaves_the_range_of_its_neighbours(name, make):
    for seed in range(3):
        assert faults.overshoot(call(name, make(seed)), make(seed)) < 0.1


def test_nor_under_a_correlation_that_no_noise_can_have():
    noisy = faults.zero_filled(0, 2, SIDE)[0]
    impossible = ew.NoiseModel(sigma=20, correlation=(0.9, 0.9), autocorrelation=[[1, 0.9]] * 2)
    assert faults.overshoot(ew.collaborative_wiener(noisy, noise=impossible), noisy) < 0.1


@pytest.mark.parametrize("name", ["denoise", "adaptive_lee", "total_variation"])
def test_a_filtered_flat_field_has_no_maze_of_edges(name):
    assert ew.deriche_edges(call(name, 100 + faults.white(0))).mean() < 0.04


def test_nor_has_the_photon_noise_inside_a_bright_object():
    radius = np.hypot(*(np.indices((256, 256)) - 128))
    edges = ew.deriche_edges(np.random.default_rng(0).poisson(0.1 + 20 * (radius < 30)))
    assert edges[radius < 26].mean() < 0.01 and edges[abs(radius - 30) < 2].sum() > 150


@pytest.mark.parametrize("sigma", [0, 3])
def test_but_edges_that_fill_the_image_are_all_found(sigma):
    bars = 100 * (np.indices((128, 128))[1] // 5 % 2) + faults.white(0, (128, 128), sigma)
    assert ew.deriche_edges(bars).mean() == pytest.approx(1 / 5, abs=0.02)
