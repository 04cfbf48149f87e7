"""``--noise-from``: one noise model and one set of settings for an experiment."""

import os

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from experiment import OFFSET, field, report_rows, write_fields

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.recipe import Step

FIELDS = {"a.tif": 20, "b.tif": 20, "c.tif": 80, "d.tif": 80}
ALL = "--noise-from", "all"


def settings(path, step=0):
    return files.read_record(path)["resolved"]["steps"][step]["params"]


def flagged(folder):
    return {row["file"]: row["warnings"] for row in report_rows(folder) if row["warnings"]}


def test_control_and_treated_keep_their_ratio_and_another_camera_is_flagged(tmp_path, run):
    peaks = {
        f"{group}/{n}.tif": p for group, p in (("control", 20), ("treated", 80)) for n in "123"
    }
    made = write_fields(tmp_path / "in", peaks)
    write_fields(tmp_path / "in", {"treated/4.tif": 80}, seed=9, gain=8, read_noise=6)
    assert run("denoise", tmp_path / "in", "--recursive", *ALL, "--report") == 0
    assert "does not fit the shared model" in flagged(tmp_path / "out")["treated/4.tif"]
    assert len(flagged(tmp_path / "out")) == 1
    first, *others = map(settings, (tmp_path / "out").glob("*/*.tif"))
    assert others == [first] * 6 and first["noise"]["gain"] == pytest.approx(2, rel=0.1)
    found, true = {"control": 0, "treated": 0}, {"control": 0, "treated": 0}
    for name, (_, truth, discs) in made.items():
        result = tifffile.imread(tmp_path / "out" / name.replace(".", "_edgewise."))
        found[name[:7]] += np.sum(result[discs] - OFFSET)
        true[name[:7]] += np.sum(truth[discs] - OFFSET)
    ratio = true["treated"] / true["control"]
    assert found["treated"] / found["control"] == pytest.approx(ratio, rel=0.02)


def test_each_file_keeps_its_own_defects(tmp_path, run, outputs):
    made = write_fields(tmp_path, FIELDS, side=128)
    striped = made["a.tif"][0] + np.random.default_rng(0).normal(0, 6, 128)
    tifffile.imwrite(tmp_path / "a.tif", striped.round().astype("u2"))
    tifffile.imwrite(tmp_path / "b.tif", np.pad(made["b.tif"][0], 24))
    assert run("denoise", tmp_path, *ALL) == 0
    every = [settings(path) for path in outputs()]
    assert [bool(each["patterns"]) for each in every] == [True, False, False, False]
    assert not tifffile.imread(outputs()[1])[:24].any()
    assert all(each["settings"] == every[0]["settings"] for each in every)


def test_every_step_of_a_recipe_is_shared(tmp_path, run, outputs):
    write_fields(tmp_path, FIELDS)
    recipe.save([Step("lee"), Step("total_variation"), Step("deriche_edges")], tmp_path / "r.json")
    assert run(tmp_path / "r.json", tmp_path, *ALL) == 0
    for step, key in enumerate(["sigma", "weight", "high"]):
        assert len({settings(path, step)[key] for path in outputs()}) == 1
    assert settings(outputs()[0], 2)["noise"] == settings(outputs()[0])["noise"]


def test_a_reference_gives_its_own_model_and_settings(tmp_path, run, outputs, capsys):
    write_fields(tmp_path / "in", FIELDS)
    (reference, _, _) = write_fields(tmp_path, {"ref.tif": 80}, seed=7)["ref.tif"]
    tifffile.imwrite(tmp_path / "in/e.tif", reference.astype("f4"))
    words = "lee", tmp_path / "in", "--report", "--noise-from"
    assert run(*words, tmp_path / "ref.tif") == 0
    own = ew.lee(reference, full_output=True).params
    assert {key: settings(outputs()[0])[key] for key in own} == own
    assert list(flagged(tmp_path / "out")) == ["e.tif"]
    os.utime(tmp_path / "ref.tif", (0, 0))
    assert run(*words, tmp_path / "ref.tif") == 0 and "4 written" in capsys.readouterr().out
    tifffile.imwrite(tmp_path / "bytes.tif", reference.astype("u1"))
    (tmp_path / "broken.tif").write_text("no image")
    for name, cause in ("bytes.tif", "uint8"), ("broken.tif", "cannot be used"), ("al", "no file"):
        assert run(*words, tmp_path / name) == 2 and cause in capsys.readouterr().err


def test_unlike_files_are_grouped_and_each_channel_has_a_model(tmp_path, run, capsys):
    write_fields(tmp_path, FIELDS)
    for n, names in enumerate([("DAPI", "GFP"), ("DAPI", "GFP"), ("GFP", "DAPI")]):
        stack = np.stack([field(n, 60)[0], field(n, 60, gain=8)[0]])
        metadata = {"axes": "CYX", "Channel": {"Name": list(names)}}
        tifffile.imwrite(tmp_path / f"two{n}.ome.tif", stack, metadata=metadata)
    (tmp_path / "broken.tif").write_text("no image")
    assert run("lee", tmp_path, *ALL, "--report") == 1
    said = capsys.readouterr().out
    assert "2 channels (DAPI, GFP), planes): two0.ome.tif, two1.ome.tif" in said
    assert "1 channel, planes): a.tif, b.tif, c.tif, d.tif" in said
    assert "settings of its own" in flagged(tmp_path / "out")["two2.ome.tif"]
    models = settings(tmp_path / "out/two0_edgewise.ome.tif")["noise"]
    assert [model["gain"] for model in models] == pytest.approx([2, 8], rel=0.25)


def test_colours_that_share_their_noise_get_one_model_in_decorrelated_colours(tmp_path, run):
    for seed in range(3):
        grey = field(seed, 20 + 10 * seed, side=64)[0]
        own = np.random.default_rng(seed).normal(0, 1.5, (64, 64, 3))
        tifffile.imwrite(
            tmp_path / f"{seed}.tif", (grey[..., None] + own).astype("u2"), photometric="rgb"
        )
    assert run("denoise", tmp_path, *ALL, "--report") == 0 and not flagged(tmp_path / "out")
    used = settings(tmp_path / "out/0_edgewise.tif")
    assert (
        used["colours"] == "decorrelated"
        and used["noise"][1]["sigma"] < used["noise"][0]["sigma"] / 3
    )
    assert min(float(row["noise_before"]) for row in report_rows(tmp_path / "out")) > 4


def test_a_series_keeps_the_noise_that_is_measured_along_it(tmp_path, run, outputs):
    for sigma in 3, 9:
        stack = np.random.default_rng(sigma).normal(100, sigma, (16, 32, 32)).astype("f4")
        tifffile.imwrite(tmp_path / f"{sigma}.tif", stack, imagej=True, metadata={"axes": "TYX"})
    assert run("mppca", tmp_path, *ALL) == run("mppca", tmp_path, to="each") == 0
    for path in outputs():
        assert settings(path) == settings(tmp_path / "each" / path.name)


def test_a_rerun_notices_other_inputs_and_resumes_with_the_same_pixels(
    tmp_path, run, outputs, capsys
):
    def rerun(*words):
        assert run("lee", tmp_path, *words) == 0
        return capsys.readouterr().out.splitlines()[-1]

    write_fields(tmp_path, FIELDS)
    rerun(*ALL)
    last = tifffile.imread(outputs()[-1])
    outputs()[-1].unlink()
    assert rerun(*ALL).startswith("1 written, 3 skipped")
    assert np.array_equal(tifffile.imread(outputs()[-1]), last)
    write_fields(tmp_path, {"e.tif": 40}, seed=8)
    assert rerun(*ALL).startswith("5 written")
    (tmp_path / "a.tif").unlink()
    assert rerun(*ALL).startswith("4 written")
    assert rerun().startswith("4 written")


def test_a_cluster_gives_the_same_pixels(tmp_path, run, outputs):
    write_fields(tmp_path / "in", FIELDS)
    words = "rank_order", tmp_path / "in", *ALL
    assert run(*words) == 0
    # Threads in place of processes, which take seconds to start. The tasks travel all the same.
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with LocalCluster(
        local_directory=tmp_path / "work", dashboard_address=None, **options
    ) as cluster:
        assert run(*words, "--scheduler", cluster.scheduler_address, to="remote") == 0
        assert cluster.scheduler.n_tasks >= len(FIELDS)
    for path in outputs():
        assert np.array_equal(
            tifffile.imread(path), tifffile.imread(tmp_path / "remote" / path.name)
        )
