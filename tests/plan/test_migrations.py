import faults
import numpy as np
import pytest

import napari_edgewise as ew

IMAGE = faults.striped(0, shape=(96, 96))[0]
PSF = ew.gaussian_psf(1.5)


def without(params, *names):
    return {key: value for key, value in params.items() if key not in names}


@pytest.mark.parametrize(
    ("function", "keywords"),
    [(ew.denoise, {}), (ew.kuan_restore, {"psf": PSF}), (ew.lee, {"padding": 0})],
)
def test_only_settings_of_earlier_releases_are_warned_of(function, keywords):
    params = function(IMAGE, full_output=True, **keywords).params
    assert not function(IMAGE, full_output=True, **params).warnings
    with pytest.warns(UserWarning, match="earlier release"):
        function(IMAGE, **without(params, "defects"))


def test_settings_that_use_no_detector_are_not():
    params = ew.lee(IMAGE, full_output=True).params
    assert not ew.lee(IMAGE, full_output=True, **without(params, "defects")).warnings
    typed = {"impulses": "isolated", "padding": 0, "noise": ew.NoiseModel(sigma=20)}
    assert not ew.denoise(IMAGE, method="none", full_output=True, **typed).warnings


def test_a_stored_deconvolution_does_not_begin_to_remove_patterns():
    params = ew.kuan_restore(IMAGE, psf=PSF, full_output=True).params
    stored = without(params, "defects", "patterns", "remove_patterns")
    with pytest.warns(UserWarning, match="earlier release"):
        result = ew.kuan_restore(IMAGE, full_output=True, **stored)
    assert params["patterns"] and not np.any(result.maps["pattern"])
