import gzip
import json
import sys
from dataclasses import replace

import dask.array as da
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from makers import ome_zarr, through, values
from PIL import Image, ImageSequence

from napari_edgewise import files
from napari_edgewise.files import Picture, units
from napari_edgewise.files.picture import Channel

WRITTEN = {"ome-tiff": "a.ome.tif", "imagej": "a.tif", "zarr": "a.zarr", "nifti": "a.nii.gz"}
VOLUME = values(5, 20, 24)
SPACE = [(name, "space", "micrometer") for name in ("depth", "row", "col")]


@pytest.mark.parametrize("format", WRITTEN)
@pytest.mark.parametrize(("time", "length"), [("µs", "pm"), ("day", "Å"), ("minute", "inch")])
def test_the_file_itself_has_the_right_units(tmp_path, monkeypatch, format, time, length):
    monkeypatch.setattr(files, "read_record", lambda _: {})
    named = dict.fromkeys("ZYX", length) | {"T": time}
    picture = Picture(values(2, 5, 20, 24), "TZYX", {"T": 500, "Z": 8, "Y": 4, "X": 2}, named)
    again, _ = through(picture, tmp_path / WRITTEN[format], format)
    for axis, base in zip("TZYX", "smmm", strict=True):
        expected = units.convert(picture.sizes[axis], picture.units[axis], base)
        found = units.convert(again.sizes[axis], again.units[axis], base)
        assert found == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("format", WRITTEN)
@pytest.mark.parametrize("axes", ["QYX", "RYX", "QQYX", "RCZYX", "YXS", "XYZT", "CYX", "ZYXS"])
@pytest.mark.parametrize("lazy", [False, True])
def test_everything_comes_back(tmp_path, format, axes, lazy):
    data = values(*({"Y": 20, "X": 24}.get(axis, 3) for axis in axes), dtype="f4")
    shown = Channel(name="007", colour=[255, 0, 9], limits=[1, 90], wavelength=0.5)
    sizes = {axis: 0.5 for axis in axes if axis in "RZYX"}
    picture = Picture(data, axes, sizes, rgb="S" in axes, channels=(shown,) * 3 * ("C" in axes))
    source = replace(picture, data=da.from_array(data, 7) if lazy else data)
    again = through(source, tmp_path / WRITTEN[format], format)[0].squeezed()
    assert sorted(again.axes) == sorted(axes) and (again.rgb, again.sizes) == (picture.rgb, sizes)
    assert np.array_equal(again.sorted_as(axes).data, data)
    assert "C" not in axes or again.channels == picture.channels


@pytest.mark.parametrize("format", WRITTEN)
def test_positions_never_pass_for_depth(tmp_path, monkeypatch, format):
    monkeypatch.setattr(files, "read_record", lambda _: {})
    again, remarks = through(Picture(VOLUME, "RYX"), tmp_path / WRITTEN[format], format)
    assert again.depth_axis() is None and ("R" in again.axes or "no position axis" in remarks)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_axes_of_any_name_and_channel_names(tmp_path, version):
    omero = {"channels": [{"label": "DAPI", "color": "0000FF"}, {"label": "GFP"}]}
    axes, scale = [("c", "channel"), *SPACE], [1, 2, 0.5, 0.5]
    ome_zarr(tmp_path / "a.zarr", np.stack([VOLUME] * 2), axes, scale, version, omero=omero)
    through(files.read(tmp_path / "a.zarr"), tmp_path / "a.tif")
    xml = tifffile.tiffcomment(tmp_path / "a.tif")
    assert all(text in xml for text in ('PhysicalSizeZ="2.0"', 'Name="DAPI"', 'Color="65535"'))


@pytest.mark.parametrize(
    ("groups", "images"),
    [
        ({"": {"bioformats2raw.layout": 3}}, ["0", "1"]),
        (
            {
                "": {"plate": {"wells": [{"path": "A/1"}]}},
                "A": {},
                "A/1": {"well": {"images": [{"path": "0"}, {"path": "1"}]}},
            },
            ["A/1/0", "A/1/1"],
        ),
    ],
)
def test_images_inside_a_store(tmp_path, groups, images):
    store = tmp_path / "a.ome.zarr"
    for name, attributes in groups.items():
        zarr.open_group(store / name, mode="w", zarr_format=2).attrs.update(attributes)
    for number, name in enumerate(images):
        ome_zarr(store / name, VOLUME + number, SPACE, [2, 1, 1])
    assert [each.data[0, 0, 0] for each in files.scenes(store)] == [
        VOLUME[0, 0, 0] + n for n in (0, 1)
    ]
    assert "first of its 2" in files.read(store).remarks[0]
    assert np.array_equal(files.read(store / images[1]).data, VOLUME + 1)


@pytest.mark.parametrize("by", ["a.nii", "a.zarr", "a.ome.tif"])
def test_nifti_keeps_its_place_in_the_body(tmp_path, by):
    affine = np.array([[0, -2, 0.5, 9], [3, 0, 0, -7], [0, 0.4, 4, 1], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(VOLUME.T, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / "source.nii.gz")
    between, remarks = through(files.read(tmp_path / "source.nii.gz"), tmp_path / by)
    assert ("orientation" in remarks) == (by != "a.nii")
    through(between, tmp_path / "b.nii")
    again = nibabel.load(tmp_path / "b.nii")
    assert np.allclose(again.affine, affine) and np.array_equal(again.dataobj, VOLUME.T)


def test_nifti_in_colour(tmp_path):
    colours = values(24, 20, 5, 3, dtype="u1").view([(c, "u1") for c in "RGB"])[..., 0]
    nibabel.save(nibabel.Nifti1Image(colours, np.eye(4)), tmp_path / "a.nii")
    picture = files.read(tmp_path / "a.nii")
    assert picture.rgb and np.array_equal(picture.data[..., 1], colours["G"])
    through(picture, tmp_path / "b.nii")
    assert np.array_equal(nibabel.load(tmp_path / "b.nii").dataobj, colours)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_large_nifti_is_read_in_parts(tmp_path, monkeypatch, name):
    monkeypatch.setattr(files, "LAZY_BYTES", 0)
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, np.eye(4)), tmp_path / name)
    assert np.array_equal(files.read(tmp_path / name).data[3:9, :, 2], VOLUME.T[3:9, :, 2])


def test_an_animation_keeps_its_frames(tmp_path):
    first, *rest = map(Image.fromarray, VOLUME.astype("u1"))
    first.save(tmp_path / "a.png", save_all=True, append_images=rest, duration=40)
    assert through(files.read(tmp_path / "a.png"), tmp_path / "b.png")[0].sizes == {"T": 0.04}
    with Image.open(tmp_path / "b.png") as movie:
        assert np.array_equal([np.array(frame) for frame in ImageSequence.Iterator(movie)], VOLUME)


@pytest.mark.parametrize("data", [VOLUME[0] - 100.0, VOLUME[0] / 400])
def test_png_never_rescales(tmp_path, data):
    with pytest.raises(ValueError, match="whole numbers"):
        through(Picture(data, "YX"), tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


def test_whole_numbers_that_do_not_fit_the_sources_type_are_counted(tmp_path):
    picture = Picture(np.array([[3, 300], [-1, 7]]), "YX", source_type=np.dtype(np.uint8))
    assert "2 pixel(s) did not fit" in through(picture, tmp_path / "a.png")[1]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.png", "a.jpg"])
def test_cut_files_are_refused(tmp_path, name):
    path = tmp_path / name
    if "nii" in name:
        nibabel.save(nibabel.Nifti1Image(values(40, 40, 9), np.eye(4)), path)
    else:
        Image.fromarray(values(90, 90, dtype="u1")).save(path)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(ValueError, match="cut short"):
        files.read(path)


def test_false_sizes_are_refused_at_once(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**5,) * 3, chunks=(64,) * 3, dtype="u2")
    zarr.create_array(tmp_path / "b.zarr", shape=(10**4,) * 2, chunks=(1, 1), dtype="u2")
    header = nibabel.Nifti1Header()
    header.set_data_shape((3000,) * 3)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(999)))
    for name, cause in ("a.zarr", "pixels"), ("b.zarr", "chunks"), ("a.nii.gz", "cut short"):
        with pytest.raises(ValueError, match=cause):
            files.read(tmp_path / name)


def test_a_calibration_changed_elsewhere_beats_the_record(tmp_path):
    through(Picture(VOLUME[0], "YX", {"X": 2, "Y": 2}, {"X": "um", "Y": "um"}), tmp_path / "a.zarr")
    attributes = json.loads((tmp_path / "a.zarr/.zattrs").read_text())
    attributes["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"] = [3, 3]
    (tmp_path / "a.zarr/.zattrs").write_text(json.dumps(attributes))
    assert files.read(tmp_path / "a.zarr").sizes == {"X": 3, "Y": 3}


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("a.czi", b"ZISRAWFILE", "bioio_czi", "czi"),
        ("a.nd2", b"\xda\xce\xbe\x0a", "bioio_nd2", "nd2"),
        ("a.lif", b"p\0\0\0", "bioio_lif", "lif"),
        ("a.dcm", bytes(128) + b"DICM", "pydicom", "dicom"),
    ],
)
def test_a_missing_extra_gives_the_line_to_install(
    tmp_path, monkeypatch, name, start, module, extra
):
    (tmp_path / name).write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'pip install "napari-edgewise\[{extra}\]"'):
        files.read(tmp_path / name)
