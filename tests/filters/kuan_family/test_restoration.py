import numpy as np
import pytest
from scenes import MULTIPLICATIVE, assert_alike, call, clean, noisy, rmse
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters.deconvolution.convolution import blur_of
from napari_edgewise.filters.psf import centred

forms = pytest.mark.parametrize("form", ["integral", "differential"])
LOPSIDED = np.array([[0, 0, 0, 0, 0], [0, 0, 1, 2, 4], [0, 0, 0, 1, 3.0]])


def degraded(truth, psf, sigma):
    speckle = np.random.default_rng(0).gamma(sigma**-2, sigma**2, truth.shape)
    return ndimage.convolve(truth, psf / psf.sum()) * speckle


@forms
@pytest.mark.parametrize("psf", [ew.gaussian_psf(2), ew.defocus_psf(3), np.ones((1, 1))])
def test_restores_and_keeps_the_mean(form, psf):
    truth = clean((128, 128))
    image = degraded(truth, psf, 0.2)
    result = ew.kuan_restore(image, psf=psf, form=form)
    assert rmse(result, truth) < 0.5 * rmse(image, truth)
    assert result.mean() == pytest.approx(truth.mean(), rel=0.01)


def test_the_published_data_term_brightens():
    image = degraded(clean((128, 128)), ew.gaussian_psf(2), 0.2)
    result = ew.kuan_restore(image, psf=ew.gaussian_psf(2), data_term="published")
    assert result.mean() / image.mean() == pytest.approx(1.04, abs=0.015)


@forms
@pytest.mark.parametrize("psf", [ew.gaussian_psf(2), LOPSIDED])
def test_extremes(form, psf):
    settings = {"psf": psf, "form": form, "sigma": 0.2}
    assert_alike(ew.kuan_restore(np.full((30, 30), 80.0), **settings), np.full((30, 30), 80), 1e-3)
    spike = ew.kuan_restore(np.pad([[1000.0]], 15), **settings)
    assert np.isfinite(spike).all() and spike.min() >= 0
    for scale in 1e-6, 1e6:
        scaled = ew.kuan_restore(noisy() * scale, **settings) / scale
        assert_alike(scaled, ew.kuan_restore(noisy(), **settings), ties=0.01)


@pytest.mark.parametrize("psf", [LOPSIDED, LOPSIDED[1:, 1:]], ids=["odd", "even"])
def test_a_lopsided_psf_neither_shifts_nor_mirrors(psf):
    truth = np.full((48, 48), 50.0)
    truth[20:26, 15:24] = 200
    blurred = ndimage.convolve(truth, centred(psf, 2)[0])
    result = ew.kuan_restore(blurred, psf=7 * psf, sigma=0.02)
    assert rmse(result, truth) < 0.35 * rmse(blurred, truth)
    assert ndimage.center_of_mass(result - 50) == pytest.approx((22.5, 19), abs=0.1)
    assert centred(np.eye(4)[2:3].T @ np.eye(4)[2:3], 2)[0, 2, 2] == 1


@pytest.mark.parametrize(
    "psf", [LOPSIDED, ew.gaussian_psf(1), ew.defocus_psf(9), np.arange(27.0).reshape(3, 3, 3)]
)
def test_the_adjoint_is_exact_at_the_borders(psf):
    shape, psf = np.array([4, 7, 11]), centred(psf, 3)
    tile = Tile(
        shape,
        tuple(slice(0, n) for n in shape),
        0 * shape,
        np.array(psf.shape) // 2,
        lambda _: None,
    )
    blur, x, y = blur_of(tile, psf), tile.empty(), tile.empty()
    tile.view(x)[...], tile.view(y)[...] = np.random.default_rng(0).standard_normal((2, *shape))
    forward = np.sum(tile.view(blur.forward(tile.mirror(x), tile.empty())) * tile.view(y))
    backward = np.sum(tile.view(blur.adjoint(tile.mirror(y), tile.empty())) * tile.view(x))
    assert forward == pytest.approx(backward, abs=1e-4)


@pytest.mark.parametrize("name", MULTIPLICATIVE)
def test_negative_data(name):
    with pytest.raises(ValueError, match=r"non-negative.*adaptive_lee"):
        call(name, np.where(clean() > 120, 40, -1000) + noisy() - clean())
    subtracted = 200 * (clean() > 120) + noisy(sigma=3) - clean()
    assert subtracted.min() < 0 and np.isfinite(call(name, subtracted)).all()


@pytest.mark.parametrize(
    "psf", [np.zeros((3, 3)), -np.ones((3, 3)), np.ones(3), np.ones((3, 3, 3)), [[np.nan]]]
)
def test_a_bad_psf_is_refused(psf):
    with pytest.raises(ValueError, match="psf"):
        ew.kuan_restore(noisy(), psf=psf)
