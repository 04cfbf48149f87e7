import faults
import numpy as np
import pytest
from scipy import ndimage

import napari_edgewise as ew

NOISES = {
    "dim photons": lambda truth, random: random.poisson(0.05 + truth / 35),
    "bright photons": lambda truth, random: random.poisson(2 + truth),
    "even": lambda truth, random: random.normal(truth, 5),
    "strong even": lambda truth, random: random.normal(100 + truth, 25),
    "clipped": lambda truth, random: np.maximum(random.normal(truth, 20), 0),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_the_map_shows_the_specimen_and_not_the_dark(noise, seed):
    truth = faults.specimen(seed)
    slope = ndimage.gaussian_gradient_magnitude(truth, 1)
    edges, background = slope > np.quantile(slope, 0.99) / 2, ndimage.maximum_filter(truth, 11) < 2
    noisy = noise(truth, np.random.default_rng(seed))
    for shown in (
        ew.anisotropy_map(noisy),
        ew.rank_order(noisy, full_output=True).maps["anisotropy"],
    ):
        assert np.mean(shown[background] > np.median(shown[edges])) < 0.05
