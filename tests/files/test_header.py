import numpy as np
import pytest
import tifffile

from napari_edgewise import files

STACK = np.zeros((5, 2, 20, 24), np.uint16)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"imagej": True, "metadata": {"axes": "TCYX"}}, "TCYX"),
        ({"ome": True, "metadata": {"axes": "CZYX"}}, "CZYX"),
        ({}, "QQYX"),
        ({"metadata": None}, "QYX"),
        ({"metadata": None, "description": "ImageJ=1.53\nimages=10\n"}, "QYX"),
    ],
)
def test_axes_are_named_only_where_the_file_names_them(tmp_path, options, axes):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **options)
    header = files.header(tmp_path / "a.tif")
    assert header.axes == axes and header.data.shape == tifffile.imread(tmp_path / "a.tif").shape


@pytest.mark.parametrize("name", ["broken.tif", "missing.tif", "notes.txt"])
def test_other_files_have_none(tmp_path, name):
    if name != "missing.tif":
        (tmp_path / name).write_text("not an image")
    assert files.header(tmp_path / name) is None
