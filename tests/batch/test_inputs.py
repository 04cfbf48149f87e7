import io
import os
import sys
from types import SimpleNamespace

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from makers import ome_set, scan, series, values
from PIL import Image
from scenes import assert_alike

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import command
from napari_edgewise.plan.parameters import Switch

VOLUME = values(5, 30, 34)
LEE = "lee", "--sigma", 9


def test_subfolders_are_mirrored_and_results_are_not_filtered_again(tmp_path, run, capsys):
    for name in "a.tif", "x/a.tif", "x/y/b.jpg":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.fromarray(VOLUME[0].astype("u1")).save(tmp_path / name)
    series(tmp_path / "x/ct", VOLUME)
    (tmp_path / "x/loop").symlink_to(tmp_path)
    assert run(*LEE, tmp_path, "--recursive") == 0
    made = {str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*_edgewise*")}
    assert made == {"a_edgewise.tif", "x/a_edgewise.tif", "x/y/b_edgewise.png", "x/ct/ct_edgewise"}
    (tmp_path / "x/loop").unlink()
    for to in "out", "x", "x":
        assert run(*LEE, tmp_path / to.replace("out", ""), "--recursive", to=to) == 0
    assert capsys.readouterr().out.count("0 written") == 2


def test_one_input_may_name_its_result(tmp_path, run, capsys):
    for name in "a.tif", "b.tif":
        tifffile.imwrite(tmp_path / name, VOLUME)
    assert run(*LEE, tmp_path / "a.tif", to="new/result.tif") == 0
    assert_alike(tifffile.imread(tmp_path / "new/result.tif"), ew.lee(VOLUME, sigma=9))
    assert run(*LEE, tmp_path / "a.tif", to="b.tif") == 1
    assert run(*LEE, tmp_path / "a.tif", to="a.tif") == 2
    assert run(*LEE, tmp_path / "*.tif", to="both.tif") == 2
    assert "2 inputs" in capsys.readouterr().err
    assert all(np.array_equal(tifffile.imread(path), VOLUME) for path in tmp_path.glob("*.tif"))


def test_wildcards_on_a_narrow_console(tmp_path, run, outputs, monkeypatch):
    (folder := tmp_path / "day [1]").mkdir()
    for name in "细胞.tif", "α.tif":  # noqa: RUF001
        tifffile.imwrite(folder / name, VOLUME[0])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run(*LEE, folder / "*.tif") == 0 and len(outputs()) == 2
    assert run(*LEE, folder / "*.czi") == 2


def test_every_scene_is_filtered(tmp_path, run, outputs, capsys):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(VOLUME[0])
        tiff.write(VOLUME[1:3, :20])
    for _ in range(2):
        assert run(*LEE, tmp_path / "a.ome.tif") == 0
    assert [tifffile.imread(path).shape for path in outputs()] == [(30, 34), (2, 20, 34)]
    assert "0 written, 2 skipped" in capsys.readouterr().out


@pytest.mark.parametrize("companion", [None, "z0.ome.tif", "set.companion.ome"])
def test_a_set_is_one_image_and_a_rerun_watches_every_member(
    tmp_path, run, outputs, capsys, companion
):
    ome_set(tmp_path, VOLUME, companion)
    assert run(*LEE, tmp_path) == 0 and "left out" not in capsys.readouterr().out
    assert run(*LEE, tmp_path / "z2.ome.tif") == 0 and "0 written" in capsys.readouterr().out
    os.utime(tmp_path / "z4.ome.tif", (0, 0))
    assert run(*LEE, tmp_path / "z2.ome.tif") == 0 and "1 written" in capsys.readouterr().out
    assert len(outputs()) == 1


def test_a_rerun_replaces_a_damaged_result(tmp_path, run, outputs):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME)
    run(*LEE, tmp_path / "a.tif", "--format", "zarr")
    (outputs()[0] / "0/.zarray").unlink()
    run(*LEE, tmp_path / "a.tif", "--format", "zarr")
    assert files.is_whole(*outputs())


def test_depth_is_never_guessed(tmp_path, run, capsys):
    tifffile.imwrite(tmp_path / "one.tif", VOLUME)
    tifffile.imwrite(tmp_path / "two.tif", np.stack([VOLUME] * 2))
    assert run(*LEE, tmp_path, "--volume") == 1
    said = capsys.readouterr()
    assert "was taken for depth" in said.out and "which of its 2 stack axes" in said.err


@pytest.mark.parametrize("words", [["--preserve-dtype"], ["--format", "png"]])
def test_rounding_away_sparse_photons_is_told(tmp_path, run, capsys, words):
    photons = np.random.default_rng(0).poisson(0.1, (96, 96)).astype("u1")
    tifffile.imwrite(tmp_path / "a.tif", photons)
    assert run(*LEE, tmp_path / "a.tif", *words) == 0
    assert "of the signal" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--on-it a.tif", "--on-it=true a.tif"),
        ("a.tif --on-it", "a.tif --on-it=true"),
        ("--on-it no.tif", "--on-it=true no.tif"),
        ("--on-it false a.tif", "--on-it false a.tif"),
        ("--on-it true,no a.tif", "--on-it true,no a.tif"),
    ],
)
def test_a_bare_switch_is_on_and_takes_no_file(words, expected):
    spec = SimpleNamespace(parameters={"on_it": Switch("")})
    assert command._with_bare_switches(spec, words.split()) == expected.split()


def test_a_scaled_nifti_keeps_its_type(tmp_path, run, outputs):
    image = nibabel.Nifti1Image(VOLUME.T * 0.37 + 5, np.eye(4), dtype="i2")
    nibabel.save(image, tmp_path / "a.nii")
    assert run(*LEE, tmp_path / "a.nii", "--preserve-dtype") == 0
    result = nibabel.load(outputs()[0])
    assert result.get_data_dtype() == "i2"
    assert_alike(
        result.get_fdata().T, ew.lee(nibabel.load(tmp_path / "a.nii").get_fdata().T, sigma=9), 0.01
    )


def test_dicom_series_as_the_shell_lists_them(tmp_path, run, outputs, capsys):
    series(folder := tmp_path / "ct", VOLUME)
    series(folder, VOLUME[:2], number=2)
    report = scan(None, VOLUME[0], 3, save=False, SOPClassUID=pydicom.uid.BasicTextSRStorage)
    del report.PixelData, report.BitsAllocated
    report.save_as(folder / "report.dcm", enforce_file_format=True)
    assert run(*LEE, *folder.iterdir(), "--volume") == 0
    assert "report.dcm (DICOM, but no image)" in capsys.readouterr().out
    assert [path.name for path in outputs()] == ["ct_series1_edgewise", "ct_series2_edgewise"]
    expected = ew.lee(VOLUME - 1024.0, sigma=9, axes=(0, 1, 2), spacing=(2, 0.5, 0.25))
    assert_alike(files.read(outputs()[0]).data, expected.clip(-1024), 0.51)


@pytest.mark.parametrize("format", ["ome-tiff", "imagej", "zarr", "png"])
def test_the_patient_stays_in_dicom(tmp_path, run, outputs, capsys, format):
    scan(tmp_path / "Quill.dcm", VOLUME[0], RescaleIntercept=0)
    assert run(*LEE, tmp_path / "Quill.dcm", "--format", format) == 0
    written = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert written and not any(b"Quill" in path.read_bytes() for path in written)
    assert "Zebedee" not in str(capsys.readouterr())


_WITH_A_SMALL_DISK = """
import resource, signal, sys
from napari_edgewise import files
from napari_edgewise._cli import main
files.LAZY_BYTES = 0
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
assert main(sys.argv[1:]) == 1
"""


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files as POSIX does")
def test_a_write_that_fails_leaves_nothing_and_stops_nothing(tmp_path, python, outputs):
    tifffile.imwrite(tmp_path / "a.tif", values(9, 200, 200))
    tifffile.imwrite(tmp_path / "b.tif", VOLUME)
    python("-c", _WITH_A_SMALL_DISK, "run", *map(str, LEE), tmp_path, "-o", tmp_path / "out")
    assert [path.name for path in outputs()] == ["b_edgewise.tif"]
