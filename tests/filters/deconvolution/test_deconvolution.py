"""Deconvolution under the measured noise."""

import numpy as np
import pytest
from scenes import assert_alike, clean, correlated_noise, noisy, rmse, shortfall
from scipy import ndimage, signal

import napari_edgewise as ew
from napari_edgewise.engine.geometry import Geometry
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters.deconvolution.convolution import blur_of, blur_pad
from napari_edgewise.filters.deconvolution.solver import lines_of
from napari_edgewise.filters.psf import centred
from napari_edgewise.kernels import deconvolve

PSF = ew.gaussian_psf(2)
VOLUME_PSF = ew.gaussian_psf((2.2, 1.3, 1.3))
CONE = ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.2, 0.065, 0.065))
# Richardson-Lucy's many passes are quicker under this.
NEAR_CONE = CONE[4:-4, 71:-71, 71:-71] / CONE[4:-4, 71:-71, 71:-71].sum()
LOPSIDED = np.array([[0, 0, 0, 0, 0], [0, 0, 1, 2, 4], [0, 0, 0, 1, 3.0]]) / 11


def cells(shape=(128, 128), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 5)
    return ndimage.gaussian_filter(np.digitize(field / field.std(), [0.3, 1.2]) * 0.47 + 0.06, 0.5)


def nuclei():
    rng, (y, x), truth = np.random.default_rng(0), np.ogrid[:128, :128], np.full((128, 128), 0.05)
    for row, column, radius, level in rng.uniform((0, 0, 6, 0.3), (128, 128, 16, 1), (10, 4)):
        truth[np.hypot(y - row, x - column) < radius] = level
    return ndimage.gaussian_filter(truth, 0.5)


def spots():
    rng, truth = np.random.default_rng(0), np.zeros((128, 128))
    truth[16::24, 16::24] = rng.uniform(0.3, 1, (5, 5))
    return 6 * ndimage.gaussian_filter(truth, 1) + 0.02


def blurred(truth, psf=PSF):
    padded = np.pad(truth, [(side // 2,) * 2 for side in psf.shape], "symmetric")
    return np.maximum(signal.fftconvolve(padded, psf, "valid"), 0)


def counted(truth, psf=PSF, seed=0):
    return np.random.default_rng(seed).poisson(blurred(truth, psf)).astype(np.float32)


def beads(flux, seed=0):
    points = np.zeros((128, 128))
    points[16::32, 16::32] = flux
    return counted(points, seed=seed)


def whole_tile(shape, pad):
    shape = np.array(shape)
    return Tile(shape, tuple(slice(0, n) for n in shape), 0 * shape, np.array(pad), lambda _: None)


def lead_over_richardson_lucy(truth, psf, frame=...):
    """In dB, over its best pass. The blur must be symmetric."""
    image, truth = counted(truth, psf)[frame], truth[frame]
    estimate, best = np.full(image.shape, image.mean()), np.inf
    while True:
        estimate *= blurred(image / blurred(estimate, psf), psf)
        if (error := rmse(estimate, truth)) > best:
            break
        best = error
    border = "mirrored" if frame is ... and truth.ndim == 3 else "open"
    result = ew.deconvolve(image, psf=psf, axes=range(truth.ndim), border=border)
    return 20 * np.log10(best / rmse(result, truth))


@pytest.mark.parametrize(
    ("scene", "photons"),
    [(nuclei, 30), (nuclei, 300), (nuclei, 3000), (cells, 3000), (spots, 3000)],
)
def test_it_beats_richardson_lucy_at_its_best_pass(scene, photons):
    """The dense cells pass for correlated noise unless the blur is taken into account."""
    assert lead_over_richardson_lucy(scene() * photons, PSF) > 0.5


@pytest.mark.parametrize("photons", [30, 300, 3000])
def test_it_beats_richardson_lucy_in_a_volume(photons):
    assert lead_over_richardson_lucy(cells((20, 48, 48)) * photons, VOLUME_PSF) > 0.5


@pytest.mark.parametrize(
    ("shape", "psf"),
    [((128, 128), PSF), ((32, 64, 64), VOLUME_PSF), ((32, 64, 64), NEAR_CONE)],
    ids=["plane", "volume", "widefield"],
)
@pytest.mark.parametrize("photons", [300, 3000])
def test_it_beats_richardson_lucy_where_the_scene_goes_on_beyond_the_frame(shape, psf, photons):
    frame = (slice(8, -8),) * len(shape)
    assert lead_over_richardson_lucy(cells(shape) * photons, psf, frame) > 0.5


def test_flux_that_left_the_stack_comes_back_unless_the_total_is_kept():
    points = np.zeros((20, 64, 64))
    points[10, 10::36, 10::36] = 1e5
    image = np.random.default_rng(0).poisson(signal.fftconvolve(points, CONE, "same") + 20)
    kept, freed = (
        ew.deconvolve(image, psf=CONE, axes=(0, 1, 2), conserve_flux=each, full_output=True)
        for each in (True, False)
    )
    assert kept.image.sum() == pytest.approx(image.sum(), rel=0.002)
    near = ndimage.maximum_filter(points > 0, 9)
    assert (freed.image - 20)[near].sum() == pytest.approx(points.sum(), rel=0.05)


@pytest.mark.parametrize("axis", range(3))
def test_the_order_of_the_axes_hardly_matters(axis):
    image = counted(cells((20, 28, 28)) * 300, VOLUME_PSF)
    upright = ew.deconvolve(image, psf=VOLUME_PSF, axes=(0, 1, 2))
    turned, psf = (np.moveaxis(each, 0, axis) for each in (image, VOLUME_PSF))
    result = ew.deconvolve(turned, psf=psf, axes=(0, 1, 2), full_output=True)
    assert rmse(np.moveaxis(result.image, axis, 0), upright) < 0.05 * rmse(upright, image)


@pytest.mark.parametrize(
    "psf", [PSF, ew.defocus_psf(4), LOPSIDED], ids=["gaussian", "disk", "lopsided"]
)
def test_flux_is_conserved_and_never_negative(psf):
    for image in np.pad([[1000.0]], 32), beads(60), counted(cells() * 30, psf):
        result = ew.deconvolve(image, psf=psf)
        # A lopsided blur moves some flux across the image's border.
        assert result.sum() == pytest.approx(image.sum(), rel=0.01 if psf is LOPSIDED else 0.001)
        assert result.min() >= 0


@pytest.mark.parametrize("shape", [(128, 128), (24, 64, 64)])
@pytest.mark.parametrize("background", [0.02, -0.05])
def test_read_noise_around_black_makes_no_flux_or_the_summary_says_so(shape, background):
    """No result can be both positive and as dark as a background that averages under 0."""
    points, psf = np.zeros(shape), ew.gaussian_psf((1.5,) * len(shape))
    points[(slice(12, None, 32),) * len(shape)] = 8 / psf.max() * len(shape)
    noise = np.random.default_rng(0).normal(0, 2, shape)
    image = counted(points, psf) + noise - noise.mean() + background
    result = ew.deconvolve(image, psf=psf, axes=range(len(shape)), full_output=True)
    assert result.image.min() >= 0
    assert ("adds" in result.summary) == (background < 0)
    total = image.sum() if background > 0 else points.sum()
    assert result.image.sum() == pytest.approx(total, rel=0.005 if background > 0 else 0.1)
    near = ndimage.maximum_filter(points > 0, 11)
    assert result.image[near].sum() == pytest.approx(points.sum(), rel=0.1)
    assert_alike(ew.deconvolve(image, **result.params), result.image)


def test_dim_points_on_a_background_keep_their_own_flux():
    points = np.zeros((128, 128))
    points[12::26, 12::26] = 400
    result = ew.deconvolve(counted(points + 20), psf=PSF) - 20
    near = ndimage.maximum_filter(points > 0, 9)
    assert result[near].sum() == pytest.approx(points.sum(), rel=0.12)


@pytest.mark.parametrize("flux", [1e4, 1e5, 1e7])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_bright_point_keeps_its_flux_close_by(flux, ndim):
    """The network's small errors are far above the noise here."""
    psf = ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.2, 0.065, 0.065)[-ndim:])
    points = np.zeros((128, 128) if ndim == 2 else (20, 64, 64))
    points[(slice(10, None, 36),) * ndim] = flux * 10 ** (ndim - 2)
    keywords = {"psf": psf, "axes": range(ndim), "border": "mirrored" if ndim == 3 else "open"}
    result = ew.deconvolve(counted(points + 20, psf), **keywords) - 20
    near = ndimage.maximum_filter(points > 0, 9)
    assert result[near].sum() == pytest.approx(points.sum(), rel=0.04)


def test_bright_points_in_a_volume_get_no_rings():
    points = np.zeros((24, 72, 72))
    points[12, 12::24, 12::24] = 30_000
    result = ew.deconvolve(counted(points + 20, CONE), psf=CONE, axes=(0, 1, 2))[12] - 20
    between = ~ndimage.maximum_filter(points[12] > 0, 9)
    assert np.quantile(result[between], 0.99) < 20**0.5


def test_speckle_on_black_keeps_its_flux_too():
    truth = blurred(np.maximum(cells() - 0.1, 0) * 200)
    image = truth * np.random.default_rng(0).gamma(11, 1 / 11, truth.shape)
    result = ew.kuan_restore(image, psf=PSF, noise=ew.NoiseModel(speckle=0.3), full_output=True)
    assert result.params["sigma"] and result.params["smoothness"] is None
    assert result.image.sum() == pytest.approx(image.sum(), rel=0.002)


def test_only_true_speckle_gets_the_papers_model():
    points = np.ones((192, 192))
    points[12::19, 12::19] = 310
    psf = ew.microscope_psf(na=1.4, wavelength=0.52, spacing=(0.065, 0.065))
    for seed in range(8):
        image = counted(points * 87, psf, seed)
        assert ew.kuan_restore(image, psf=psf, full_output=True).params["sigma"] is None
        speckled = blurred(cells() * 200) * np.random.default_rng(seed).gamma(
            11, 1 / 11, (128, 128)
        )
        assert ew.kuan_restore(speckled, psf=PSF, full_output=True).params["sigma"] > 0.2


def test_kuan_restoration_hands_other_noise_and_speckle_on_an_offset_to_deconvolve():
    speckle = np.random.default_rng(0).gamma(25, 1 / 25, (128, 128))
    for image in blurred(nuclei() * 300) * speckle + 300, counted(cells() * 300):
        assert np.array_equal(ew.kuan_restore(image, psf=PSF), ew.deconvolve(image, psf=PSF))
    volume, keywords = counted(cells((12, 32, 32)) * 300, VOLUME_PSF), {"axes": (0, 1, 2)}
    assert np.array_equal(
        ew.kuan_restore(volume, psf=VOLUME_PSF, keep_light=False, **keywords),
        ew.deconvolve(volume, psf=VOLUME_PSF, conserve_flux=False, **keywords),
    )


@pytest.mark.parametrize(("shape", "psf"), [((160, 160), PSF), ((24, 80, 80), VOLUME_PSF)])
def test_saturated_spots_count_as_at_least_that_bright(shape, psf):
    truth, points = cells(shape) * 1000, np.zeros(shape)
    points[(slice(12, None, 44),) * len(shape)] = 1
    truth += 12_000 / psf.max() * ndimage.gaussian_filter(points, 1)
    image, keywords = counted(truth, psf), {"psf": psf, "axes": range(len(shape))}
    whole = ew.deconvolve(image, **keywords)
    result = ew.deconvolve(image.clip(0, 4095), full_output=True, **keywords)
    assert result.params["psf_scale"] == 1 and "saturated" in " ".join(result.warnings)
    distance = ndimage.distance_transform_edt(points == 0)
    ring = (distance >= 12) & (distance < 16)
    assert rmse(result.image[ring], truth[ring]) < 1.15 * rmse(whole[ring], truth[ring])
    assert result.image[distance < 8].sum() > image.clip(0, 4095)[distance < 8].sum()


def test_an_image_that_was_denoised_gets_a_warning():
    image = counted(np.tile(nuclei(), (2, 2)) * 300)
    for each, is_smoothed in (image, False), (ew.denoise(image), True):
        warnings = ew.deconvolve(each, psf=PSF, iterations=0, full_output=True).warnings
        assert any("already smoothed" in text for text in warnings) == is_smoothed


@pytest.mark.parametrize("offset", [0, 100])
def test_beads_get_sharper_keep_their_flux_and_have_no_dark_ring(offset):
    image = beads(1000) + offset + np.random.default_rng(1).normal(0, 2, (128, 128))
    result = ew.deconvolve(image, psf=PSF) - offset
    each = result.reshape(4, 32, 4, 32)[:, 11:22, :, 11:22].sum(axis=(1, 3))
    assert each.mean() == pytest.approx(1000, rel=0.05)
    assert result.max() > 3 * (image.max() - offset) and result.min() > -2


@pytest.mark.parametrize(("shape", "psf"), [((128, 128), PSF), ((16, 64, 64), VOLUME_PSF)])
def test_hot_pixels_are_replaced_and_counted_before_they_are_sharpened(shape, psf):
    truth = cells(shape) * 1000
    image = counted(truth, psf)
    hot = np.zeros(shape, bool)
    hot[..., 20::31, 2::37] = True
    plain, spoilt = (
        ew.deconvolve(each, psf=psf, axes=range(len(shape)), full_output=True)
        for each in (image, image + 1500 * hot)
    )
    assert "replaced" not in plain.summary and f"replaced {hot.sum()} hot pixels" in spoilt.summary
    assert np.array_equal(spoilt.maps["replaced"], hot)
    assert rmse(spoilt.image, truth) < 1.05 * rmse(plain.image, truth)


def test_lone_pixels_that_hold_much_of_the_flux_keep_their_values():
    image = np.random.default_rng(0).poisson(2, (128, 128)).astype(float)
    image[8::16, 8::16] += 500
    result = ew.deconvolve(image, psf=PSF, full_output=True)
    assert np.array_equal(result.image[8::16, 8::16], image[8::16, 8::16])
    assert result.image.sum() == pytest.approx(image.sum(), rel=0.002)
    assert "keep their values" in result.summary and not result.maps["replaced"].any()


@pytest.mark.parametrize("value", [0, np.nan])
def test_padding_is_no_data_to_fit(value):
    frame = (slice(6, -6),) * 3
    truth = cells((30, 60, 60)) * 3000
    image, keywords = counted(truth, VOLUME_PSF)[frame], {"psf": VOLUME_PSF, "axes": (0, 1, 2)}
    padded = ew.deconvolve(np.pad(image, 6, constant_values=value), **keywords)[frame]
    assert rmse(padded, truth[frame]) < 1.1 * rmse(ew.deconvolve(image, **keywords), truth[frame])


def test_a_padded_stack_keeps_its_flux_under_a_cone():
    truth = np.zeros((24, 64, 64)) + 5
    truth[9:15, 26:38, 26:38] = 1000
    image = counted(truth, CONE)[4:-4, 8:-8, 8:-8]
    result = ew.deconvolve(np.pad(image, 5), psf=CONE, axes=(0, 1, 2))
    assert result.sum() == pytest.approx(image.sum(), rel=0.002)


def test_dark_specks_on_an_uniform_background_are_sharpened_too():
    truth = np.full((256, 256), 1000.0)
    truth[100:104, 100:104] = 100
    image = counted(truth)
    result = ew.deconvolve(image, psf=PSF, full_output=True)
    assert result.params["background"] > 900
    assert result.image[101, 101] < image[101, 101] - 200


def test_correlated_noise_is_not_sharpened_into_holes():
    truth = 40 + 60 * cells((192, 192))
    image = blurred(truth) + 12 * correlated_noise(truth.shape)
    result = ew.deconvolve(image, psf=PSF)
    assert result.min() > 30 and rmse(result, truth) < 0.5 * rmse(image, truth)


@pytest.mark.parametrize(
    ("correlated", "white"),
    [
        (3, 0),
        (8, 1),
        shortfall(8, 3, reason="The correlated part is taken for detail, with a warning."),
    ],
)
def test_a_white_floor_under_correlated_noise_is_not_taken_for_all_of_it(correlated, white):
    truth, rng = np.tile(nuclei(), (2, 2)) * 150 + 20, np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.2)
    image = np.round(
        blurred(truth) + correlated * noise / noise.std() + rng.normal(0, white, noise.shape)
    )
    assert rmse(ew.deconvolve(image, psf=PSF), truth) < 0.8 * rmse(image, truth)


def test_dense_detail_is_not_taken_for_correlated_noise_under_a_narrow_blur():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3)
    psf = ew.gaussian_psf(0.8)
    image = counted(100 + 1000 * np.exp(-5 * np.abs(field) / field.std()), psf)
    noise = ew.deconvolve(image, psf=psf, iterations=0, full_output=True).params["noise"]
    assert noise["sigma"] == pytest.approx(image.mean() ** 0.5, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_dim_beads_on_black_show_their_photon_noise(seed):
    points = np.zeros((128, 128))
    points[30::60, 30::60] = 100
    result = ew.deconvolve(counted(points, seed=seed), psf=PSF, iterations=0, full_output=True)
    assert result.params["noise"]["gain"] == pytest.approx(1, rel=0.4)


def test_a_fine_grating_is_neither_a_background_nor_too_sharp():
    wave = np.sin(np.arange(128) * 0.8)
    truth = 3000 + 2000 * np.outer(wave, wave) + 2000 * (nuclei() > 0.5)
    result = ew.deconvolve(counted(truth), psf=PSF, iterations=0, full_output=True)
    assert result.params["background"] < 2000 and result.params["psf_scale"] == 1


def test_a_blur_that_is_too_wide_is_narrowed_and_reported():
    truth = cells((256, 256)) * 1000
    image = counted(truth, ew.gaussian_psf(1))
    result = ew.deconvolve(image, psf=ew.gaussian_psf(2.5), full_output=True)
    assert 0.3 < result.params["psf_scale"] < 0.6 and "narrowed" in result.summary
    insisted = ew.deconvolve(image, psf=ew.gaussian_psf(2.5), psf_scale=1)
    assert rmse(result.image, truth) < min(rmse(image, truth), 0.5 * rmse(insisted, truth))


@pytest.mark.parametrize("seed", range(4))
def test_the_true_blur_is_not_narrowed(seed):
    stripes = np.random.default_rng(seed).normal(0, 5, 128)
    for image in beads(100, seed), beads(1e5, seed), counted(cells(seed=seed) * 1e3) + stripes:
        result = ew.deconvolve(image, psf=PSF, iterations=0, full_output=True)
        assert result.params["psf_scale"] == 1


def test_the_summary_says_when_no_blur_was_given():
    for psf in None, PSF:
        summary = ew.deconvolve(beads(1000), psf=psf, full_output=True).summary
        assert ("no blur" in summary) == (psf is None)


def test_more_strength_is_smoother():
    image = counted(cells() * 300)
    results = [ew.deconvolve(image, psf=PSF, strength=each) for each in (0.3, 1, 3)]
    rough = [np.abs(ndimage.laplace(result)).mean() for result in results]
    assert rough[0] > 1.1 * rough[1] > 1.2 * rough[2]


def test_the_image_is_not_its_own_psf_and_the_models_do_not_mix():
    with pytest.raises(ValueError, match="itself"):
        ew.kuan_restore(noisy(), psf=noisy())
    with pytest.raises(ValueError, match="smoothness"):
        ew.kuan_restore(noisy(), sigma=0.1, smoothness=1)


@pytest.mark.parametrize(
    ("shape", "psf", "sides"),
    [
        ((200, 220), PSF, (1, 70, 80)),
        (
            (12, 110, 48),
            ew.microscope_psf(
                na=1.2, wavelength=0.5, spacing=(0.4, 0.12, 0.12), shape=(12, 49, 49)
            )[1:],
            (12, 55, 48),
        ),
        ((16, 200, 32), CONE, (16, 100, 32)),
    ],
    ids=["plane", "widefield", "wide cone"],
)
def test_tiles_do_not_show_under_a_blur(shape, psf, sides, small_tiles):
    truth = cells(shape) * 1000
    image = counted(truth, psf)
    whole = ew.deconvolve(image, psf=psf, axes=range(len(shape)), full_output=True)
    small_tiles(*sides)
    tiled = ew.deconvolve(image, **whole.params)
    assert rmse(tiled, whole.image) < 0.05 * rmse(whole.image, truth)


@pytest.mark.parametrize(("border", "most"), [("open", 0.05), ("mirrored", 0.2)])
def test_tiles_hardly_show_beside_a_bright_body_under_a_cone(border, most, small_tiles):
    truth = cells((16, 200, 32)) * 100
    truth[4:12, 142:165] += 1000
    image = counted(truth, CONE)
    whole = ew.deconvolve(image, psf=CONE, axes=(0, 1, 2), border=border, full_output=True)
    small_tiles(16, 100, 32)
    tiled, dim = ew.deconvolve(image, **whole.params), np.s_[:, :100]
    assert rmse(tiled[dim], whole.image[dim]) < most * rmse(whole.image[dim], truth[dim])


@pytest.mark.parametrize("shape", [(1, 7, 11), (1, 37, 41), (5, 13, 8)])
@pytest.mark.parametrize("psf", [PSF, ew.defocus_psf(9), LOPSIDED])
def test_every_way_to_blur_matches_a_plain_convolution(shape, psf):
    image, psf = np.random.default_rng(0).random(shape), centred(psf, 3)
    tile = whole_tile(shape, blur_pad(psf))
    source = tile.empty()
    tile.view(source)[...] = image
    result = blur_of(tile, psf).forward(tile.mirror(source), tile.empty())
    assert_alike(tile.view(result), blurred(image, psf), 1e-5)


def test_a_step_follows_the_gradient_of_the_weighted_roughness():
    tile, points = whole_tile((1, 12, 14), (0, 2, 2)), lines_of(Geometry((1.0, 1.0)))
    rng, slope, lines = np.random.default_rng(0), np.float32(0.5), tile.offsets(points)
    image, weights = tile.full(0), tile.full(0, len(lines))
    image[:], weights[:] = (
        clean((1, tile.size))[0] / 100 + rng.random(tile.size),
        rng.random(len(weights)),
    )

    def energy(values):
        total, rough = 0.0, tile.full(0)
        for line, own in zip(lines, np.split(weights, len(lines)), strict=True):
            tile.run(deconvolve.roughness, tile.shape, values, line, slope, rough)
            total += np.sum(tile.view(rough) * tile.view(own), dtype=float) / 2
        return total

    moved, nudge = tile.copy(image), tile.full(0)
    tile.run(
        deconvolve.descend, tile.shape, image, tile.full(0), weights, lines, slope, tile.full(1),
        tile.full(-1e9), np.float32(0), moved, tile.empty(),
    )  # fmt: skip
    tile.view(nudge)[0, 2:-2, 2:-2] = rng.normal(size=(8, 10))
    rise = (energy(image + nudge) - energy(image - nudge)) / 2
    assert np.sum(tile.view(nudge) * tile.view(image - moved)) == pytest.approx(rise, rel=1e-3)


@pytest.mark.parametrize("power", [-1.31, 0.25, 0.57])
def test_the_quick_power_is_numpys(power):
    values = np.geomspace(1e-15, 1e15, 1003, dtype=np.float32)
    expected = values.astype(float) ** power
    deconvolve.raise_to(values, np.float32(power))
    np.testing.assert_allclose(values, expected, 2e-5)
