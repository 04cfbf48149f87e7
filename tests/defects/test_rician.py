import faults
import numpy as np
import pytest

import napari_edgewise as ew


def test_air_comes_down_and_tissue_keeps_its_level():
    noisy, truth = faults.rician(2)
    result = ew.denoise(noisy, rician=True, full_output=True)
    assert result.params["floor"] == pytest.approx(faults.SIGMA, rel=0.04)
    assert result.image[truth < 1].mean() < faults.SIGMA / 2 and "noise floor" in result.summary
    assert result.image[truth > 60].mean() == pytest.approx(truth[truth > 60].mean(), rel=0.015)


def test_with_no_air_in_view():
    truth = np.where(np.indices((128, 128))[1] < 64, 40.0, 150)
    noisy = np.hypot(truth + faults.white(0, truth.shape), faults.white(1, truth.shape))
    assert ew.denoise(noisy, rician=True)[:, :60].mean() == pytest.approx(40, abs=1.5)


def test_signed_data_is_refused():
    with pytest.raises(ValueError, match="magnitude"):
        ew.denoise(faults.white(0), rician=True)
