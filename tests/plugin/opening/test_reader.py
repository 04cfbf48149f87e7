import json
import pickle
from fnmatch import fnmatch
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from makers import scan, series, values
from napari.components import ViewerModel
from npe2 import PluginManifest

from napari_edgewise import files
from napari_edgewise._cli import main
from napari_edgewise.plugin.opening import layers, reader

STACK = values(2, 5, 2, 20, 24)


def opened(path):
    viewer = ViewerModel()
    return [viewer.add_image(data, **options) for data, options, _ in reader.get_reader(path)(path)]


def test_a_calibrated_layer_for_each_channel(tmp_path):
    channel = {"Name": ["007", "GFP"], "Color": [65535, 16711935], "EmissionWavelength": [450, 520]}
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000, "TimeIncrement": 3}
    metadata = {"axes": "TZCYX", "Channel": channel, "PhysicalSizeZUnit": "nm", **sizes}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=metadata)
    first, second = opened(str(tmp_path / "a.ome.tif"))
    assert (first.name, first.colormap.name, second.colormap.name) == ("a - 007", "blue", "green")
    assert np.array_equal(second.data, STACK[:, :, 1]) and list(first.scale) == [3, 2, 0.5, 0.5]
    assert first.axis_labels == tuple("tzyx")
    assert list(map(str, first.units)) == ["second", *["micrometer"] * 3]
    image = first.metadata["edgewise_channel"]["image"]
    assert second.metadata["edgewise_channel"] == {"image": image, "index": 1, "count": 2}
    assert second.metadata["edgewise_optics"] == {"wavelength": 0.52}
    assert "edgewise" not in first.metadata


def test_it_claims_only_what_it_reads(tmp_path):
    for name in "a.tif", "b.tif":
        tifffile.imwrite(tmp_path / name, STACK[0, 0, 0])
    (tmp_path / "text.tif").write_text("not an image")
    zarr.open_group(tmp_path / "table.zarr", mode="w")
    others = ["", "text.tif", "table.zarr", "missing.tif"]
    assert not any(reader.get_reader(str(tmp_path / name)) for name in others)
    assert not reader.get_reader([str(tmp_path / "a.tif"), str(tmp_path / "b.tif")])


def test_a_large_plane_stays_lazy_and_gets_coarser_levels(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LAZY_BYTES", 0)
    monkeypatch.setattr(layers, "_MOST_PLANE_PIXELS", 1000)
    monkeypatch.setattr(layers, "_COARSEST_SIDE", 200)
    tifffile.imwrite(tmp_path / "a.tif", data := values(2, 701, 90))
    (layer,) = opened(str(tmp_path / "a.tif"))
    for level, step in zip(layer.data, (1, 2, 4), strict=True):
        assert isinstance(level, da.Array) and np.array_equal(level, data[:, ::step, ::step])


def test_a_layer_knows_nothing_of_the_patient(tmp_path):
    series(tmp_path / "Quillfeather", STACK[0, :, 0])
    scan(tmp_path / "Quillfeather/x.dcm", STACK[0, 0, 0], 2, "MONOCHROME1")
    first, second = opened(str(tmp_path / "Quillfeather"))
    assert (first.name, first.visible, second.visible) == ("CT series 1", True, False)
    assert second.colormap.name == "gray_r"
    assert (
        "Quill" not in f"{first.metadata}{json.dumps(first.metadata)}{pickle.dumps(first.metadata)}"
    )


def test_each_channel_of_a_batch_result_has_its_own_settings(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, metadata={"axes": "TZCYX"})
    main(["run", "lee", "--sigma", "3,7", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif")])
    records = [layer.metadata["edgewise"] for layer in opened(str(tmp_path / "b.tif"))]
    for key in "recipe", "frozen_recipe":
        assert [record[key]["steps"][0]["params"]["sigma"] for record in records] == [3, 7]


def test_a_refusal_names_the_file_and_the_cause(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, imagej=True)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match=r"a\.tif.*cut short"):
        opened(str(path))


def test_napari_offers_it_for_any_name_but_its_own_kinds():
    manifest = PluginManifest.from_file(Path(files.__file__).parents[1] / "napari.yaml")
    (patterns,) = (each.filename_patterns for each in manifest.contributions.readers)
    ours = ["IM0001", "DICOMDIR", "1.2.840.7", "a.dv", "a.sldy", "a.map.gz", "a.lsm"]
    names = [*ours, "a.csv", "a.py", "a.npy", "a.npz", "a.obj"]
    assert [name for name in names if any(fnmatch(name, each) for each in patterns)] == ours
