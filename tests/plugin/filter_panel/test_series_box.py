import nibabel
import numpy as np
import phantoms
import tifffile
from scenes import assert_alike

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch.apply import apply_recipe
from napari_edgewise.plugin.filter_panel.reuse import recipe_of

NOISY, _, BVALS, _ = phantoms.diffusion(0, (6, 32, 32), directions=9)


def test_a_diffusion_series_is_offered_mppca_and_saved_with_its_table(desk, answer, tmp_path):
    image = nibabel.Nifti1Image(NOISY.T, np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(tmp_path / "dwi.nii")
    np.savetxt(tmp_path / "dwi.bval", BVALS[None])
    desk.viewer.open(tmp_path / "dwi.nii", plugin="napari-edgewise")
    other = desk.open("Auto denoise")
    desk.idle()
    assert other.use_mppca.visible and not other.use_frames.visible
    other.controls["method"].set("adaptive_lee")
    other.preview.value = True
    desk.idle()
    assert "biases tensors" in other.warnings.value

    desk.press(other.use_mppca)
    widget = desk.open("MP-PCA")
    previewed, plane = np.array(desk.made("preview")[0].data), desk.viewer.dims.current_step[:2]
    widget.output_boxes["rank"].value = True
    desk.press(widget.apply)
    (result,) = desk.made("filtered")
    assert not desk.errors and not widget.warnings.value and desk.made("rank")
    assert_alike(result.data, ew.mppca(NOISY, series_axis=0))
    assert_alike(previewed.squeeze(), result.data[plane])
    replayed = apply_recipe(recipe_of(result, False), files.read(tmp_path / "dwi.nii"), print)
    assert_alike(replayed.result.data.T, result.data, 0.5)

    answer(tmp_path / "clean.nii.gz")
    desk.press(widget._actions.save)
    assert (tmp_path / "clean.bval").read_bytes() == (tmp_path / "dwi.bval").read_bytes()
    assert_alike(nibabel.load(tmp_path / "clean.nii.gz").get_fdata().T, result.data)


def test_channels_that_opened_as_layers_can_be_stacked(desk, tmp_path):
    noisy = phantoms.multiplexed(0, (48, 48), channels=6)[0]
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata={"axes": "CYX"})
    desk.viewer.open(tmp_path / "a.ome.tif", plugin="napari-edgewise")
    widget = desk.open("MP-PCA")
    desk.press(widget.apply)
    assert "Stack the channels" in widget.status.value + "".join(map(str, desk.errors))
    desk.press(widget.stack_channels)
    assert "Mixes along axis 0, 6 channels" in widget.axes_in_words.value
    desk.press(widget.apply)
    assert_alike(desk.made("filtered")[0].data, ew.mppca(noisy, series_axis=0))
