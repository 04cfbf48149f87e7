"""NIfTI's geometry, and NRRD, MetaImage, MRC, Analyze and MGZ, each against another reader."""

import io
import zlib

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from makers import scan, series, through, values

from napari_edgewise import files
from napari_edgewise._cli import main
from napari_edgewise.files import Picture, geometry

VOLUME = values(5, 20, 24, dtype="i2")
AFFINE = np.array([[0, -1.2, 2.4, 9], [0.5, 0, 0, -7], [0, 1.6, 1.8, 1], [0, 0, 0, 1]])
SIZES = {"X": 0.5, "Y": 2, "Z": 3}


def from_itk(path):
    """The voxels and the RAS affine, as ITK reads them."""
    image = sitk.ReadImage(path)
    steps = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    return sitk.GetArrayFromImage(image), np.c_[steps, image.GetOrigin()] * [[-1], [-1], [1]]


@pytest.fixture
def source(tmp_path):
    image = nibabel.Nifti1Image(VOLUME.T, AFFINE)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / "source.nii")
    return tmp_path / "source.nii"


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.hdr", "a.mgz", "a.mgh"])
@pytest.mark.parametrize("compressed", [False, True])
def test_volumes_from_other_programs_keep_their_place(tmp_path, source, name, compressed):
    if ".mg" in name:
        nibabel.save(nibabel.MGHImage(VOLUME.T, AFFINE), tmp_path / name)
    else:
        sitk.WriteImage(sitk.ReadImage(source), tmp_path / name, compressed)
    picture = files.read(tmp_path / name)
    assert picture.sizes == pytest.approx(SIZES) and picture.units["Z"] == "mm"
    through(picture, tmp_path / "b.nii")
    again = nibabel.load(tmp_path / "b.nii")
    assert np.allclose(again.affine, AFFINE, atol=1e-5) and np.array_equal(again.dataobj, VOLUME.T)
    largest = max(picture.members, key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-900])
    with pytest.raises(ValueError, match="cut short"):
        files.read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_itk_finds_what_we_write_in_its_place(tmp_path, source, name):
    record = {"note": " = : é " * 900}
    files.write(files.read(source), tmp_path / name, record, lambda _: None)
    data, affine = from_itk(tmp_path / name)
    assert np.array_equal(data, VOLUME) and np.allclose(affine, AFFINE[:3], atol=1e-5)
    assert files.read_record(tmp_path / name)["note"] == record["note"]


def test_a_metaimage_read_by_hand(tmp_path, source):
    through(files.read(source), tmp_path / "a.mha")
    head, _, body = (tmp_path / "a.mha").read_bytes().partition(b"ElementDataFile = LOCAL\n")
    fields = dict(line.split(" = ", 1) for line in head.decode().splitlines())
    assert fields["DimSize"] == "24 20 5" and zlib.decompress(body) == VOLUME.tobytes()
    assert np.array(fields["Offset"].split(), float) == pytest.approx([-9, 7, 1])


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.mrc"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "QYX", "CYX", "YXS", "XYZT", "CZYX"])
@pytest.mark.parametrize("unit", ["µm", ""])
def test_everything_comes_back(tmp_path, name, axes, unit):
    data = values(*({"Y": 20, "X": 24}.get(axis, 3) for axis in axes), dtype="f4")
    sizes = {axis: 0.5 for axis in axes if axis in "TZYX"}
    units = {axis: "ms" if axis == "T" else unit for axis in sizes}
    picture = Picture(data, axes, sizes, units, origin={"X": 4}, rgb="S" in axes)
    again = through(picture, tmp_path / name)[0].squeezed().sorted_as(axes)
    assert again.axes == axes and np.array_equal(again.data, data) and again.rgb == picture.rgb
    assert (again.sizes, again.units, again.orientation) == (sizes, picture.units, None)
    assert again.origin == pytest.approx({"X": 4})


def test_a_diffusion_nrrd_keeps_its_table_and_its_frame(tmp_path):
    header = {
        "space": "right-anterior-superior", "kinds": ["list", "domain", "domain", "domain"],
        "space directions": np.vstack([[np.nan] * 3, AFFINE[:3, :3].T]),
        "measurement frame": np.eye(3), "modality": "DWMRI", "DWMRI_gradient_0001": "0 1 0",
    }  # fmt: skip
    nrrd.write(str(tmp_path / "a.nrrd"), data := values(7, 24, 20, 5), header)
    through(picture := files.read(tmp_path / "a.nrrd"), tmp_path / "b.nrrd")
    assert picture.axes == "ZYXQ"
    assert np.array_equal(from_itk(tmp_path / "b.nrrd")[0], data.T)
    again = nrrd.read_header(str(tmp_path / "b.nrrd"))
    assert (again["space"], again["DWMRI_gradient_0001"]) == (header["space"], "0 1 0")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_micrometres_in_nrrd_do_not_become_metres(tmp_path, encoding):
    header = "NRRD0004\ntype: uint8\ndimension: 2\nsizes: 3 2\nencoding: raw\nspacings: 2 4\n"
    (tmp_path / "a.nrrd").write_bytes(f'{header}units: "µm" "µm"\n\n123456'.encode(encoding))
    picture = files.read(tmp_path / "a.nrrd")
    assert picture.size_in_metres("Y") == 4e-6 and picture.data.tobytes() == b"123456"


@pytest.mark.parametrize("name", ["a.mrc", "a.rec", "a.map.gz"])
def test_mrc(tmp_path, name):
    with mrcfile.new(tmp_path / name, VOLUME, compression="gzip" if "gz" in name else None) as file:
        file.voxel_size, file.header.origin = (1.5, 2, 4), (3, 0, 8)
    through(picture := files.read(tmp_path / name), tmp_path / "b.mrc")
    assert (picture.axes, picture.sizes["X"], picture.units["X"]) == ("ZYX", 1.5, "Å")
    assert mrcfile.validate(tmp_path / "b.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert file.voxel_size.item() == (1.5, 2, 4) and file.header.origin.item() == (3, 0, 8)
    assert np.array_equal(from_itk(tmp_path / "b.mrc")[0], VOLUME)


def test_mrc_of_unsigned_bytes_a_stack_and_other_axis_orders(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", VOLUME.astype("i1")) as file:
        file.set_image_stack()
        file.header.dmax, file.voxel_size = 199, 1
    picture = files.read(tmp_path / "a.mrc")
    assert picture.axes == "QYX" and np.array_equal(picture.data, VOLUME) and not picture.sizes
    with mrcfile.new(tmp_path / "b.mrc", VOLUME) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    assert files.read(tmp_path / "b.mrc").axes == "YXZ"


def test_a_batch_writes_formats_that_are_only_read_as_their_nearest_kin(tmp_path):
    (folder := tmp_path / "in").mkdir()
    nibabel.save(nibabel.AnalyzeImage(VOLUME.T, np.diag([2, 2, 3, 1])), folder / "a.hdr")
    sitk.WriteImage(sitk.GetImageFromArray(VOLUME), folder / "b.mhd")
    (folder / "notes.map").write_text("no image")
    scan(folder / "c.img", VOLUME[0].astype("u2"))
    assert "left from right" in files.read(folder / "a.img").remarks[0]
    assert main(["run", "lee", "--sigma", "3", str(folder), "-o", str(tmp_path / "out")]) == 0
    suffixes = [files.split_name(path)[1] for path in sorted((tmp_path / "out").glob("*_edge*"))]
    assert suffixes == [".nii.gz", ".mha", ".dcm"]


def test_the_sform_wins_over_pixdim_and_says_so(tmp_path):
    image = nibabel.Nifti1Image(VOLUME.T, AFFINE)
    image.header["pixdim"][1:4], image.header["xyzt_units"] = 1, 128 + 2
    (tmp_path / "a.nii").write_bytes(image.header.binaryblock + bytes(4) + VOLUME.tobytes())
    picture = files.read(tmp_path / "a.nii")
    assert picture.sizes == pytest.approx(SIZES) and picture.units["X"] == "mm"
    assert "pixdim" in picture.remarks[0]
    assert np.allclose(geometry.affine(picture)[0], AFFINE[:3], atol=1e-5)


@pytest.mark.parametrize("shift", [0, 0.8])
def test_a_tilted_gantry_has_no_qform(tmp_path, shift):
    (tmp_path / "ct").mkdir()
    for z, plane in enumerate(VOLUME.astype("u2")):
        place = {"ImagePositionPatient": [0, shift * z, 2 * z]}
        scan(tmp_path / f"ct/{z}", plane, ImageOrientationPatient=[1, 0, 0, 0, 1, 0], **place)
    picture = files.read(tmp_path / "ct")
    again, remarks = through(picture, tmp_path / "a.nii")
    header = nibabel.load(tmp_path / "a.nii").header
    assert np.allclose(header.get_sform() @ [0, 0, 4, 1], [0, -4 * shift, 8, 1], atol=1e-5)
    is_tilted = bool(shift)
    assert (header["qform_code"] == 0) == ("sheared" in remarks) == is_tilted
    assert ("21.8°" in "".join(picture.remarks)) == is_tilted and not again.remarks
    through(again, tmp_path / "b.nrrd")
    assert np.allclose(from_itk(tmp_path / "b.nrrd")[1], header.get_sform()[:3], atol=1e-5)


def test_suitable_formats_are_those_that_write(tmp_path):
    series(tmp_path / "ct", VOLUME.astype("u2"))
    others = Picture(VOLUME[0], "YX"), Picture(values(2, 2, 3, 9, 9), "TCZYX")
    for number, picture in enumerate([files.read(tmp_path / "ct"), *others]):
        for name, each in list(files.FORMATS.items())[1:]:
            try:
                through(picture, tmp_path / f"{number}{name}{each.suffixes[0]}", name)
            except ValueError:
                assert each not in files.suitable_formats(picture)
            else:
                assert each in files.suitable_formats(picture)
