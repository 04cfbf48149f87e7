import numpy as np
import pytest
from scenes import bytes_image, clean, noisy
from skimage import metrics

import napari_edgewise as ew


def test_scores_agree_with_scikit_image():
    reference, image = clean().astype(np.uint8), bytes_image()
    errors = abs(image.astype(float) - reference)
    assert ew.compare(image, reference, noisy=reference + 2 * errors) == pytest.approx(
        {
            "mae": errors.mean(),
            "rmse": metrics.mean_squared_error(image, reference) ** 0.5,
            "max_error": errors.max(),
            "psnr": metrics.peak_signal_noise_ratio(reference, image),
            "ssim": metrics.structural_similarity(image, reference),
            "snri": 20 * np.log10(2),
        }
    )


def test_missing_pixels_are_left_out():
    image = clean()
    image[5:9, 5:9] = np.nan
    scores = ew.compare(image, clean())
    assert (scores["rmse"], scores["psnr"], scores["ssim"]) == (0, np.inf, pytest.approx(1))


def test_shapes_must_match():
    with pytest.raises(ValueError, match="shapes differ"):
        ew.compare(noisy()[1:], clean())
