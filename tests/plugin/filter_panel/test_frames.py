"""Auto denoise with the help of neighbouring frames."""

import dask.array as da
import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication
from scenes import assert_alike, noisy

import napari_edgewise as ew
from napari_edgewise.batch import recipe


def movie(frames=5, seed=0):
    return np.stack([noisy((80, 88), seed=100 * seed + frame) for frame in range(frames)])


def test_it_is_offered_once_an_axis_is_time_and_is_off_until_chosen(desk, answer, tmp_path):
    desk.viewer.add_image(movie())
    lee, widget = desk.open("Lee"), desk.open("Auto denoise")
    desk.idle()
    assert not widget.use_frames.visible and "If an axis is time" in widget.axes_in_words.value
    widget.axis_0.value = "T"
    assert widget.use_frames.visible and not widget.use_frames.value and not widget.frames.enabled
    assert lee.use_frames.native.isHidden() and "time_axis" not in widget.request().layout
    widget.mode.value, widget.use_frames.value = "volume", True
    assert widget.request().layout == {"axes": [1, 2], "time_axis": 0}
    answer(tmp_path / "recipe.json")
    desk.press(widget.save_recipe)
    assert recipe.load(tmp_path / "recipe.json")[0].params["time_axis"] == -3
    widget.frames.value, widget.mode.value = "2", "volume"
    assert widget.request().layout == {"axes": [0, 1, 2]} and not widget.frames.value
    desk.viewer.add_image(noisy(), name="still")
    widget.image.value = desk.viewer.layers["still"]
    desk.press(widget.load_recipe)
    assert "no axis that is known to be time" in widget.status.value and not desk.errors


def test_channels_carry_it_from_the_preview_to_the_paper(desk):
    channels = np.stack([movie(), 3 * movie(seed=1)], 1)
    desk.viewer.add_image(channels, channel_axis=1, axis_labels=[tuple("tyx")] * 2)
    widget = desk.open("Auto denoise")
    widget.use_frames.value, widget.frames.value, widget.preview.value = True, "2", True
    desk.idle()
    pieces = widget.live.pieces
    desk.press(widget.apply)
    for channel, (piece, result) in enumerate(zip(pieces, desk.made("filtered"), strict=True)):
        assert_alike(piece.data, result.data[piece.view.region])
        assert_alike(result.data, ew.denoise(channels[:, channel], time_axis=0, frames=2))
        (step,) = recipe.from_data(result.metadata["edgewise"]["recipe"])
        assert step.params["time_axis"] == "auto"
    assert widget.status.value.count("merged up to 5 frames") == 2
    desk.press(widget.copy_methods)
    assert QApplication.clipboard().text().count("up to 2 neighbouring frames on each side") == 2
    widget.use_frames.value = False
    desk.press(widget.load_settings)
    assert widget.use_frames.value and widget.frames.value == "2"


def test_a_step_reads_only_the_frames_around(desk):
    reads = set()

    def frame(block_id=None):
        reads.add(block_id[0])
        return noisy((80, 88), seed=block_id[0])[None]

    lazy = da.map_blocks(frame, chunks=((1,) * 300, (80,), (88,)), meta=np.empty((0, 0, 0)))
    desk.viewer.add_image(lazy, axis_labels=tuple("tyx"), contrast_limits=(0, 255), cache=False)
    widget = desk.open("Auto denoise")
    widget.use_frames.value, widget.frames.value, widget.preview.value = True, "2", True
    desk.idle()
    reads.clear()
    desk.viewer.dims.set_current_step(0, 20)
    desk.idle()
    assert reads == set(range(18, 23)) and widget.preview_state.value.startswith("Exact")


def test_a_batch_uses_it_and_its_result_reopens_with_it(desk, tmp_path):
    (tmp_path / "in").mkdir()
    data = movie().astype(np.float32)
    tifffile.imwrite(tmp_path / "in/a.ome.tif", data, metadata={"axes": "TYX"})
    batch = desk.open("Batch")
    batch.input_folder.value, batch.output_folder.value = tmp_path / "in", tmp_path / "out"
    batch.use_frames.value, batch.alike.value = True, False
    desk.press(batch.apply)
    (result,) = desk.viewer.open(next(tmp_path.glob("out/*.tif")), plugin="napari-edgewise")
    assert_alike(result.data, ew.denoise(data, time_axis=0))
    (step,) = recipe.from_data(result.metadata["edgewise"]["frozen_recipe"])
    assert step.params["time_axis"] == "auto"
