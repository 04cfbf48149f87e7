import dask.array as da
import faults
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_edgewise as ew

NOISY = data.camera()[:256, 150:406] + faults.white(0, sigma=10)


@pytest.mark.parametrize("store", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("keywords", "said"),
    [({"strength": 5}, "detail went"), ({"noise": ew.NoiseModel(sigma=2)}, "hardly fell")],
)
def test_a_run_that_did_not_work_says_so(keywords, said, store):
    summary = ew.adaptive_lee(store(NOISY), full_output=True, **keywords).summary
    assert said in summary and "try" in summary


@pytest.mark.parametrize(
    "process",
    [ew.adaptive_lee, lambda x: ndimage.gaussian_filter(x, 1.5), lambda _: faults.jpeg(0)[0]],
    ids=["denoised", "blurred", "compressed"],
)
def test_so_does_one_on_a_processed_image(process):
    assert "already" in ew.lee(process(faults.plain(0)[0]), full_output=True).summary


@pytest.mark.parametrize("make", [faults.plain, faults.sparse_counts, faults.zero_filled])
def test_one_that_worked_has_one_sentence(make):
    assert ". " not in ew.denoise(make(1)[0], full_output=True).summary


def test_the_summary_of_a_colour_image_stays_short():
    colours = np.stack([NOISY, NOISY * 0.5, NOISY * 2], axis=-1)
    summary = ew.denoise(colours, channel_axis=-1, full_output=True).summary
    assert len(summary) < 180 and "by channel" in summary
