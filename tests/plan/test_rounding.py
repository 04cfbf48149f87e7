import dask.array as da
import faults
import numpy as np
import pytest
from scenes import bytes_image

import napari_edgewise as ew
from napari_edgewise.plan.rounding import rounding_loss


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize("store", [np.asarray, da.from_array])
def test_rounding_away_sparse_photons_gives_a_warning(offset, store):
    counts = faults.sparse_counts(0)[0] + np.uint16(offset)
    with pytest.warns(UserWarning, match="Rounding to uint16.*floats"):
        ew.total_variation(store(counts), preserve_dtype=True)


@pytest.mark.filterwarnings("error")
def test_ordinary_rounding_gives_none():
    assert ew.denoise(bytes_image(), preserve_dtype=True).dtype == np.uint8


def test_clipping_is_told_with_its_share():
    assert "Clipping to uint8 cuts off 15%" in rounding_loss(np.full(9, 300.0), "u1")
    assert rounding_loss(np.full(9, 300.0), "u2") is None
