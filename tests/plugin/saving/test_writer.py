"""File > Save Selected Layers, on viewers that need no window."""

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from makers import series, values
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest
from PIL import Image

from napari_edgewise import files

VOLUME = values(5, 20, 24)
PLUGIN = "napari-edgewise"


@pytest.fixture(autouse=True)
def registered():
    if PLUGIN not in PluginManager.instance():
        PluginManager.instance().register(PluginManifest.from_distribution(PLUGIN))


def saved(layer, path):
    layer.save(str(path), plugin=PLUGIN)
    return nibabel.load(path)


def like(layer):
    """As napari's button for new labels copies them."""
    keys = "scale", "translate", "rotate", "shear", "affine", "units"
    return {key: getattr(layer, key) for key in keys}


@pytest.fixture(params=["dicom", "nifti"])
def scan(request, tmp_path):
    """A viewer with an oblique scan, and that scan's affine."""
    series(path := tmp_path / "ct", VOLUME)
    files.write(files.read(path), tmp_path / "ct.nii", {}, lambda _: None)
    viewer = ViewerModel()
    viewer.open(path if request.param == "dicom" else tmp_path / "ct.nii", plugin=PLUGIN)
    return viewer, nibabel.load(tmp_path / "ct.nii").affine


@pytest.mark.parametrize("has_transform", [True, False])
def test_a_mask_overlays_its_scan(tmp_path, scan, has_transform):
    viewer, affine = scan
    mask = viewer.add_labels(VOLUME // 50, **like(viewer.layers[0]) if has_transform else {})
    image = saved(mask, tmp_path / "mask.nii.gz")
    assert np.allclose(image.affine, affine) and np.array_equal(image.dataobj, VOLUME.T // 50)


def test_a_mask_on_another_grid_overlays_its_scan(tmp_path, scan):
    viewer, affine = scan
    source = viewer.layers[0]
    corner = source.data_to_world([1, 4, 6])
    steps = (np.array(source.data_to_world([2, 6, 8])) - corner).round(6)
    mask = viewer.add_labels(VOLUME[1:, 4::2, 6::2], scale=steps, translate=corner)
    image = saved(mask, tmp_path / "mask.nii")
    assert np.allclose(image.affine @ [3, 2, 1, 1], affine @ [12, 8, 2, 1], atol=1e-4)


def test_an_unrelated_image_is_not_placed(tmp_path, scan):
    image = saved(scan[0].add_image(VOLUME[:, :9]), tmp_path / "a.nii")
    assert np.array_equal(image.affine, np.eye(4))


def test_a_file_open_in_any_viewer_is_not_replaced(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME)
    first, second = ViewerModel(), ViewerModel()
    first.open(path, plugin=PLUGIN)
    with pytest.raises(FileExistsError, match="is open"):
        second.add_image(VOLUME + 1).save(str(path), plugin=PLUGIN)
    assert np.array_equal(tifffile.imread(path), VOLUME)


def test_a_refusal_reaches_the_caller(tmp_path):
    with pytest.raises(OSError, match="PNG holds whole numbers"):
        ViewerModel().add_image(VOLUME[0] - 99.0).save(str(tmp_path / "a.png"), plugin=PLUGIN)


def test_labels_with_a_palette_keep_their_ids_and_colours(tmp_path):
    image = Image.fromarray(ids := (VOLUME[0] // 70).astype("u1"))
    image.putpalette([0, 0, 0, 255, 0, 0, 0, 0, 255])
    image.save(tmp_path / "a.png")
    (layer,) = ViewerModel().open(tmp_path / "a.png", plugin=PLUGIN)
    assert list(layer.get_color(2)) == [0, 0, 1, 1]
    layer.save(str(tmp_path / "b.tif"), plugin=PLUGIN)
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), ids)


def test_a_slicer_segmentation_keeps_its_names(tmp_path):
    header = {"space": "left-posterior-superior", "space directions": np.eye(3)}
    nrrd.write(str(tmp_path / "a.seg.nrrd"), VOLUME // 100, header | {"Segment0_Name": "liver"})
    (layer,) = ViewerModel().open(tmp_path / "a.seg.nrrd", plugin=PLUGIN)
    layer.save(str(tmp_path / "b.seg.nrrd"), plugin=PLUGIN)
    data, again = nrrd.read(str(tmp_path / "b.seg.nrrd"))
    assert np.array_equal(data, VOLUME // 100) and again["Segment0_Name"] == "liver"
