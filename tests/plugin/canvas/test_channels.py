import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers._layer_actions import _split_stack
from qtpy.QtWidgets import QApplication
from scenes import assert_alike, noisy

import napari_edgewise as ew
from napari_edgewise.plugin.canvas.channels import channels_of

TWO = np.stack([noisy(sigma=3), noisy(sigma=12, seed=1)])


@pytest.mark.parametrize("how", ["channel_axis", "split", "reader"])
def test_channels_are_found_and_strangers_are_not(how):
    viewer = ViewerModel()
    if how == "channel_axis":
        viewer.add_image(TWO, channel_axis=0, name=["DAPI", "GFP"])
    elif how == "split":
        viewer.add_image(TWO)
        _split_stack(viewer.layers)
    else:
        for index, plane in enumerate(TWO):
            place = {"image": "a", "index": index, "count": 2}
            viewer.add_image(plane.copy(), metadata={"edgewise_channel": place})
    channels = list(viewer.layers)
    stranger = viewer.add_image(noisy(), name="other", blending="additive")
    assert channels_of(channels[1], viewer) == channels
    assert channels_of(stranger, viewer) == [stranger]


def test_one_apply_cleans_all_channels_each_with_its_own_noise(desk, answer, tmp_path):
    sources = desk.viewer.add_image(TWO, channel_axis=0, name=["DAPI", "GFP"])
    widget = desk.open("Lee")
    assert widget.all_layers.text == "all 2 channels" and widget.all_layers.value
    widget.preview.value = True
    desk.until(lambda: len(desk.made("preview")) == 2)
    desk.press(widget.apply)
    for result, plane in zip(desk.made("filtered"), TWO, strict=True):
        assert_alike(result.data, ew.lee(plane))
    assert not sources[1].visible  # it would add to its result
    held = next(f for key, f in desk.viewer.keymap.items() if str(key) == "B")(desk.viewer)
    next(held)
    assert [layer.name for layer in desk.viewer.layers if layer.visible] == ["DAPI", "GFP"]
    next(held, None)
    answer(tmp_path / "both")
    desk.press(widget.save_result)
    assert_alike(tifffile.imread(tmp_path / "both.ome.tif"), ew.lee(TWO, channel_axis=0))
    desk.press(widget.copy_methods)
    assert all(f'For "{name}": Lee' in QApplication.clipboard().text() for name in ("DAPI", "GFP"))
    desk.viewer.layers.remove(desk.made("filtered")[1])
    desk.until(lambda: sources[1].visible)

    desk.viewer.layers.clear()
    selected = [desk.viewer.add_image(noisy(shape)) for shape in ((30, 34), (2, 20, 24), (9, 9))][
        :2
    ]
    desk.viewer.layers.selection.clear()
    desk.viewer.layers.selection.update(layer.__wrapped__ for layer in selected)
    widget.image.value = selected[0]
    desk.press(widget.apply)
    assert [layer.data.shape for layer in desk.made("filtered")] == [(30, 34), (2, 20, 24)]


def test_two_buttons_take_a_two_channel_stack_to_a_calibrated_file(desk, answer, tmp_path):
    stack = np.stack([TWO] * 5).clip(0).astype(np.uint16)
    metadata = {"axes": "ZCYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    desk.viewer.open(tmp_path / "a.tif", plugin="napari-edgewise")
    widget = desk.open("Lee")
    answer(tmp_path / "clean")
    desk.idle()
    for button in widget.apply, widget.save_result:
        assert button.native.visibleRegion().boundingRect() == button.native.rect()
        desk.press(button)
    with tifffile.TiffFile(tmp_path / "clean.ome.tif") as saved:
        assert 'PhysicalSizeZ="1.5"' in saved.ome_metadata
        expected = ew.lee(stack, axes=(0, 2, 3), channel_axis=1, spacing=(3, 1, 1))
        assert_alike(saved.asarray(), expected.swapaxes(0, 1))
