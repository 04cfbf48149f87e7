import shutil
import subprocess
from dataclasses import replace

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from makers import TURNED, item, scan, series, through, values
from pydicom import uid

from napari_edgewise import files

VOLUME = values(5, 20, 24, top=4000)
HOUNSFIELD = VOLUME - 1024.0


def test_a_folder_gives_each_series_in_order_and_a_file_only_itself(tmp_path):
    series(tmp_path, VOLUME[:3] + 1, number=2)
    series(tmp_path, VOLUME)
    first, second = files.scenes(tmp_path)
    assert np.array_equal(first.data, HOUNSFIELD) and first.value_unit == "HU"
    assert first.sizes == pytest.approx({"Z": 2, "Y": 0.5, "X": 0.25}) and not first.remarks
    assert np.array_equal(second.data, HOUNSFIELD[:3] + 1)
    assert files.read(tmp_path / "s2_0").axes == "YX"


def test_a_voxel_has_the_same_place_in_nifti(tmp_path):
    series(tmp_path / "ct", VOLUME)
    through(files.read(tmp_path / "ct"), tmp_path / "a.nii")
    across, down = np.reshape(TURNED, (2, 3))
    place = [10, 20, 30] + 7 * 0.25 * across + 5 * 0.5 * down + 3 * 2 * np.cross(across, down)
    image = nibabel.load(tmp_path / "a.nii")
    assert image.dataobj[7, 5, 3] == HOUNSFIELD[3, 5, 7]
    assert np.allclose(image.affine @ [7, 5, 3, 1], [-place[0], -place[1], place[2], 1], atol=1e-3)


@pytest.mark.parametrize(("tag", "axes"), [("TriggerTime", "TZYX"), ("EchoTime", "QZYX")])
def test_repeated_slices(tmp_path, tag, axes):
    series(tmp_path, VOLUME + 1, **{tag: 80})
    series(tmp_path, VOLUME, **{tag: 20})
    picture = files.read(tmp_path)
    assert picture.axes == axes and np.array_equal(picture.data, [HOUNSFIELD, HOUNSFIELD + 1])


def test_a_missing_slice_is_told_and_a_cut_one_refused(tmp_path):
    series(tmp_path, VOLUME, heights=[0, 2, 4, 8, 10])
    picture = files.read(tmp_path)
    assert "missing" in picture.remarks[0] and picture.sizes["Z"] == pytest.approx(2)
    whole = (tmp_path / "s1_2").read_bytes()
    for length in 200, 500, len(whole) - 2:
        (tmp_path / "s1_2").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"s1_2.*cut"):
            files.read(tmp_path)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=12),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, 0, codecformat="j2k")),
    ],
)
def test_compressed_negative_values(tmp_path, syntax, encode):
    signed = VOLUME[0].astype("i2") - 2000
    header = scan(None, signed, save=False)
    header.PixelData = pydicom.encaps.encapsulate([bytes(encode(signed.view("u2") & 0xFFF))])
    header["PixelData"].VR, header.file_meta.TransferSyntaxUID = "OB", syntax
    header.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert np.array_equal(files.read(tmp_path / "a.dcm").data, signed - 1024)


def test_enhanced_frames_have_their_own_places_and_slopes(tmp_path):
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, -3 * z]),
            PixelValueTransformationSequence=item(RescaleSlope=z + 1, RescaleIntercept=0),
        )[0]
        for z in range(5)
    ]
    shared = item(PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]))
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": shared}
    scan(tmp_path / "a.dcm", VOLUME, **groups)
    picture = files.read(tmp_path / "a.dcm")
    assert np.array_equal(picture.data[::-1], VOLUME * np.arange(1, 6)[:, None, None])
    assert picture.sizes["Z"] == 3
    through(picture, tmp_path / "b.dcm")
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, VOLUME)


def test_palette_and_monochrome1(tmp_path):
    indices, table = values(20, 24, dtype="u1"), values(3, 256, top=256, seed=1)
    palette = {}
    for name, entries in zip(("Red", "Green", "Blue"), table, strict=True):
        palette[f"{name}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        palette[f"{name}PaletteColorLookupTableData"] = (entries * 257).tobytes()
    scan(tmp_path / "a.dcm", indices, photometric="PALETTE COLOR", **palette)
    through(files.read(tmp_path / "a.dcm"), tmp_path / "b.dcm")
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, table.T[indices])
    scan(tmp_path / "a.dcm", VOLUME[0], photometric="MONOCHROME1")
    again, _ = through(files.read(tmp_path / "a.dcm"), tmp_path / "b.dcm")
    assert again.inverted and np.array_equal(again.data, HOUNSFIELD[0])


def test_the_result_is_a_valid_derived_series(tmp_path):
    padding = int(VOLUME[0, 0, 0])
    series(tmp_path / "ct", VOLUME, PixelPaddingValue=padding)
    picture = files.read(tmp_path / "ct")
    through(replace(picture, data=picture.data + 0.8), tmp_path / "new", "dicom")
    sources = {h.SOPInstanceUID: h for h in map(pydicom.dcmread, (tmp_path / "ct").iterdir())}
    results = [pydicom.dcmread(path) for path in (tmp_path / "new").iterdir()]
    assert len({h.SOPInstanceUID for h in results} - set(sources)) == 5
    assert len({h.SeriesInstanceUID for h in results} - {"2.25.101"}) == 1
    for result in results:
        source = sources[result.SourceImageSequence[0].ReferencedSOPInstanceUID]
        for keyword in "StudyInstanceUID", "ImagePositionPatient", "PixelSpacing", "PatientName":
            assert result[keyword] == source[keyword]
        assert result.ImageType[0] == "DERIVED" and "edgewise" in result.DerivationDescription
        assert np.array_equal(
            result.pixel_array, source.pixel_array + (source.pixel_array != padding)
        )
    if not shutil.which("dciodvfy"):
        pytest.skip("the validator comes with Debian's dicom3tools, which scripts/test installs")
    report = subprocess.run(
        ["dciodvfy", results[0].filename], capture_output=True, text=True
    ).stderr
    assert "CTImage" in report and "Error" not in report
