from itertools import product

import faults
import numpy as np
import pytest
from scenes import SMOOTHERS, call, clean, correlated_noise, noisy, rmse, shortfall
from scipy import ndimage
from skimage import data

import napari_edgewise as ew

PICTURES = [data.camera, data.coins, data.brick]
textured = pytest.mark.parametrize("picture", PICTURES)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("picture", "sigma", "correlation"),
    [
        shortfall(*case, reason="The picture's own white texture lowers the correlation read.")
        if case[0] is not data.brick and case[1:] == (10, 0.6)
        else case
        for case in product(PICTURES, [10, 25, 50], [0, 0.6])
    ],
)
def test_gaussian(picture, sigma, correlation, random):
    image = picture()
    noise = correlated_noise(image.shape) if correlation else random.standard_normal(image.shape)
    model = ew.estimate_noise(image + sigma * noise)
    assert model.kind == "gaussian" and model.sigma == pytest.approx(sigma, rel=0.1)
    assert model.correlation == pytest.approx((correlation, correlation), abs=0.08)


@pytest.mark.parametrize(
    ("picture", "gain"),
    # Brick's levels span too little for a faint noise to show its slope.
    [*product([data.camera, data.coins], [0.7, 3, 40]), (data.brick, 3), (data.brick, 40)],
)
def test_photons(picture, gain, random):
    image = picture()
    model = ew.estimate_noise(
        gain * random.poisson(image / gain) + random.normal(100, 2, image.shape)
    )
    assert model.kind == "poisson-gaussian" and model.gain == pytest.approx(gain, rel=0.15)
    assert model.variance(250) == pytest.approx(150 * gain + 4, rel=0.15)


@pytest.mark.parametrize(
    "picture",
    [*PICTURES[:2], shortfall(data.brick, reason="Over few levels, a line fits about as well.")],
)
@pytest.mark.parametrize("speckle", [0.1, 0.3])
def test_speckle(picture, speckle, random):
    model = ew.estimate_noise(picture() * random.gamma(speckle**-2, speckle**2, picture().shape))
    assert model.kind == "multiplicative" and model.speckle == pytest.approx(speckle, rel=0.15)


@pytest.mark.xfail(reason="Smooth noise on a sharp picture is taken for detail, with a warning.")
def test_noise_enlarged_by_interpolation(random):
    noise = ndimage.zoom(random.normal(0, 15, (170, 170)), 3, order=1)
    model = ew.estimate_noise(data.camera()[:510, :510] + noise)
    assert model.sigma == pytest.approx(noise.std(), rel=0.1)


@pytest.mark.parametrize(
    "pattern",
    [
        lambda y, x: 128 + 100 * np.cos((y**2 + x**2) / 200),
        lambda y, x: 128 + 50 * np.sin(x / 1.1 + y / 2),
        lambda y, x: 40 + 150 * ((x % 9 == 0) | (y % 13 == 0)),
        lambda y, x: 20 + ndimage.gaussian_filter(1500.0 * ((x * y * y + x) % 331 == 7), 1.2),
        lambda y, x: 128 + 16 * ndimage.gaussian_filter(noisy(x.shape) - clean(x.shape), 1.5),
    ],
    ids=["rings", "waves", "grid", "spots", "relief"],
)
def test_a_pattern_is_not_noise(pattern):
    image = pattern(*np.indices((256, 256)) - 128).round().clip(0, 255).astype(np.uint8)
    assert rmse(ew.denoise(image), image) < 0.5


def test_a_constant_has_none():
    assert ew.estimate_noise(np.full((50, 50), 7.0)).sigma == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: np.where(np.hypot(*(np.indices(image.shape) - 128)) > 100, -2000, image),
        lambda image: np.minimum(image, 130),
        lambda image: np.pad(image, 200),
        shortfall(
            lambda image: np.where(np.random.default_rng(1).random(image.shape) < 0.05, 255, image),
            reason="Dense impulses lower sigma by about 15%.",
        ),
        lambda image: np.round(image / 8) * 8,
    ],
    ids=["padded", "saturated", "bordered", "salted", "quantised"],
)
def test_what_is_not_noise_is_ignored(spoil):
    assert ew.estimate_noise(spoil(noisy((256, 256)))).sigma == pytest.approx(10, rel=0.1)


def test_channels_and_axes_are_told_apart(random):
    noise = ndimage.gaussian_filter(random.standard_normal((24, 96, 96)), (0.71, 0, 0))
    volume = np.stack([5 * noise / noise.std(), 20 * random.standard_normal(noise.shape)])
    first, second = ew.estimate_noise(volume, axes=(1, 2, 3), channel_axis=0)
    assert (first.sigma, second.sigma) == pytest.approx((5, 20), rel=0.1)
    assert first.correlation + second.correlation == pytest.approx((0.6, 0, 0, 0, 0, 0), abs=0.08)


@pytest.mark.parametrize(
    "name", [name for name in SMOOTHERS if "kuan" not in name and name != "rank_order"]
)
@pytest.mark.parametrize("noise", [None, ew.NoiseModel(gain=1)])
def test_dim_and_bright_photons_are_smoothed_without_bias(name, noise, random):
    counts = random.poisson(np.repeat([[5, 500]], 128, axis=1).repeat(128, axis=0))
    result = call(name, counts, noise=noise)
    for half, level in (np.s_[:, :124], 5), (np.s_[:, 132:], 500):
        assert result[half].mean() == pytest.approx(level, rel=0.02)
        assert result[half].std() < 0.5 * level**0.5


@pytest.mark.parametrize("name", ["adaptive_lee", "max_entropy", "denoise"])
def test_correlated_noise_is_removed(name):
    image = clean((160, 160)) + 15 * correlated_noise((160, 160))
    assert rmse(call(name, image), clean((160, 160))) < 7


@pytest.mark.parametrize(
    "keywords",
    [
        {"gain": -1},
        {"sigma": np.nan},
        {"gain": 1, "speckle": 1},
        {"kind": "multiplicative"},
        {"correlation": [2]},
    ],
)
def test_a_bad_model_is_refused(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        ew.NoiseModel(**keywords)


@pytest.mark.parametrize(
    "peak", [shortfall(3, reason="The gain of so faint beads reads low."), 30, 300]
)
def test_beads_on_a_dark_background(peak, random):
    beads = 25 * ndimage.gaussian_filter(1.0 * (random.random((384, 384)) < 0.002), 2)
    camera = 2 * random.poisson(peak * (beads + 0.02)) + random.normal(100, 1.5, beads.shape)
    model = ew.estimate_noise(camera)
    assert model.kind == "poisson-gaussian" and model.gain == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize("value", [400, 65535, 1e9, -9999])
def test_hot_and_dead_pixels_leave_the_gain_alone(value, count, random):
    counts = 1.0 * random.poisson(data.camera()[::2, ::2])
    counts.flat[random.choice(counts.size, count)] = value
    assert ew.estimate_noise(counts).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("rate", [0.01, 0.02, 0.2])
def test_lone_photons(rate, random):
    model = ew.estimate_noise(random.poisson(rate, (256, 256)))
    assert model.gain == pytest.approx(1, rel=0.15)


def test_sharp_outlines_are_not_speckle(random):
    objects = ndimage.binary_dilation(random.random((256, 256)) < 0.0005, iterations=4)
    model = ew.estimate_noise(random.poisson(5 + 300 * objects))
    assert model.variance(300) == pytest.approx(300, rel=0.3)


@textured
def test_counted_photons_have_a_gain_of_one_step(picture, random):
    assert ew.estimate_noise(3 * random.poisson(picture() / 3) + 50).gain == pytest.approx(3)


def test_counts_of_zero_are_not_clipping(random):
    counts = random.poisson(np.repeat([[1.25, 25]], 128, axis=1).repeat(256, axis=0))
    assert ew.estimate_noise(counts).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    "scene",
    [
        np.hypot(*np.indices((256, 256))) ** 2 / 500 + 1,
        shortfall(1.0 * data.camera(), reason="Half of the noise is taken for texture."),
    ],
)
def test_correlated_photon_noise(scene):
    model = ew.estimate_noise(scene + np.sqrt(2 * scene) * correlated_noise(scene.shape))
    assert model.gain == pytest.approx(2, rel=0.15)


def test_print_is_not_impulses(random):
    result = ew.denoise(random.poisson(data.page()), full_output=True)
    assert result.params["impulses"] == "isolated"


@pytest.mark.parametrize("picture", [data.gravel, data.grass, data.brick, data.coins])
@pytest.mark.parametrize("snr", [30, 120])
def test_dense_texture_with_little_noise_is_not_erased(picture, snr, random):
    truth = ndimage.gaussian_filter(1.0 * picture(), 1.4)[:300:2, :300:2]
    image = random.normal(truth, truth.max() / snr)
    assert rmse(ew.denoise(image), truth) < 1.1 * rmse(image, truth)


def test_the_model_changes_smoothly_from_even_noise_to_speckle(random):
    truth, noise = 40 + faults.specimen(0), random.standard_normal((256, 256))
    powers, levels = np.linspace(0, 1, 41), np.quantile(truth, [0.1, 0.5, 0.9])
    models = [ew.estimate_noise(truth + 10 * noise * (truth / 100) ** each) for each in powers]
    assert (models[0].kind, models[-1].kind) == ("gaussian", "multiplicative")
    sigmas = np.sqrt([model.variance(levels) for model in models])
    assert np.abs(np.diff(np.log(sigmas), axis=0)).max() < 0.1
