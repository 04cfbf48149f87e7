import numpy as np
import pytest
from scenes import assert_alike, noisy
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.apply import apply_recipe
from napari_edgewise.files.picture import Channel, Picture
from napari_edgewise.filters.psf import centred
from napari_edgewise.plugin.filter_panel.source_form import VOLUME

OPTICS = {"na": 1.2, "wavelength": 0.6, "refractive_index": 1.333, "modality": "confocal"}


def test_optics_come_from_the_file_and_the_psf_can_be_shown_and_loaded(desk):
    volume = noisy((12, 32, 32))
    desk.viewer.add_image(
        volume, scale=(300, 100, 100), units="nm", axis_labels="zyx",
        metadata={"edgewise_optics": OPTICS},
    )  # fmt: skip
    widget = desk.open("Kuan restoration")
    widget.psf.value = "microscope"
    desk.idle()
    assert (widget.psf_na.value, widget.psf_modality.value) == ("1.2", "confocal")
    assert widget.psf_pinhole.visible and not widget.psf_pixel_size.visible
    expected = ew.microscope_psf(spacing=(0.3, 0.1, 0.1), **OPTICS)
    desk.press(widget.apply)
    assert_alike(
        desk.made("filtered")[0].data,
        ew.kuan_restore(volume, psf=expected, axes=(0, 1, 2), spacing=(3, 1, 1)),
    )
    desk.press(widget.show_psf)
    shown = desk.viewer.layers["PSF"]
    assert_alike(shown.data, expected, 1e-9)
    assert list(shown.scale) == [300, 100, 100]
    widget.psf.value, widget.psf_na.value = "none", ""
    desk.press(widget.load_settings)
    assert (widget.psf.value, widget.psf_na.value) == ("microscope", "1.2") and not desk.errors
    widget.image.value = desk.viewer.add_image(noisy())
    assert widget.psf_na.value == "" and widget.psf_pixel_size.visible


def test_channels_restored_together_each_get_their_own_wavelength(desk):
    image = np.stack([noisy()] * 3)
    optics = [{"na": 1.2, "wavelength": 0.45}, {"na": 1.2, "wavelength": 0.7}, {"na": 1.2}]
    layers = desk.viewer.add_image(
        image, channel_axis=0, scale=(0.1, 0.1), units="um", name="cells",
        metadata=[{"edgewise_optics": each} for each in optics],
    )  # fmt: skip
    widget = desk.open("Kuan restoration")
    widget.image.value, widget.psf.value = layers[0], "microscope"
    desk.idle()
    widget.psf_na.value, widget.psf_wavelength.value, widget.psf_scale.value = "1.1", "500", "1"
    desk.press(widget.apply)
    for made, wavelength in zip(desk.made("filtered"), (0.5, 0.7, 0.5), strict=True):
        psf = ew.microscope_psf(na=1.1, wavelength=wavelength, spacing=(0.1, 0.1))
        assert_alike(made.data, ew.kuan_restore(image[0], psf=psf, psf_scale=1))
    assert f"No wavelength is known for {layers[2].name}," in widget.status.value


def test_a_recipe_keeps_what_was_typed_and_leaves_the_rest_to_each_file(desk):
    desk.viewer.add_image(noisy(), metadata={"edgewise_optics": {"na": 1.4, "wavelength": 0.45}})
    widget = desk.open("Kuan restoration")
    widget.psf.value = "microscope"
    desk.idle()
    widget.psf_na.value, widget.psf_pixel_size.value = "1.1", "0.2"
    desk.press(widget.apply)
    steps = recipe.from_data(desk.made("filtered")[0].metadata["edgewise"]["recipe"])
    sizes, channel = dict.fromkeys("YX", 0.1), Channel(na=1.4, wavelength=0.67)
    other = Picture(noisy(), "YX", sizes, dict.fromkeys("YX", "µm"), channels=(channel,))
    blur = apply_recipe(steps, other, lambda _: None).resolved[0].params["psf"]
    assert (blur["na"], blur["wavelength"], blur["spacing"]) == (1.1, 0.67, [0.1, 0.1])


def test_a_width_asks_for_what_the_layer_lacks(desk):
    desk.viewer.add_image(noisy())
    widget = desk.open("Kuan restoration")
    widget.psf.value, widget.psf_xy.value = "width", "0.47096"
    desk.press(widget.apply)
    assert "pixel size" in desk.errors.pop() and not desk.made()
    widget.psf_pixel_size.value = "0.1"
    desk.press(widget.apply)
    assert_alike(desk.made("filtered")[0].data, ew.kuan_restore(noisy(), psf=ew.gaussian_psf(2)))


def test_a_volume_with_z_last_has_its_own_width_there(desk):
    desk.viewer.add_image(noisy((32, 32, 12)), scale=(0.1, 0.1, 0.2), units="um", axis_labels="yxz")
    widget = desk.open("Kuan restoration")
    widget.psf.value, widget.psf_xy.value, widget.psf_z.value = "width", "0.23548", "0.94192"
    desk.press(widget.show_psf)
    assert_alike(desk.viewer.layers["PSF"].data, ew.gaussian_psf((1, 1, 2)), 1e-5)


def test_beads_are_averaged_and_resampled_and_the_image_is_not_its_own_psf(desk):
    points = np.zeros((128, 128))
    points[32::64, 32::64] = 2e5
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(points, 3) + 100)
    beads = desk.viewer.add_image(counts, scale=(50, 50), units="nm")
    image = desk.viewer.add_image(noisy(), scale=(0.1, 0.1), units="um")
    widget = desk.open("Kuan restoration")
    widget.psf.value = "layer"
    desk.press(widget.apply)
    assert "Choose the layer" in desk.errors.pop()
    widget.psf_layer.value = image
    desk.press(widget.apply)
    assert "itself" in desk.errors.pop() and not desk.made()
    widget.psf_layer.value = beads
    desk.press(widget.show_psf)
    assert "4 bead" in widget.status.value
    peak = centred(desk.viewer.layers["PSF"].data, 2).max()
    assert peak == pytest.approx(ew.gaussian_psf(1.5).max(), rel=0.06)
    desk.press(widget.apply)
    assert desk.made("filtered") and not desk.errors


def test_a_result_has_its_own_contrast_and_the_voxel_size_that_was_typed(desk, tmp_path):
    psf = ew.microscope_psf(na=1.2, wavelength=0.52, spacing=(0.3, 0.1, 0.1), shape=(11, 33, 33))
    stack = np.random.default_rng(0).poisson(10 + 2e5 * psf)
    source = desk.viewer.add_image(stack, axis_labels=("z", "y", "x"))
    region = desk.viewer.add_labels(np.zeros((33, 33), int))
    widget = desk.open("Deconvolve")
    widget.mode.value = VOLUME
    fields = widget.controls["psf"]._fields
    widget.controls["psf"]._kind.value = "microscope"
    for size in 0.2, 0.1:  # a mistake can be corrected
        for key, value in {"na": 1.2, "wavelength": 520, "pixel_size": size, "z_step": 0.3}.items():
            fields[key].value = str(value)
        widget.image.value = source
        desk.press(widget.apply)
    result, widget.preview.value = widget.result.value, True
    desk.idle()
    assert not desk.errors
    for layer in result, widget.live.layer:
        assert layer.contrast_limits[1] > 2 * source.contrast_limits[1]
    compare = desk.open("Compare")
    compare.before.value, compare.after.value = source, result
    compare.tabs.setCurrentIndex(3)
    compare.sections.pick(source.data_to_world((5, 16, 16)))
    desk.idle()
    shown = [plot.images[0].get_clim() for plot in compare.sections.plot.figure.axes[:2]]
    assert shown == [tuple(layer.contrast_limits) for layer in (source, result)]
    for layer in source, region, result:
        assert layer.scale == pytest.approx([0.3, 0.1, 0.1][-layer.ndim :])
        assert {str(unit) for unit in layer.units} == {"micrometer"}
    result.save(str(path := tmp_path / "result.ome.tif"), plugin="napari-edgewise")
    assert [files.read(path).size_in_metres(a) for a in "ZX"] == pytest.approx([3e-7, 1e-7])
