import numpy as np
import pytest
import tifffile
from promises.surface import edgewise
from scenes import assert_alike, noisy, rmse
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.blur import parse_psf
from napari_edgewise.files.picture import Channel, Picture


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
    result, frozen = recipe.apply(steps, picture, lambda _: None)
    for plane, channel in zip(result.data, channels, strict=True):
        psf = ew.microscope_psf(na=1.4, wavelength=channel.wavelength, spacing=(0.1, 0.1))
        assert_alike(plane, ew.kuan_restore(noisy(), psf=psf))
    assert np.array_equal(recipe.apply(frozen, picture, lambda _: None)[0].data, result.data)
    with pytest.raises(ValueError, match="pixel_size"):
        recipe.apply(steps, Picture(noisy(), "YX"), lambda _: None)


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
