import numpy as np
import pytest
from scenes import assert_alike, clean, noisy
from scipy import ndimage, special

import napari_edgewise as ew
from napari_edgewise.filters.psf import centred, shapes
from napari_edgewise.filters.psf.beads import psf_from_beads, resampled
from napari_edgewise.filters.psf.diffraction import Lens

OIL = {"na": 1.4, "wavelength": 0.52}


def full_width(psf, axis):
    """At half height, in voxels."""
    line = np.moveaxis(psf, axis, 0)[(slice(None), *(np.delete(psf.shape, axis) // 2))]
    falling = line[len(line) // 2 :] / line.max()
    end = np.argmax(falling < 0.5) + 1
    return 2 * np.interp(0.5, falling[:end][::-1], np.arange(end)[::-1])


def deviations(psf):
    grid = np.indices(psf.shape).reshape(psf.ndim, -1) - np.array(psf.shape)[:, None] // 2
    return np.sqrt(grid**2 @ psf.ravel() / psf.sum())


@pytest.mark.parametrize("na", [0.3, 1.4])
def test_in_focus_it_is_the_airy_pattern(na):
    psf = ew.microscope_psf(na=na, wavelength=0.5, spacing=(0.02 / na,) * 2)
    half = len(psf) // 2
    v = 2 * np.pi / 0.5 * 0.02 * np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]) + 1e-9
    assert_alike(psf / psf.max(), (2 * special.j1(v) / v) ** 2, 0.002)
    assert psf.sum() == pytest.approx(1)


@pytest.mark.parametrize(("na", "index"), [(0.4, 1.0), (1.2, 1.333), (1.4, 1.515)])
def test_the_axial_width_is_the_known_one(na, index):
    known = 0.88 * 0.52 / (index - np.sqrt(index**2 - na**2))
    psf = ew.microscope_psf(
        na=na, wavelength=0.52, spacing=(known / 20, 0.02, 0.02), shape=(41, 3, 3)
    )
    assert full_width(psf, 0) == pytest.approx(20, rel=0.05)


def test_a_confocal_is_sharper_and_rejects_light_out_of_focus():
    grid = OIL | {"spacing": (0.04, 0.02, 0.02), "shape": (41, 61, 61)}
    wide = ew.microscope_psf(**grid)
    closed, usual = (ew.microscope_psf(**grid, modality="confocal", pinhole=p) for p in (0, 1))
    for axis in 0, 2:
        assert full_width(closed, axis) / full_width(wide, axis) == pytest.approx(0.72, abs=0.02)
        assert full_width(closed, axis) < full_width(usual, axis) < full_width(wide, axis)
    assert usual[0].sum() < 0.15 * usual[20].sum()
    planes = ew.microscope_psf(**OIL, spacing=(0.3, 0.1, 0.1)).sum(axis=(1, 2))
    assert planes.min() > 0.95 * planes.max()


def test_spherical_aberration_is_as_hell_and_others_published():
    """J. Microsc. 169, 1993: a 1.3 oil lens at 514 nm, focused into water.

    The axial scale is stretched by 1.2, and resolution is 1.4 times worse at 20 µm than at 10.
    """
    assert Lens(1.3, 1.515, 0.514, 1.33, 10).focus == pytest.approx(12, rel=0.03)
    optics = {"na": 1.3, "wavelength": 0.59, "excitation": 0.514, "modality": "confocal"}
    grid = {"spacing": (0.03, 0.03, 0.03), "shape": (201, 3, 3), "pinhole": 0, "sample_index": 1.33}
    near, deep, turned = (ew.microscope_psf(**optics, **grid, depth=d) for d in (10, 20, -20))
    widths = [np.sum(psf[:, 1, 1] > psf.max() / 2) for psf in (near, deep)]
    assert widths[1] / widths[0] == pytest.approx(1.4, rel=0.08)
    assert deep[:, 1, 1].argmax() == pytest.approx(100, abs=1)
    assert_alike(turned, deep[::-1], 1e-12)
    assert not np.allclose(turned, deep, 0.1)


def test_a_matched_specimen_has_no_aberration_at_any_depth():
    grid = OIL | {"spacing": (0.2, 0.1, 0.1)}
    assert_alike(
        ew.microscope_psf(**grid, sample_index=1.515, depth=30), ew.microscope_psf(**grid), 1e-9
    )


def test_a_spinning_disk_sections_like_a_confocal_but_lets_haze_through():
    grid = OIL | {"spacing": (0.05, 0.04, 0.04), "shape": (21, 21, 21)}
    disk, confocal = (ew.microscope_psf(**grid, modality=m) for m in ("spinning-disk", "confocal"))
    for axis in 0, 2:
        assert full_width(disk, axis) == pytest.approx(full_width(confocal, axis), rel=0.03)
    deep = OIL | {"spacing": (1, 0.2, 0.2), "shape": (9, 121, 121), "modality": "spinning-disk"}
    planes = ew.microscope_psf(**deep).sum(axis=(1, 2))
    # Far from focus it passes the fraction of the disk that is pinholes, a circle in 5 x 5 widths.
    assert np.pi / 100 < planes[0] / planes[4] < 2 * np.pi / 100


def test_a_light_sheet_combines_its_thickness_with_the_depth_of_field():
    grid = {"na": 0.8, "wavelength": 0.52, "refractive_index": 1.33, "spacing": (0.05, 0.1, 0.1)}
    field = 0.88 * 0.52 / (1.33 - np.sqrt(1.33**2 - 0.8**2))
    psf = ew.microscope_psf(**grid, modality="light-sheet", sheet_thickness=2)
    assert 0.05 * full_width(psf, 0) == pytest.approx((field**-2 + 2**-2) ** -0.5, rel=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wavelength": 520}, "micrometres"),
        ({"spacing": (65, 65)}, "micrometres"),
        ({"spacing": (6.5e-8, 6.5e-8)}, "micrometres"),
        ({"spacing": 0.1}, "spacing"),
        ({"refractive_index": 1.33}, "less than"),
        ({"modality": "sted"}, "modality"),
        ({"modality": "light-sheet", "spacing": (0.1,) * 3}, "sheet_thickness"),
        ({"sample_index": 0.5}, "sample_index"),
        ({"depth": 5000}, "micrometres"),
        ({"shape": (999, 999, 999), "spacing": (0.1,) * 3}, "limit"),
    ],
)
def test_bad_optics_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        ew.microscope_psf(**OIL | {"spacing": (0.1, 0.1)} | change)


def bead_image(shape, sigmas, count, seed):
    """Beads of unequal brightness between pixels, on a camera's offset, with a hot pixel."""
    rng = np.random.default_rng(seed)
    grid, image = np.indices(shape), np.full(shape, 100.0)
    for place in rng.uniform(0.2, 0.8, (count, len(shape))) * shape:
        distance = sum(((g - at) / s) ** 2 for g, at, s in zip(grid, place, sigmas, strict=True))
        image += rng.uniform(700, 1000) * np.exp(-distance / 2)
    image = rng.poisson(image).astype(np.uint16)
    image[(3,) * len(shape)] = 60_000
    return image


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("shape", "sigmas", "count"),
    [((48, 40), (2, 2), 1), ((240, 240), (1.5, 2.5), 12), ((40, 100, 100), (2.5, 1.4, 1.4), 4)],
)
def test_beads_give_their_psf(shape, sigmas, count, seed):
    psf, used = psf_from_beads(bead_image(shape, sigmas, count, seed))
    assert count / 3 <= used <= count
    assert ndimage.center_of_mass(psf) == pytest.approx(np.array(psf.shape) // 2, abs=0.15)
    assert deviations(psf) == pytest.approx(sigmas, rel=0.06)


def five_beads(heights, seed):
    places, (y, x) = [(30, 30), (31, 120), (80, 75), (125, 28), (120, 122)], np.ogrid[:160, :160]
    spots = [np.exp(-((y - row) ** 2 + (x - column) ** 2) / 4.5) for row, column in places]
    return np.random.default_rng(seed).poisson(20 + np.tensordot(heights, spots, 1))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ceiling", [255, 300])
def test_saturated_beads_are_left_out_or_refused(ceiling, seed):
    psf, used = psf_from_beads(five_beads([900, 900, 900, 190, 180], seed).clip(0, ceiling))
    assert used == 2 and deviations(psf) == pytest.approx((1.5, 1.5), rel=0.06)
    with pytest.raises(ValueError, match="saturated"):
        psf_from_beads(five_beads([800] * 5, seed).clip(0, ceiling))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("intruder", ["clump", "hot pair"])
def test_something_far_brighter_does_not_replace_the_beads(intruder, seed):
    image, (y, x) = five_beads([1000] * 5, seed).astype(float), np.ogrid[:160, :160]
    if intruder == "clump":
        image += 8000 * np.exp(-((y - 75) ** 2 + (x - 140) ** 2) / 18)
    else:
        image[75, 140:142] = 30_000
    psf, used = psf_from_beads(image)
    assert used >= 3 and deviations(psf) == pytest.approx((1.5, 1.5), rel=0.06)


def test_a_tight_crop_does_not_keep_the_cameras_offset():
    with pytest.raises(ValueError, match="Crop it wider"):
        psf_from_beads(500 + 2000 * ew.gaussian_psf(1)[1:-1, 1:-1])


def test_a_finished_psf_that_is_off_centre_is_centred():
    whole = ew.microscope_psf(**OIL, spacing=(0.2, 0.1, 0.1), shape=(35, 65, 65))
    psf, used = psf_from_beads(whole[4:, 3:])
    assert used == 0
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(np.array(psf.shape) // 2)
    in_focus = centred({"kind": "measured", "values": whole[4:]}, 2)[0]
    assert_alike(in_focus, whole[17] / whole[17].sum(), 1e-12)


@pytest.mark.parametrize(
    "blur",
    [
        {"kind": "width", "xy": 250, "z": 1, "spacing": [0.2, 0.1, 0.1]},
        {"kind": "width", "xy": 0.25, "z": 1, "spacing": [0.2, 65, 65]},
        {"kind": "microscope", "na": 1.4, "wavelength": 0.5, "spacing": [300, 0.1, 0.1]},
        {"kind": "measured", "values": np.eye(3), "voxel": [350, 350], "spacing": [0.1, 0.1]},
    ],
)
def test_a_mistake_in_the_units_is_refused(blur):
    with pytest.raises(ValueError, match="in micrometres"):
        centred(blur, 3)


def test_a_finished_psf_is_left_as_it_is():
    optics = ew.microscope_psf(**OIL, spacing=(0.3, 0.1, 0.1))
    for psf in ew.gaussian_psf(2), ew.defocus_psf(6), np.ones((3, 3)), np.eye(11), optics:
        found, used = psf_from_beads(psf)
        assert used == 0 and np.array_equal(found, psf)


@pytest.mark.parametrize("image", [noisy(), noisy() - clean(), np.zeros((30, 30))])
def test_an_image_without_beads_is_refused(image):
    with pytest.raises(ValueError, match="bead"):
        psf_from_beads(image)


def test_resampling_keeps_the_width_in_micrometres():
    psf = resampled(ew.gaussian_psf((4, 2, 3)), (2.5, 0.5, 1))
    assert deviations(psf) == pytest.approx((1.6, 4, 3), rel=0.03)
    assert psf.sum() == pytest.approx(1, abs=1e-3)


def test_a_psf_over_the_limit_is_cropped_around_its_centre(monkeypatch):
    psf = ew.gaussian_psf(2)
    monkeypatch.setattr(shapes, "MOST_PIXELS", 17 * 17)
    kept = ew.kuan_restore(noisy(), psf=np.pad(psf, (12, 11)), full_output=True).params["psf"]
    assert np.array_equal(kept, psf)
    with pytest.warns(UserWarning, match="cropped to 17 x 17"):
        ew.kuan_restore(noisy(), psf=np.pad(psf, 12) + 1e-4)


def test_a_description_gives_its_array_and_may_differ_by_channel():
    blurs = [
        {"kind": "microscope", "na": 1.4, "wavelength": w, "spacing": [0.1, 0.1]}
        for w in (0.45, 0.7)
    ]
    assert_alike(
        centred(blurs[0], 2)[0],
        ew.microscope_psf(na=1.4, wavelength=0.45, spacing=(0.1, 0.1)),
        1e-12,
    )
    result = ew.kuan_restore(np.stack([noisy()] * 2), psf=blurs, channel_axis=0, full_output=True)
    assert result.params["psf"] == blurs
    assert_alike(result.image[1], ew.kuan_restore(noisy(), psf=centred(blurs[1], 2)[0]))
