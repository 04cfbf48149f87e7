"""A later filter is told what the earlier ones did."""

import numpy as np
import pytest
import tifffile
from scenes import noisy

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.apply import apply_recipe
from napari_edgewise.batch.history import history_of_file
from napari_edgewise.batch.recipe import Step
from napari_edgewise.files import Picture

IMAGE = noisy((64, 72), sigma=10)
BLUR = {"psf": ew.gaussian_psf(1).tolist()}


def last_noise(*steps):
    run = apply_recipe(list(steps), Picture(IMAGE, "YX"), lambda _: None)
    return (run.resolved[-1].params["noise"] or {}).get("sigma")


@pytest.mark.parametrize(
    "last", [Step("deriche_edges"), Step("anisotropy_map"), Step("kuan_restore", BLUR)]
)
@pytest.mark.parametrize(
    "first",
    [
        [Step("lee")],
        [Step("lee"), Step("total_variation")],
        [Step("total_variation", {"weight": 12})],
        [Step("kuan", {"sigma": 0.1})],  # a fraction of the level, and not the noise's sigma
        [Step("kuan_restore", BLUR)],
    ],
)
def test_edges_anisotropy_and_deconvolution_get_the_original_noise(first, last):
    assert last_noise(*first, last) == pytest.approx(10, rel=0.15)


def test_a_second_smoother_removes_only_what_is_left():
    assert last_noise(Step("total_variation"), Step("lee")) < 5


def test_typed_values_are_kept_and_a_map_starts_afresh():
    assert last_noise(Step("lee"), Step("deriche_edges", {"noise": {"sigma": 2}})) == 2
    assert last_noise(Step("lee"), Step("deriche_edges", {"high": 5})) is None
    assert last_noise(Step("lee"), Step("anisotropy_map"), Step("deriche_edges")) < 1


def test_separate_runs_give_the_pixels_of_one_recipe(tmp_path, run):
    tifffile.imwrite(source := tmp_path / "0.tif", IMAGE)
    names = "lee", "total_variation", "deriche_edges"
    recipe.save([Step(name) for name in names], tmp_path / "r.json")
    assert run(tmp_path / "r.json", source, to="once.tif") == 0
    for number, name in enumerate(names):
        assert run(name, tmp_path / f"{number}.tif", to=f"{number + 1}.tif") == 0
    assert np.array_equal(*(tifffile.imread(tmp_path / name) for name in ("once.tif", "3.tif")))
    record = files.read_record(tmp_path / "3.tif")
    assert record["resolved"]["steps"][0]["params"]["noise"]["sigma"] == pytest.approx(10, rel=0.1)


def test_it_warns_when_the_original_noise_is_lost(tmp_path, run, capsys):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    assert run("total_variation", tmp_path / "a.tif", "--weight", 12, to="b.tif") == 0
    assert run("deriche_edges", tmp_path / "b.tif") == 0
    assert "noise from before Total variation is not known" in capsys.readouterr().out


def test_layers_that_were_saved_together_each_keep_their_noise():
    def saved(sigma):
        data = recipe.to_data([Step("lee", {"noise": {"sigma": sigma}})])
        return {"recipe": data, "resolved": data, "role": "filtered"}

    first, unfiltered, last = history_of_file(
        {"channels": [saved(2), None, saved(7)]}
    ).original_noise(3)
    assert (first["sigma"], unfiltered, last["sigma"]) == (2, None, 7)
    assert not history_of_file({"recipe": 3, "resolved": []}).steps
