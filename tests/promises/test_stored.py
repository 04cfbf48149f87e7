"""What users stored with a release opens whole, and gives the pixels that it gave."""

import json

import numpy as np
import pytest
import tifffile
from promises.releases import RELEASES, every_release
from promises.surface import edgewise
from scenes import assert_alike, call, rmse

from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.batch.apply import apply_recipe

# The last layer of the recorded chain, as each release named it.
CHAINED = {
    "b28545c": "photons (Adaptive rank order) (Auto denoise)",
    "2cc9f52": "Auto denoise (Adaptive rank order (photons))",
}
# On these inputs, detectors that have since been replaced found something. The result may differ,
# with a warning, by this fraction of what the filter changes.
REDETECTED = {
    "b28545c denoise photons": 0.01,
    "2cc9f52 denoise striped": 0.2,
    "2cc9f52 denoise rippled": 0.02,
    "2cc9f52 denoise clumped": 0.02,
    "2cc9f52 denoise salted": 0.1,
    "2cc9f52 kuan_restore beads": 0.02,
    "2cc9f52 kuan_restore scattered": 0.05,
    "2cc9f52 kuan_restore colour": 0.35,
}
# The solver for volumes was replaced too.
SOLVED_ANEW = {"2cc9f52 kuan_restore volume", "2cc9f52 kuan_restore stack"}


def stored(release, name):
    return json.loads((release / name).read_text())


def assert_replayed(pixels, expected):
    """Another processor rounds otherwise, which can tip a rare hard selection."""
    assert pixels.dtype == expected.dtype
    assert_alike(pixels, expected, 0.01, ties=0.005)


@pytest.mark.parametrize(
    ("release", "case"),
    [(release, case) for release in RELEASES for case in stored(release, "params.json")],
    ids=lambda each: getattr(each, "name", each),
)
def test_params_replay(release, case):
    (name, kind), entry = case.split(), stored(release, "params.json")[case]
    pixels = np.load(release / "pixels.npz")
    result = call(name, pixels[kind], full_output=True, **entry["params"])
    if f"{release.name} {case}" in SOLVED_ANEW:
        assert any("volumes in another way" in text for text in result.warnings)
        assert result.image.sum() == pytest.approx(pixels[case].sum(), rel=0.005)
        assert np.corrcoef(result.image.ravel(), pixels[case].ravel())[0, 1] > 0.8
    elif fraction := REDETECTED.get(f"{release.name} {case}"):
        assert any("earlier release" in text for text in result.warnings)
        assert rmse(result.image, pixels[case]) < fraction * rmse(pixels[kind], pixels[case])
    else:
        assert_replayed(result.image, pixels[case])
    assert set(entry["maps"]) <= set(result.maps)


@every_release
def test_recipes_run(release, tmp_path):
    source = np.load(release / "pixels.npz")["photons"]
    expected = np.load(release / "layers.npz")[CHAINED[release.name]]
    tifffile.imwrite(tmp_path / "a.tif", source)
    results = []
    for name in "frozen-recipe.json", "recipe.json":
        assert edgewise("run", release / name, tmp_path / "a.tif", "-o", tmp_path / name)[0] == 0
        results.append(tifffile.imread(tmp_path / name / "a_edgewise.tif"))
    assert_replayed(results[0], expected)
    # Automatic values may improve, so the other recipe need only do about the same.
    assert rmse(results[1], expected) < 0.2 * rmse(source, expected)


@every_release
@pytest.mark.parametrize(
    ("output", "source"),
    [
        ("ij_edgewise.tif", "ij.tif"),
        ("ij_edgewise.ome.zarr", "ij.tif"),
        ("ome_edgewise.ome.tif", "ome.ome.tif"),
        ("scan_edgewise.nii.gz", "scan.nii.gz"),
        ("plain_edgewise.tif", "plain.tif"),
        ("colour_edgewise.png", "colour.png"),
    ],
)
def test_outputs_open_with_their_calibration_and_record(release, output, source):
    picture = files.read(release / "outputs" / output)
    record = files.read_record(release / "outputs" / output)
    assert record["source"]["name"] == source and recipe.from_data(record["recipe"])
    if "Z" in picture.axes:
        assert [picture.size_in_metres(a) for a in "ZYX"] == pytest.approx([1e-6, 5e-7, 5e-7])
    original = files.read(release / "inputs" / source)
    again = apply_recipe(recipe.from_data(record["resolved"]), original, lambda _: None).result
    assert again.axes == picture.axes
    assert_alike(picture.data[...], again.data, 0.51 if output.endswith("png") else 0.01, 0.005)


@every_release
def test_layers_load_their_settings_and_replay(release, desk):
    from qtpy.QtWidgets import QApplication

    arrays = np.load(release / "layers.npz")
    desk.viewer.add_image(np.load(release / "pixels.npz")["photons"], name="photons")
    layers = [
        desk.viewer.add_image(arrays[name], name=name, metadata=metadata)
        for name, metadata in stored(release, "layers.json").items()
    ]
    widget = desk.open("Auto denoise")
    for widget.result.value in layers:
        desk.press(widget.copy_as_python)
        names = {"viewer": desk.viewer}
        exec(QApplication.clipboard().text(), names)
        assert_alike(names["result"], widget.result.value.data, 0.01, ties=0.005)
    widget.freeze.value = True
    desk.press(widget.load_settings)
    assert widget.strength.value == pytest.approx(1.2)
    desk.press(widget.apply)
    assert not desk.errors
    assert_replayed(widget.result.value.data, arrays[CHAINED[release.name]])
