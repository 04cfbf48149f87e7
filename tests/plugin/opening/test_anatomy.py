import nibabel
import numpy as np
import pytest

from napari_edgewise.plugin.opening import anatomy

# By the axes that are displayed: the letters at the right, left, top and bottom.
VIEWS = {"LRAP", "LRSI", "PASI"}
TOWARDS = {"R": (1, 0, 0), "A": (0, 1, 0), "S": (0, 0, 1)}
TOWARDS |= {"L": (-1, 0, 0), "P": (0, -1, 0), "I": (0, 0, -1)}


@pytest.mark.parametrize("stored", ["RAS", "PIL", "ALI"])
def test_a_scan_is_shown_in_radiological_convention(desk, stored, tmp_path, monkeypatch):
    letters, paint = [], anatomy.centred_plate
    monkeypatch.setattr(anatomy, "centred_plate", lambda *a: (letters.append(a[-1]), paint(*a)))
    affine = np.eye(4)
    affine[:3, :3] = np.transpose([TOWARDS[letter] for letter in stored])
    voxels = np.arange(10 * 12 * 14, dtype=np.int16).reshape(10, 12, 14)
    nibabel.Nifti1Image(voxels, affine).to_filename(tmp_path / "t1.nii")
    viewer, seen = desk.viewer, set()
    (layer,) = viewer.open(tmp_path / "t1.nii", plugin="napari-edgewise")
    for _ in range(3):
        desk.idle()
        desk.screen.grab()
        seen.add(shown := "".join(letters[-4:]))
        for axis in viewer.dims.displayed:  # the letters tell the truth about the pixels
            right, up = desk.screen.direction(layer, axis)
            assert stored[2 - axis] == shown[[right, -right, up, -up].index(1)]
        viewer.dims.roll()
    assert seen == VIEWS
    assert np.array_equal(layer.data, voxels.T) and (layer.scale == 1).all()
    viewer.layers.clear()
    desk.idle()
    assert list(map(str, viewer.scene.camera.orientation2d)) == ["down", "right"]
    assert "sides" not in desk.screen.marks
