import json

import nibabel
import numpy as np
import phantoms
import pytest
import tifffile
from makers import series, through, values
from promises.surface import edgewise
from scenes import assert_alike

import napari_edgewise as ew
from napari_edgewise import files

NOISY, _, BVALS, BVECS = phantoms.diffusion(0, (6, 24, 24), directions=9)


@pytest.fixture
def scan(tmp_path):
    (folder := tmp_path / "in").mkdir()
    image = nibabel.Nifti1Image(NOISY.T, np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(folder / "s.1_dwi.nii.gz")
    np.savetxt(folder / "s.1_dwi.bval", BVALS[None])
    np.savetxt(folder / "s.1_dwi.bvec", BVECS.T)
    (folder / "s.1_dwi.json").write_text(json.dumps({"PhaseEncodingDirection": "j-"}))
    return folder / "s.1_dwi.nii.gz"


def run(*words):
    code, *printed = edgewise("run", *words)
    return code, " ".join(" ".join(printed).split())


def test_a_diffusion_series_is_filtered_as_volumes_and_keeps_its_sidecars(scan, tmp_path):
    code, text = run("mppca", scan.parent, "-o", tmp_path / "out", "--report")
    assert code == 0 and "bval" not in text and "only Edgewise" not in text and "biases" not in text
    result = nibabel.load(tmp_path / "out/s.1_dwi_edgewise.nii.gz")
    assert result.header.get_xyzt_units() == ("mm", "sec")
    assert_alike(result.get_fdata(), ew.mppca(NOISY.T, series_axis=3, axes=(2, 1, 0)))
    for suffix in ".bval", ".bvec", ".json":
        copy = tmp_path / f"out/s.1_dwi_edgewise{suffix}"
        assert copy.read_bytes() == scan.with_name(f"s.1_dwi{suffix}").read_bytes()
    assert "1 skipped" in run("mppca", scan, "-o", tmp_path / "out")[1]


def test_a_diffusion_series_is_no_movie_and_other_filters_warn(scan, tmp_path):
    how = "--time-axis", "auto", "--method", "adaptive_lee"
    code, text = run("denoise", scan, "-o", tmp_path / "out", *how)
    assert code == 0 and "biases tensors" in text and "names no time axis" in text


def test_functional_mri_is_warned_of_where_frames_are_mixed(scan, tmp_path):
    scan.with_name("s.1_dwi.bval").unlink()
    how = "--method", "adaptive_lee"
    assert "functional MRI" not in run("denoise", scan, "-o", tmp_path / "a", *how)[1]
    assert (
        "functional MRI"
        in run("denoise", scan, "-o", tmp_path / "b", *how, "--time-axis", "auto")[1]
    )
    assert "functional MRI" in run("mppca", scan, "-o", tmp_path / "c")[1]


def test_another_file_in_the_place_of_a_sidecar_is_kept(scan, tmp_path):
    (tmp_path / "a.json").write_text("mine")
    again, remarks = through(files.read(scan), tmp_path / "a.nii")
    assert (tmp_path / "a.json").read_text() == "mine" and "a.json is in the way" in remarks
    assert (again.axes, again.series) == ("XYZQ", "diffusion")


def test_the_gradient_table_follows_through_another_format(scan, tmp_path):
    converted, _ = through(files.read(scan), tmp_path / "a.ome.tif")
    assert through(converted, tmp_path / "b.nii.gz")[0].series == "diffusion"
    assert (tmp_path / "b.bvec").read_bytes() == scan.with_name("s.1_dwi.bvec").read_bytes()


def test_a_gradient_table_of_another_length_is_not_copied(scan, tmp_path):
    scan.with_name("s.1_dwi.bval").write_text("0 1000")
    assert "2 b-values for 12 volumes" in through(files.read(scan), tmp_path / "a.nii")[1]
    assert not list(tmp_path.glob("a.bv*"))


def test_converting_diffusion_dicom_says_that_it_loses_the_gradient_table(tmp_path):
    volumes = values(3, 2, 16, 16)
    for index, b in enumerate([1000, 0, 500]):
        series(tmp_path / "in", volumes[index], InstanceNumber=index, DiffusionBValue=b)
    again, remarks = through(files.read(tmp_path / "in"), tmp_path / "a.nii")
    assert "gradient table is not carried over" in remarks and again.series == "diffusion"
    assert np.array_equal(nibabel.load(tmp_path / "a.nii").get_fdata().T, volumes - 1024.0)


@pytest.mark.parametrize(
    ("axes", "options"), [("CYX", ()), ("TYX", ()), ("QYX", ()), ("ZYX", ("--series-axis", "z"))]
)
def test_the_series_of_a_tiff_is_found_or_named(axes, options, tmp_path, capsys):
    tifffile.imwrite(tmp_path / "a.tif", NOISY[:, 0], metadata={"axes": axes})
    if options:
        assert run("mppca", tmp_path / "a.tif", "-o", tmp_path / "b.tif")[0] == 1
        assert "--series-axis" in capsys.readouterr().err
    assert run("mppca", tmp_path / "a.tif", "-o", tmp_path / "b.tif", *options)[0] == 0
    assert_alike(tifffile.imread(tmp_path / "b.tif"), ew.mppca(NOISY[:, 0], series_axis=0))
