import numpy as np
import pytest
import tifffile
from promises.surface import edgewise
from scenes import assert_alike, noisy, rmse
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.apply import apply_recipe
from napari_edgewise.batch.blur import parse_psf, with_blur_of
from napari_edgewise.files.picture import Channel, Picture
from napari_edgewise.filters.psf import centred


def save(path, data, axes="YX", pixel=0.1, **more):
    sizes = {"PhysicalSizeX": pixel, "PhysicalSizeY": pixel, "axes": axes}
    tifffile.imwrite(path, data.astype(np.float32), ome=True, metadata=sizes | more)
    return path


def restored(source, *options):
    target = source.with_name("out.ome.tif")
    assert edgewise("run", "kuan_restore", source, "-o", target, *options)[0] == 0
    return files.read(target).data[...].squeeze()


def test_each_channel_gets_its_own_optics_and_the_users_word_goes_first():
    image, sizes = np.stack([noisy()] * 2), {"Y": 100, "X": 100}
    channels = tuple(Channel(na=0.5, wavelength=each) for each in (0.45, 0.7))
    picture = Picture(image, "CYX", sizes, dict.fromkeys(sizes, "nm"), channels=channels)
    steps = [recipe.Step("kuan_restore", {"psf": parse_psf("microscope:na=1.4", [])})]
    run = apply_recipe(steps, picture, lambda _: None)
    result, frozen = run.result, run.resolved
    for plane, channel in zip(result.data, channels, strict=True):
        psf = ew.microscope_psf(na=1.4, wavelength=channel.wavelength, spacing=(0.1, 0.1))
        assert_alike(plane, ew.kuan_restore(noisy(), psf=psf))
    assert np.array_equal(apply_recipe(frozen, picture, lambda _: None).result.data, result.data)
    with pytest.raises(ValueError, match="pixel_size"):
        apply_recipe(steps, Picture(noisy(), "YX"), lambda _: None)


def test_a_width_in_micrometres_has_its_own_value_for_z(tmp_path):
    volume = noisy((10, 24, 24))
    source = save(tmp_path / "a.ome.tif", volume, "ZYX", PhysicalSizeZ=0.2)
    psf = ew.gaussian_psf((1.5, 1, 1))
    expected = ew.kuan_restore(volume, psf=psf, axes=(0, 1, 2), spacing=(2, 1, 1))
    assert_alike(restored(source, "--volume", "--psf", "width:0.235482,0.706446"), expected, 0.05)


def test_a_file_of_beads_is_resampled_and_the_input_is_refused(tmp_path):
    beads = ndimage.gaussian_filter(np.pad([[1e6]], ((30, 50), (45, 35))), 3) + 100
    path = save(tmp_path / "beads.ome.tif", np.random.default_rng(0).poisson(beads), pixel=0.05)
    source = save(tmp_path / "a.ome.tif", noisy())
    expected = ew.kuan_restore(noisy(), psf=ew.gaussian_psf(1.5))
    assert rmse(restored(source, "--psf", path), expected) < 0.1 * rmse(noisy(), expected)
    with pytest.raises(ValueError, match="itself"):
        parse_psf(str(source), [source])


def blur_for(blur, axes="YX", sizes=None, unit="µm", **optics):
    """The completed description, and the remarks on it."""
    sizes = dict.fromkeys("YX", 0.1) if sizes is None else sizes
    data, units = np.zeros((4,) * len(axes)), dict.fromkeys(sizes, unit)
    picture = Picture(data, axes, sizes, units, channels=(Channel(**optics),))
    keywords, remarks = with_blur_of(picture, {"psf": blur, "axes": range(len(axes))})
    return keywords["psf"], "; ".join(remarks)


def test_what_one_file_gave_yields_to_the_next_or_is_remarked_on():
    first, remarks = blur_for(
        {"kind": "microscope", "na": 1.2}, na=1.4, wavelength=0.45, modality="widefield"
    )
    assert remarks == "its aperture is 1.4, but the blur has 1.2"
    red, _ = blur_for(first, sizes=dict.fromkeys("YX", 0.05), wavelength=0.67)
    assert (red["na"], red["wavelength"], red["spacing"]) == (1.2, 0.67, [0.05, 0.05])
    bare, remarks = blur_for(first, sizes={})
    assert bare == first and "stored 0.1 µm" in remarks and "stored 0.45 µm" in remarks


def test_a_confocals_laser_and_pinhole_count_and_a_guess_is_remarked_on():
    optics = {"na": 1.2, "wavelength": 0.7, "modality": "confocal", "excitation": 0.56}
    blur, remarks = blur_for({"kind": "microscope"}, pinhole=0.6, **optics)
    expected = ew.microscope_psf(spacing=(0.1, 0.1), pinhole=0.6, **optics)
    assert not remarks and np.allclose(centred(blur, 2)[0], expected)
    assert "1 Airy unit" in blur_for({"kind": "microscope"}, **optics)[1]
    assert blur_for({"kind": "microscope", "pinhole": 0.5})[0]["modality"] == "confocal"


def test_beads_with_no_z_step_are_still_resampled_within_their_planes():
    beads = {"kind": "measured", "values": ew.gaussian_psf((1, 3, 3)), "voxel": [0.05, 0.05]}
    blur, remarks = blur_for(beads, "ZYX", dict.fromkeys("ZYX", 0.1))
    assert centred(blur, 3).max() == pytest.approx(ew.gaussian_psf((1, 1.5, 1.5)).max(), rel=0.04)
    assert "plane for plane" in remarks and "pixel for pixel" in blur_for(beads, sizes={})[1]


def test_the_blur_follows_each_files_z_axis():
    sizes, width = {"Z": 0.2, "Y": 0.1, "X": 0.1}, {"kind": "width", "xy": 0.25, "z": 1.5}
    last, _ = blur_for(width, "YXZ", sizes)
    assert centred(last, 3).shape == (9, 9, 27)
    assert centred(blur_for(last, "ZYX", sizes)[0], 3).shape == (27, 9, 9)


def test_dots_per_inch_are_no_pixel_size():
    with pytest.raises(ValueError, match="pixel_size"):
        blur_for({"kind": "width", "xy": 25}, sizes=dict.fromkeys("YX", 1 / 300), unit="in")
