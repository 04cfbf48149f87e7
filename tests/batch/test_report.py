"""What a batch says of each file, on the console and in its report."""

import base64
import io
import re
import shutil

import faults
import numpy as np
import pytest
import tifffile
from experiment import field, report_rows, write_fields
from makers import series, values
from PIL import Image
from scenes import noisy
from skimage import data

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.methods import Methods, references
from napari_edgewise.batch.recipe import Step
from napari_edgewise.batch.report.inspecting import thumbnail_side
from napari_edgewise.filters import find


def page_of(tmp_path):
    return (tmp_path / "out/edgewise-report.html").read_text("utf-8")


def thumbnails(page):
    found = re.findall(r'base64,([^"]+)"', page)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(text)))) for text in found]


def test_the_functions_warnings_reach_the_console_and_the_report(tmp_path, run, capsys):
    image = data.camera()[:256, 150:406] + faults.white(0, sigma=10)
    tifffile.imwrite(tmp_path / "b.tif", image)
    tifffile.imwrite(tmp_path / "a.tif", np.random.default_rng(0).normal(100, 5, (64, 64)))
    expected = ew.adaptive_lee(image, strength=3, full_output=True)
    assert expected.warnings and run("adaptive_lee", tmp_path, "--strength", 3, "--report") == 0
    said, page = capsys.readouterr().out, page_of(tmp_path)
    assert f"plane by plane along y and x. {expected.summary}" in said
    assert f"warning: {expected.warnings[0]}" in said and "1 with warnings" in said
    assert [row["warnings"] for row in report_rows(tmp_path / "out")] == ["", *expected.warnings]
    assert re.findall("<h3>(.*?)</h3>", page) == ["b.tif", "a.tif"]


def test_a_frozen_recipe_flags_a_file_with_other_noise(tmp_path, run):
    for name, sigma in ("a", 1.4), ("b", 9.9), ("c", 0.3):
        tifffile.imwrite(tmp_path / f"{name}.tif", noisy(sigma=sigma, seed=1))
    frozen = ew.lee(noisy(sigma=1.4), full_output=True).params
    recipe.save([Step("lee", frozen)], tmp_path / "r.json")
    assert run(tmp_path / "r.json", tmp_path, "--report") == 0
    same, noisier, quieter = rows = report_rows(tmp_path / "out")
    assert not same["warnings"] and "noise was left in" in noisier["warnings"]
    assert "may have been erased" in quieter["warnings"]
    assert [float(row["noise_before"]) for row in rows] == pytest.approx([1.4, 9.9, 0.3], rel=0.15)


@pytest.mark.parametrize(
    ("axes", "step", "words", "expected"),
    [
        ("ZYX", 2, [], True),
        ("ZYX", 2, ["--volume"], False),
        ("ZYX", 9, [], False),
        ("TYX", 1, [], False),
    ],
)
def test_a_stack_that_a_panel_takes_as_a_volume_says_how(
    tmp_path, run, capsys, axes, step, words, expected
):
    metadata = {"axes": axes, "spacing": step, "unit": "um"}
    stack = noisy((4, 30, 34)).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(1, 1), metadata=metadata)
    assert run("lee", tmp_path, "--sigma", 9, *words) == 0
    said = capsys.readouterr().out
    assert ("give --volume" in said) == expected
    assert ("as a volume along z, y and x" in said) == bool(words)


@pytest.mark.parametrize("format", ["ome-tiff", "zarr", "nifti"])
def test_the_figures_are_true_for_each_channel(tmp_path, run, format):
    rng, sigmas = np.random.default_rng(0), np.array([3, 10])[:, None, None]
    stack = rng.normal([[[200]], [[900]]], sigmas, (2, 2, 96, 96)).round().astype("u2")
    stack[:, 1, :, :12] = 4095
    stack[1, 0, 40, 40] = 2000
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert run("denoise", tmp_path, "--method", "adaptive_lee", "--format", format, "--report") == 0
    result = files.read(next((tmp_path / "out").glob("a_*"))).squeezed().sorted_as("TCYX").data
    first, second = rows = report_rows(tmp_path / "out")
    for channel, row in enumerate(rows):
        before, after = stack[:, channel], np.asarray(result[:, channel], float)
        assert float(row["noise_before"]) == pytest.approx(sigmas[channel, 0, 0], rel=0.1)
        assert 0.3 < float(row["noise_after"]) / after[0, :, 24:].std() < 1.2
        change = 100 * (after.mean() / before.mean() - 1)
        assert float(row["mean_change_percent"]) == pytest.approx(change, rel=1e-3)
        assert "Adaptive Lee" in row["settings"]
    assert (first["defects"], second["defects"]) == ("replaced 1 hot pixel", "")
    assert [float(row["saturated_percent"]) for row in rows] == [0, 12.5]


def test_each_file_has_its_own_level_of_saturation(tmp_path, run):
    clipped = np.minimum(field(0, 80)[0], 240)
    tifffile.imwrite(tmp_path / "a.tif", clipped)
    write_fields(tmp_path, {"b.tif": 80, "c.tif": 60}, seed=1)
    assert run("lee", tmp_path, "--noise-from", "all", "--report") == 0
    found = [float(row["saturated_percent"]) for row in report_rows(tmp_path / "out")]
    assert found == pytest.approx([100 * np.mean(clipped == 240), 0, 0], rel=1e-4) and found[0] > 1


def test_thumbnails_share_their_contrast(tmp_path, run):
    image = write_fields(tmp_path, {"a.tif": 80})["a.tif"][0]
    assert run("lee", tmp_path, "--report") == 0
    page, result = page_of(tmp_path), tifffile.imread(tmp_path / "out/a_edgewise.tif")
    low, high = map(float, re.search(r"black to white<td>(\S+) to ([\d.]+)", page).groups())
    wanted = image - low, result - low, image - result + (high - low) / 2
    for shown, pixels in zip(np.hsplit(*thumbnails(page), 3), wanted, strict=True):
        assert np.abs(shown - 255 * (pixels / (high - low)).clip(0, 1))[:, 1:].mean() < 3


def test_thumbnails_of_pure_noise_keep_500_files_under_20_megabytes(tmp_path, run):
    side = thumbnail_side(500)
    tifffile.imwrite(tmp_path / "a.tif", np.random.default_rng(0).normal(100, 9, (side, side)))
    assert run("lee", tmp_path, "--sigma", 6, "--report") == 0
    (card,) = re.findall("<article.*</article>", page_of(tmp_path))
    assert 500 * len(card.encode()) < 19e6


def test_names_stay_text_and_nothing_is_loaded(tmp_path, run):
    name = '=cmd|<img src=x onerror="a">&é.ome.tif'
    metadata = {"axes": "CYX", "Channel": {"Name": ["@SUM(1)", "</td><script>"]}}
    tifffile.imwrite(tmp_path / name, np.stack([field(0, 50)[0]] * 2), metadata=metadata)
    (tmp_path / "<i>.tif").write_text("broken")
    (tmp_path / "<u>.txt").touch()
    assert run("lee", tmp_path, "--report") == 1
    page, (failed, first, _) = page_of(tmp_path), report_rows(tmp_path / "out")
    assert (first["file"], first["channel_name"]) == (f"'{name}", "'@SUM(1)")
    assert (failed["status"], bool(failed["warnings"])) == ("failed", True)
    assert not re.search("<(script|i|u|link|img src=x)\\b", page) and "&lt;u&gt;.txt" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:", "#imag"}
    assert "://" not in page and str(tmp_path) not in page


def test_no_detail_of_a_patient_is_in_the_report(tmp_path, run):
    series(tmp_path / "ct", values(3, 30, 34))
    assert b"Zebedee" in next((tmp_path / "ct").iterdir()).read_bytes()
    assert run("lee", tmp_path / "ct", "--report", "--noise-from", "all") == 0
    (row,) = report_rows(tmp_path / "out")
    assert row["file"] == "ct" and row["mean_after"]
    assert not re.search("Zebedee|Quill", re.sub('base64,[^"]*', "", page_of(tmp_path)) + str(row))


def test_a_resumed_run_reports_every_file(tmp_path, run, capsys):
    write_fields(tmp_path, {"a.tif": 20, "b.tif": 80, "c.tif": 40})
    write_fields(tmp_path, {"d.tif": 40}, seed=5, gain=12, read_noise=9)
    words = "lee", tmp_path, "--noise-from", "all"
    assert run(*words, "--report", to="whole") == run(*words) == 0
    (tmp_path / "out/b_edgewise.tif").unlink()
    assert run(*words, "--report") == 0 and "1 written, 3 skipped" in capsys.readouterr().out
    resumed, whole = (
        [row | {"status": ""} for row in report_rows(tmp_path / name)] for name in ("out", "whole")
    )
    assert resumed == whole and whole[3]["warnings"] and len(thumbnails(page_of(tmp_path))) == 4
    assert run("lee", tmp_path) == 0 and "from an earlier run" in capsys.readouterr().out


@pytest.mark.parametrize("level", "01")
def test_a_rerun_notices_a_missing_chunk(tmp_path, run, outputs, capsys, level):
    tifffile.imwrite(tmp_path / "a.tif", noisy((2, 20, 1100)).astype("f4"))
    words = "lee", tmp_path, "--sigma", 9, "--format", "zarr"
    assert run(*words) == run(*words) == 0 and "1 skipped" in capsys.readouterr().out
    shutil.rmtree(lost := outputs()[0] / level / "1")
    assert run(*words) == 0 and "1 written" in capsys.readouterr().out and lost.exists()


def test_the_methods_cite_every_part_of_a_blend():
    methods = Methods()
    params = {"method": "learned_denoise", "blend": 0.3, "polish": 1.0, "noise": {"gain": 2.0}}
    text = methods.paragraph("1", methods.of_step([Step("denoise", params)]))
    for name in "learned_denoise", "collaborative_wiener", "total_variation":
        assert all(entry in text for entry in references(find(name)))
    assert "Anscombe" in text


def test_the_methods_hold_no_advice():
    sharp = field(0, 300, side=64)[0]
    result = ew.kuan_restore(sharp, psf=ew.gaussian_psf(2), psf_scale=0.5, full_output=True)
    text = Methods().of_step([Step("kuan_restore", result.params)], result.summary)
    assert "check it" in result.summary and "narrowed to 50%" in text
    assert not re.search(r"\b(check|measure|try|turn)\b", text)
