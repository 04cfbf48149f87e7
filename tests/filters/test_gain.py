import numpy as np
import pytest
from scenes import SMOOTHERS, call, rmse
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.filters import find

TRUTH = np.full((96, 128), 30.0)
TRUTH[20:40, 10:-10], TRUTH[60:66, 10:-10] = 200, 160
TRUTH = ndimage.gaussian_filter(TRUTH, 1).round(6)
NOISES = {
    "gaussian": lambda random: random.normal(TRUTH, 12).clip(0),
    "photons": lambda random: random.poisson(TRUTH / 2) * 2.0,
    "speckle": lambda random: TRUTH * random.gamma(40, 1 / 40, TRUTH.shape),
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("name", [name for name in SMOOTHERS if "gain" in find(name).maps])
def test_the_gain_is_high_on_edges_and_low_on_the_background(name, noise):
    gain = call(name, noise(np.random.default_rng(0)), full_output=True).maps["gain"]
    edges = ndimage.morphological_gradient(TRUTH, 3) > 50
    background = ndimage.maximum_filter(TRUTH, 15) == 30
    assert gain[background].mean() < 0.3 and gain[edges].mean() > 1.5 * gain[background].mean()


def test_kuan_follows_noise_that_is_not_speckle():
    image = NOISES["gaussian"](np.random.default_rng(0))
    result = ew.kuan(image, full_output=True)
    assert result.params["variance"] == "measured"
    assert rmse(result.image, TRUTH) < 0.7 * rmse(ew.kuan(image, variance="speckle"), TRUTH)
    with pytest.raises(ValueError, match="leave it out"):
        ew.kuan(image, sigma=0.1, variance="measured")
