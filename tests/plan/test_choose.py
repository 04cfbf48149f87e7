import faults
import numpy as np
import pytest
from scenes import call, rmse
from skimage import data


@pytest.mark.parametrize("name", ["perona_malik", "total_variation", "max_entropy", "adaptive_lee"])
def test_the_choice_is_steady(name):
    truth = data.camera()
    errors = [rmse(call(name, truth + faults.white(s, truth.shape, 10)), truth) for s in range(8)]
    assert np.ptp(errors) < 0.03 * np.mean(errors)
