import numpy as np
import pytest
import tifffile
from scenes import noisy

from napari_edgewise import files
from napari_edgewise._cli import main
from napari_edgewise.batch import recipe
from napari_edgewise.plugin.filter_panel.reuse import recipe_of


@pytest.mark.parametrize("weight", ["", "12"])
def test_a_filtered_flat_field_has_no_edges(desk, weight):
    """Also down a chain, with channels of unlike noise, and where no noise was measured."""
    flat = np.random.default_rng(0).normal(100, [[[3]], [[10]]], (2, 128, 128))
    flat[..., 64:] += 60
    desk.viewer.add_image(flat, axis_labels=tuple("cyx"))
    smoother = desk.open("Total variation")
    smoother.weight.value = weight
    desk.press(smoother.apply)
    smoother.image.value, smoother.edges.value = smoother.result.value, True
    desk.press(smoother.apply)
    twice, detector = smoother.result.value, desk.open("Deriche edges")
    detector.image.value = twice
    desk.press(detector.apply)
    models = detector.result.value.metadata["edgewise"]["params"]["noise"]
    assert [model["sigma"] for model in models] == pytest.approx([3, 10], rel=0.15)
    compare = desk.open("Compare")
    compare.layers.value = [twice]
    desk.idle()
    desk.viewer.reset_view()
    desk.press(compare.edges)
    assert len(desk.made("edges")) == 3
    for layer in desk.made("edges"):
        assert layer.data[..., 62:66].any(axis=-1).mean() > 0.95
        assert np.delete(layer.data, np.s_[60:68], -1).mean() < 0.002


def applied(desk, title, layer, **typed):
    widget = desk.open(title)
    widget.image.value = layer
    for name, text in typed.items():
        getattr(widget, name).value = text
    desk.press(widget.apply)
    return widget


@pytest.mark.parametrize(("first", "typed"), [("Auto denoise", {}), ("Lee", {"sigma": "9"})])
def test_panel_batch_and_reopened_result_agree(desk, tmp_path, answer, first, typed):
    def batch(what, source, name):
        assert main(["run", str(what), str(source), "-o", str(tmp_path / name)]) == 0
        return files.read(tmp_path / name).data > 0

    tifffile.imwrite(source := tmp_path / "a.tif", noisy((96, 96), 25).astype("f4"))
    smoother = applied(desk, first, desk.viewer.add_image(tifffile.imread(source)), **typed)
    answer(saved := tmp_path / "saved.ome.tif")
    desk.press(smoother.save_result)
    edges = applied(desk, "Deriche edges", smoother.result.value).result.value
    assert edges.data.any()
    assert f"from before {first}" in edges.metadata["edgewise"]["summary"]
    for frozen in False, True:
        recipe.save(recipe_of(edges, frozen), tmp_path / "r.json")
        assert np.array_equal(batch(tmp_path / "r.json", source, "chain.tif"), edges.data)
    assert np.array_equal(batch("deriche_edges", saved, "later.tif"), edges.data)
    desk.viewer.layers.clear()
    (reopened,) = desk.viewer.open(saved, plugin="napari-edgewise")
    assert np.array_equal(applied(desk, "Deriche edges", reopened).result.value.data, edges.data)
