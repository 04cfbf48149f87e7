"""Depth, time and channels are told apart, or asked about, and never guessed."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers._layer_actions import _duplicate_layer, _split_stack
from npe2 import PluginManager, PluginManifest
from scenes import assert_alike, noisy

import napari_edgewise as ew
from napari_edgewise.batch import recipe
from napari_edgewise.batch.apply import apply_recipe
from napari_edgewise.files.picture import Picture
from napari_edgewise.plugin.canvas import axes

LENGTHS = {"T": 3, "Z": 7, "C": 2, "Y": 32, "X": 36, "S": 3}


@pytest.fixture(autouse=True)
def naparis_own_reader():
    if "napari" not in PluginManager.instance():
        PluginManager.instance().register(PluginManifest.from_distribution("napari"))


def write(folder, letters, **lengths):
    shape = [(LENGTHS | lengths)[letter] for letter in letters]
    data = np.random.default_rng(0).poisson(40, shape).astype(np.uint8)
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    colour = "rgb" if "S" in letters else "minisblack"
    path = folder / "a.ome.tif"
    tifffile.imwrite(path, data, photometric=colour, metadata={"axes": letters, **sizes})
    return path


@pytest.mark.parametrize("letters", ["ZCYX", "CZYX", "TCYX", "TZCYX", "CYX", "ZYXS", "TYXS"])
def test_the_file_explains_an_unlabelled_layer(tmp_path, letters):
    viewer = ViewerModel()
    (layer,) = viewer.open(write(tmp_path, letters), plugin="napari")
    _duplicate_layer(viewer.layers)
    for each in viewer.layers:
        assert axes.letters(each, viewer) == letters.removesuffix("S")
    keywords = axes.layout_keywords(layer, viewer, axes.usual_depth(layer, viewer))
    assert [letters[axis] for axis in keywords["axes"]] == [a for a in letters if a in "ZYX"]
    assert letters[keywords["channel_axis"]] in "CS"
    assert keywords.get("spacing") == ([0.3, 0.1, 0.1] if "Z" in letters else None)


@pytest.mark.parametrize(
    ("change", "letters", "spacing"),
    [
        (lambda a: a[1:, :, 4:, 4:], "ZCYX", [0.3, 0.1, 0.1]),
        (lambda a: a[::2, :, ::2, ::2][:3], "ZCYX", [1, 1, 1]),
        (lambda a: a[:, 1], "ZYX", [0.3, 0.1, 0.1]),
        (lambda a: a[3], "CYX", None),
        (lambda a: a.swapaxes(0, 1), "CZYX", [0.3, 0.1, 0.1]),
        (lambda a: a[:2], "QQYX", None),
        (lambda a: np.tile(a, (1, 1, 2, 2)), "QQYX", None),
    ],
)
def test_a_layer_changed_since_opening(tmp_path, change, letters, spacing):
    viewer = ViewerModel()
    (layer,) = viewer.open(write(tmp_path, "ZCYX"), plugin="napari")
    layer.data = change(layer.data)
    assert axes.letters(layer, viewer) == letters
    if spacing:
        assert axes.spacing(layer, viewer, [letters.index(a) for a in "ZYX"]) == spacing


def test_labels_come_from_the_sliders_but_not_from_other_layers():
    viewer = ViewerModel()
    layer = viewer.add_image(noisy((6, 20, 24)))
    viewer.dims.axis_labels = tuple("tyx")
    assert axes.letters(layer, viewer) == "TYX"
    viewer.add_image(noisy((6, 20, 24)), axis_labels=tuple("zyx"))
    assert axes.letters(layer, viewer) == "QYX"


def test_a_hyperstack_is_a_volume_with_its_channels_apart(desk, tmp_path):
    (source,) = desk.viewer.open(write(tmp_path, "ZCYX"), plugin="napari")
    before = source.axis_labels, tuple(source.scale), dict(source.metadata)
    widget = desk.open("Lee")
    desk.idle()
    assert widget.mode.value == "volume" and widget.axes_in_words.native.isVisible()
    assert widget.axes_in_words.value == (
        "Mixes along axis 0, 7 planes. Channels stay apart. Voxels of 0.3 x 0.1 x 0.1 µm."
    )
    desk.press(widget.apply)
    (result,) = desk.made("filtered")
    for channel in 0, 1:
        alone = ew.lee(source.data[:, channel], axes=(0, 1, 2), spacing=(3, 1, 1))
        assert_alike(result.data[:, channel], alone)
    assert (source.axis_labels, tuple(source.scale), source.metadata) == before
    assert result.axis_labels == tuple("zcyx")
    expected = widget.layout_keywords()
    widget.image.value = result
    assert widget.layout_keywords() == expected
    desk.viewer.dims.order = (0, 2, 1, 3)  # channels against columns
    widget.mode.value = "plane by plane"
    assert widget.layout_keywords() == {"axes": [2, 3], "channel_axis": 1}
    report = desk.open("Noise report")
    desk.press(report.apply)
    assert "Channel 1" in report.status.value


def test_unknown_axes_are_asked_about_and_the_answer_goes_into_recipes(desk):
    source = desk.viewer.add_image(noisy((7, 2, 24, 28)))
    widget = desk.open("Lee")
    widget.mode.value = "volume"
    desk.press(widget.apply)
    assert not desk.made() and "axis 0, 7 planes" in desk.errors[0]
    assert widget.axis_0.native.isVisible() and widget.axis_0.label == "axis 0, 7 planes"
    widget.axis_0.value, widget.axis_1.value = "Z", "C"
    assert "voxel size is missing" in widget.axes_in_words.value
    desk.press(widget.apply)
    (result,) = desk.made("filtered")
    assert_alike(result.data, ew.lee(source.data, axes=(0, 2, 3), channel_axis=1))
    for key in "recipe", "frozen_recipe":
        steps = recipe.from_data(result.metadata["edgewise"][key])
        again = apply_recipe(steps, Picture(source.data, "QQYX"), lambda _: None).result
        assert_alike(again.data, result.data)
    compare = desk.open("Compare")
    compare.tabs.setCurrentIndex(1)
    assert compare.axis_1.value == "C"


def test_a_split_stack_that_may_be_channels_is_asked_about(desk, tmp_path):
    desk.viewer.open(write(tmp_path, "ZCYX"), plugin="napari")
    _split_stack(desk.viewer.layers.__wrapped__)
    widget = desk.open("Lee")
    widget.mode.value = "volume"
    desk.press(widget.apply)
    assert not desk.made() and "axis 0, 2 planes" in desk.errors[0]
    widget.axis_0.value = "C"
    assert widget.layout_keywords() == {"axes": [1, 2], "channel_axis": 0}
