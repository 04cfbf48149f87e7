"""The layouts in which scanners store volumes, time series and slides."""

import gzip
import shutil
import subprocess
import warnings
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from makers import item, scan, series, through, values
from pydicom import uid
from pydicom.fileset import FileSet

from napari_edgewise import files
from napari_edgewise.batch.sources import expand

MOVIE = values(3, 4, 10, 12, top=4000)
RAW = {"RescaleIntercept": 0}
MR = RAW | {"SOPClassUID": uid.MRImageStorage, "Modality": "MR"}


def enhanced(path, volume, time=1, **tags):
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 2 * z]),
            FrameContentSequence=item(
                TemporalPositionIndex=time, FrameAcquisitionDateTime=f"202001011200{2 * time:02}"
            ),
        )[0]
        for z in range(len(volume))
    ]
    shared = item(PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]))
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": shared}
    return scan(path, volume, **RAW | groups | tags)


def repeated(folder, **per_volume):
    """`MOVIE` as a classic series. A list gives a tag's value for each volume."""
    for t in 1, 2, 0:
        tags = {k: v[t] if isinstance(v, list) else v for k, v in per_volume.items()}
        series(folder, MOVIE[t], **MR | tags)
    return files.read(folder)


def validator_errors(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("the validator comes with Debian's dicom3tools, which scripts/test installs")
    report = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
    return {line for line in report.splitlines() if line.startswith("Error")}


def test_one_enhanced_file_for_each_volume_is_one_series(tmp_path):
    (folder := tmp_path / "mr").mkdir()
    for name, t in zip("abc", (2, 0, 1), strict=True):
        enhanced(folder / name, MOVIE[t], t + 1)
    (picture,) = files.scenes(folder)
    assert picture.axes == "TZYX" and np.array_equal(picture.data, MOVIE)
    assert picture.sizes["T"] == 2000
    through(picture, tmp_path / "new", "dicom")
    results = [pydicom.dcmread(path) for path in sorted((tmp_path / "new").iterdir())]
    assert len({each.SeriesInstanceUID for each in results}) == 1
    assert np.array_equal([each.pixel_array for each in results], MOVIE)


def test_enhanced_files_that_form_no_grid_stay_apart(tmp_path):
    enhanced(tmp_path / "a", MOVIE[0])
    enhanced(tmp_path / "b", MOVIE[1, :2], 2)
    assert [each.data.shape[0] for each in files.scenes(tmp_path)] == [4, 2]


@pytest.mark.parametrize(
    ("tags", "step"),
    [
        ({"FrameReferenceTime": [5000, 15000, 25000]}, 10000),
        ({"AcquisitionTime": ["095959", "100000.5", "100002"]}, 1500),
        ({"AcquisitionTime": ["235958", "000000", "000002"],
          "AcquisitionDate": ["20200101", "20200102", "20200102"]}, 2000),
        ({"AcquisitionTime": ["100000", "100002", "100005"],
          "ScanningSequence": "EP", "RepetitionTime": 2500}, 2500),
        ({"TemporalPositionIdentifier": [1, 2, 3], "TriggerTime": [0, 6000, 12000],
          "ScanningSequence": "EP", "RepetitionTime": 3000}, 6000),
        # GE gives every volume the time of the first, and a trigger time to the first only.
        ({"NumberOfTemporalPositions": 3, "InstanceNumber": [1, 5, 9], "TriggerTime": [40, 0, 0],
          "AcquisitionTime": "100000", "ScanningSequence": "EP", "RepetitionTime": 800}, 800),
    ],
)  # fmt: skip
def test_the_time_axis_and_its_step(tmp_path, tags, step):
    picture = repeated(tmp_path, **tags)
    assert picture.axes == "TZYX" and np.array_equal(picture.data, MOVIE)
    assert picture.sizes["T"] == pytest.approx(step) and not picture.remarks


def test_uneven_time_points_have_no_step_but_keep_their_times(tmp_path):
    picture = repeated(tmp_path, FrameReferenceTime=[5000, 15000, 75000])
    assert picture.axes == "TZYX" and "T" not in picture.sizes
    assert "from 10 to 60 s" in picture.remarks[0]
    assert [float(plane["DeltaT"]) for plane in picture.planes] == [0, 10, 70]


def test_echoes_and_time_are_two_axes(tmp_path):
    repeated(tmp_path / "mr", EchoTime=30, TemporalPositionIdentifier=[1, 2, 3])
    picture = repeated(tmp_path / "mr", EchoTime=10, TemporalPositionIdentifier=[1, 2, 3])
    again, _ = through(picture, tmp_path / "new", "dicom")
    assert again.axes == "QTZYX" and np.array_equal(again.data, [MOVIE, MOVIE])


def test_diffusion_is_no_movie_and_keeps_its_order(tmp_path):
    for t, b in enumerate([1000, 0, 500]):
        header = scan(None, MOVIE[t, 0], save=False, InstanceNumber=t, AcquisitionTime=f"10000{t}")
        header.private_block(0x0019, "SIEMENS MR HEADER", create=True).add_new(0x0C, "IS", b)
        header.save_as(tmp_path / str(b), enforce_file_format=True)
    picture = files.read(tmp_path)
    assert picture.axes == "QYX" and np.array_equal(picture.data, MOVIE[:, 0] - 1024.0)


def test_a_real_siemens_mosaic_agrees_with_nibabel(tmp_path):
    packed = Path(nibabel.__file__).parent / "nicom/tests/data/siemens_dwi_0.dcm.gz"
    header = pydicom.dcmread(gzip.open(packed))  # noqa: SIM115
    header.PixelData = values(header.Rows, header.Columns).tobytes()
    header.save_as(tmp_path / "a.dcm")
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom.dicomwrappers import wrapper_from_data
    expected = wrapper_from_data(header)
    picture = files.read(tmp_path / "a.dcm")
    through(picture, tmp_path / "a.nii")
    image = nibabel.load(tmp_path / "a.nii")
    assert np.array_equal(image.dataobj, expected.get_data().swapaxes(0, 1))
    affine = np.diag([-1, -1, 1, 1]) @ expected.affine[:, [1, 0, 2, 3]]
    assert np.allclose(image.affine, affine, atol=1e-3) and not picture.remarks
    through(picture, tmp_path / "b.dcm")
    again = wrapper_from_data(pydicom.dcmread(tmp_path / "b.dcm"))
    assert np.array_equal(again.get_data(), expected.get_data())


@pytest.mark.parametrize("count", [3, None])
def test_a_mosaic_that_lost_private_tags_says_so(tmp_path, count):
    tiled = np.block([[MOVIE[0, 0], MOVIE[0, 1]], [MOVIE[0, 2], 0 * MOVIE[0, 3]]])
    tags = {"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], "SpacingBetweenSlices": 3}
    header = scan(None, tiled, save=False, **MR | tags)
    header.private_block(0x0019, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", count)
    header.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    picture = files.read(tmp_path / "a.dcm")
    assert np.array_equal(picture.data, MOVIE[0, :3] if count else tiled)
    assert ("mirrored" if count else "left tiled") in picture.remarks[0]
    assert bool(picture.orientation) == bool(count)


@pytest.mark.parametrize("layout", ["full", "sparse", "split"])
def test_the_tiles_of_a_slide_are_joined(tmp_path, layout):
    slide = values(16, 24, 3, dtype="u1")
    corners = [(y, x) for y in (0, 8) for x in (0, 8, 16)]
    tags = {"TotalPixelMatrixRows": 13, "TotalPixelMatrixColumns": 21}
    if layout != "full":
        corners, slide[:8, :8] = corners[:0:-1], 0
    if layout == "sparse":
        keys = "RowPositionInTotalImagePixelMatrix", "ColumnPositionInTotalImagePixelMatrix"
        tags["PerFrameFunctionalGroupsSequence"] = [
            item(PlanePositionSlideSequence=item(**{keys[0]: y + 1, keys[1]: x + 1}))[0]
            for y, x in corners
        ]
    tiles = np.stack([slide[y : y + 8, x : x + 8] for y, x in corners])
    scan(path := tmp_path / "a.dcm", tiles, photometric="RGB", **tags)
    if layout == "split":
        with pytest.raises(ValueError, match="5 of 6 tiles"):
            files.read(path)
        return
    (picture,) = files.scenes(path)
    assert picture.axes == "YXS" and np.array_equal(picture.data, slide[:13, :21])
    assert np.array_equal(picture.data[5:11, 7:18], slide[5:11, 7:18])
    assert bool(picture.remarks) == (layout == "sparse")


def test_the_aspect_ratio_is_a_scale_without_a_unit(tmp_path):
    scan(tmp_path / "a.dcm", MOVIE[0, 0], PixelSpacing=None, PixelAspectRatio=[4, 2])
    picture = files.read(tmp_path / "a.dcm")
    assert (picture.sizes, picture.units) == ({"Y": 2, "X": 1}, {})


@pytest.mark.parametrize("fragments", [1, 3])
def test_compressed_frames_followed_by_much_padding(tmp_path, fragments):
    header = scan(None, MOVIE[0], save=False, **RAW)
    codes = [bytes(imagecodecs.jpegls_encode(plane)) for plane in MOVIE[0]]
    header.PixelData = pydicom.encaps.encapsulate(codes, fragments, has_bot=fragments > 1)
    header["PixelData"].VR, header.file_meta.TransferSyntaxUID = "OB", uid.JPEGLSLossless
    header.DataSetTrailingPadding = bytes(100_000)
    header.save_as(path := tmp_path / "a.dcm", enforce_file_format=True)
    assert np.array_equal(files.read(path).data, MOVIE[0])
    path.write_bytes(path.read_bytes()[:-100_050])
    with pytest.raises(ValueError, match="cut short"):
        files.read(path)


def test_the_header_is_not_parsed_for_each_frame(tmp_path, monkeypatch):
    enhanced(tmp_path / "a.dcm", volume := values(40, 4, 4))
    (picture,) = files.scenes(tmp_path / "a.dcm")
    monkeypatch.delattr(pydicom.filereader, "data_element_generator")
    assert np.array_equal(picture.data, volume)


@pytest.mark.parametrize(("stated", "flag"), [(None, "01"), ("00", "00")])
def test_jpeg_2000_counts_as_lossy_unless_it_says_otherwise(tmp_path, stated, flag):
    header = scan(None, MOVIE[0, 0], save=False, LossyImageCompression=stated)
    code = imagecodecs.jpeg2k_encode(MOVIE[0, 0], codecformat="j2k")
    header.PixelData = pydicom.encaps.encapsulate([bytes(code)])
    header["PixelData"].VR, header.file_meta.TransferSyntaxUID = "OB", uid.JPEG2000
    header.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    through(files.read(tmp_path / "a.dcm"), tmp_path / "b.dcm")
    assert pydicom.dcmread(tmp_path / "b.dcm").LossyImageCompression == flag
    assert not validator_errors(tmp_path / "b.dcm")


@pytest.mark.parametrize(
    "kind", [uid.PositronEmissionTomographyImageStorage, uid.NuclearMedicineImageStorage]
)
def test_writing_pet_adds_no_error(tmp_path, kind):
    scan(tmp_path / "a.dcm", MOVIE[0, 0], SOPClassUID=kind, ImageType=["ORIGINAL", "PRIMARY"])
    through(files.read(tmp_path / "a.dcm"), tmp_path / "b.dcm")
    assert pydicom.dcmread(tmp_path / "b.dcm").ImageType == ["DERIVED", "PRIMARY"]
    assert validator_errors(tmp_path / "b.dcm") <= validator_errors(tmp_path / "a.dcm")


def test_a_dicomdir_opens_its_tree(tmp_path):
    disc, root = FileSet(), tmp_path / "disc"
    for number in 1, 2:
        series(tmp_path / "loose", MOVIE[number], number, SeriesDescription="", **RAW)
    for path in (tmp_path / "loose").iterdir():
        disc.add(path)
    disc.write(root)
    for path in root, root / "DICOMDIR":
        assert np.array_equal([each.data for each in files.scenes(path)], MOVIE[1:])
        listing = expand([path], tmp_path / "out")
        assert [len(source.series.paths) for source in listing.sources] == [4, 4]
        assert not listing.left_out
    next(root.rglob("IM*")).unlink()
    with pytest.raises(ValueError, match="which is missing"):
        files.scenes(root)
