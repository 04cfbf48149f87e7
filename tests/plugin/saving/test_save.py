import numpy as np
import pydicom
import pytest
import tifffile
from makers import series, values
from PIL import Image
from scenes import assert_alike

from napari_edgewise import files

STACK = values(5, 2, 30, 34)


def filtered(desk, widget, layer):
    widget.image.value = layer
    desk.press(widget.apply)
    return widget.result.value


def test_from_a_two_channel_stack_to_one_calibrated_file_and_back(desk, answer, tmp_path):
    metadata = {"axes": "ZCYX", "spacing": 1.5, "unit": "um", "Labels": ["DAPI", "GFP"] * 5}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(2, 2), metadata=metadata)
    first, second = desk.viewer.open(tmp_path / "a.tif", plugin="napari-edgewise")
    widget = desk.open("Lee")
    widget.all_layers.value = False
    results = [filtered(desk, widget, first).data]
    answer(tmp_path / "half")
    desk.press(widget.save_result)
    assert "saved unchanged: a - GFP" in widget.status.value
    assert np.array_equal(tifffile.imread(tmp_path / "half.ome.tif"), [results[0], STACK[:, 1]])
    widget.strength.value = 1.5
    results.append(filtered(desk, widget, second).data)
    answer(tmp_path / "a.tif")
    desk.press(widget.save_result)
    assert "is open" in desk.errors.pop()
    first.name = "renamed"
    desk.viewer.layers.remove(second.name)
    answer(tmp_path / "both.ome.tif")
    desk.press(widget.save_result)
    assert np.array_equal(tifffile.imread(tmp_path / "both.ome.tif"), results)
    desk.viewer.layers.clear()
    again = desk.viewer.open(tmp_path / "both.ome.tif", plugin="napari-edgewise")
    assert [layer.name for layer in again] == ["both - DAPI", "both - GFP"]
    assert list(again[0].scale) == [1.5, 0.5, 0.5] and again[0].axis_labels == tuple("zyx")
    for widget.result.value, strength in zip(again, (1, 1.5), strict=True):
        desk.press(widget.load_settings)
        assert widget.strength.value == pytest.approx(strength)
    assert not desk.errors


def test_file_save_and_dicom(desk, answer, tmp_path):
    series(tmp_path / "ct", STACK[:, 0] + 100)
    (source,) = desk.viewer.open(tmp_path / "ct", plugin="napari-edgewise")
    widget = desk.open("Lee")
    result = filtered(desk, widget, source)
    for name in "a.ome.tif", "a.tif", "a.ome.zarr", "a.nii.gz", "a.dcm":
        (path,) = result.save(str(tmp_path / name), plugin="napari-edgewise")
        saved = files.read(tmp_path / path).sorted_as("ZYX")
        assert_alike(saved.data, result.data, 0.5 if name == "a.dcm" else 0)
        assert saved.sizes == pytest.approx({"Z": 2, "Y": 0.5, "X": 0.25})
    assert pydicom.dcmread(tmp_path / "a/IM000001.dcm").ImageType[0] == "DERIVED"
    result = filtered(desk, widget, desk.viewer.add_image(STACK[0, 0].astype("u1")))
    for widget.save_format.value in "png", "dicom":
        answer(tmp_path / "b")
        desk.press(widget.save_result)
    assert_alike(np.array(Image.open(tmp_path / "b.png")), result.data.clip(0), 0.5)
    assert len(desk.errors) == 1 and "source was DICOM" in desk.errors[0]


def test_a_file_that_napari_opened_itself_keeps_its_calibration(desk, answer, tmp_path):
    metadata = {"axes": "TYX", "finterval": 3, "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif", STACK[:, 0], imagej=True, resolution=(2, 2), metadata=metadata
    )
    (source,) = desk.viewer.open(tmp_path / "a.tif", plugin="napari")
    filtered(desk, widget := desk.open("Lee"), source)
    answer(tmp_path / "b")
    desk.press(widget.save_result)
    saved = files.read(tmp_path / "b.ome.tif")
    assert (saved.axes, saved.sizes) == ("TYX", {"T": 3, "Y": 0.5, "X": 0.5})
    assert saved.units == {"T": "s", "Y": "µm", "X": "µm"}


def test_the_dialog_lists_the_formats_that_suit(desk, monkeypatch, tmp_path):
    series(tmp_path / "ct", STACK[:, 0])
    (source,) = desk.viewer.open(tmp_path / "ct", plugin="napari-edgewise")
    filtered(desk, widget := desk.open("Lee"), source)
    offered = {}

    def dialog(parent, title, name, patterns):
        offered.update({each.partition(" (")[0]: each for each in patterns.split(";;")})
        return str(tmp_path / "b"), offered["NRRD"]

    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", dialog)
    desk.press(widget.save_result)
    assert {"OME-TIFF", "DICOM", "NIfTI", "MetaImage"} <= set(offered) and "PNG" not in offered
    assert files.read(tmp_path / "b.nrrd").orientation
