from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from scenes import ALL, assert_alike, bytes_image, noisy

import napari_edgewise as ew
from napari_edgewise.filters import find
from napari_edgewise.plugin.dock import overlay

LAYERS = {
    "placed": (noisy((200, 220)), {"scale": (2, 0.5), "translate": (40, -30), "rotate": 15}),
    "transposed": (noisy((90, 5, 100)), {}),
    "rgb": (np.stack([bytes_image((200, 220), seed) for seed in range(3)], -1), {"rgb": True}),
    "4-D": (noisy((3, 12, 90, 100)), {"scale": (1, 2, 1, 1), "axis_labels": tuple("tzyx")}),
}


def previewed(desk, source):
    """The preview's data, and the part of the source that it lies on."""
    desk.idle()
    (layer,) = desk.made("preview")
    start = source.world_to_data(layer.data_to_world([0] * source.ndim))
    assert np.allclose(start, np.round(start), atol=1e-6)
    return layer.data, tuple(
        slice(round(i), round(i) + n) for i, n in zip(start, layer.data.shape, strict=False)
    )


@pytest.mark.parametrize(
    ("name", "kind", "role"),
    [(name, "placed", None) for name in ALL]
    + [("adaptive_lee", kind, None) for kind in ("transposed", "rgb", "4-D")]
    + [("lee", "rgb", role) for role in ("gain", "residual", "edges")],
)
def test_the_preview_is_the_applied_result(desk, name, kind, role):
    source = desk.viewer.add_image(LAYERS[kind][0], **LAYERS[kind][1])
    if kind == "transposed":
        desk.viewer.dims.order = (1, 2, 0)
    widget = desk.open(find(name).title)
    if role:
        widget.preview_of.value, widget.output_boxes[role].value = role, True
    widget.preview.value = True
    desk.idle()
    desk.viewer.scene.camera.zoom *= 4
    data, region = previewed(desk, source)
    assert 100 < data.size < source.data.size / 2
    desk.press(widget.apply)
    assert not desk.made("preview") and not desk.errors
    (applied,) = desk.made(widget.preview_of.value)
    assert_alike(
        data,
        applied.data[region],
        0.05 if name in ("deconvolve", "kuan_restore") else 0.01,
        ties=0.002 * (data.dtype == np.uint8),
    )


def test_the_last_of_many_moves_wins(desk):
    stack = noisy((3, 200, 200))
    source = desk.viewer.add_image(stack)
    widget = desk.open("Adaptive Lee")
    widget.preview.value = True
    desk.idle()
    first = desk.made("preview")[0].unique_id
    for move in range(20):
        widget.strength.value = 0.55 + move / 20
        desk.qtbot.wait(3)
    desk.viewer.dims.set_current_step(0, 2)
    data, region = previewed(desk, source)
    assert region[0] == slice(2, 3) and desk.made("preview")[0].unique_id == first
    assert_alike(data, ew.adaptive_lee(stack, strength=1.5)[region])
    assert desk.viewer.layers.selection.active == source and len(widget.image.choices) == 1


@pytest.mark.parametrize("how", ["untick", "close", "undock", "delete source", "delete preview"])
def test_the_layer_goes(desk, how):
    source = desk.viewer.add_image(noisy())
    widget = desk.open("Lee")
    widget.preview.value = True
    desk.until(lambda: desk.made("preview"))
    {
        "untick": widget.preview.native.click,
        "close": widget.native.close,
        "undock": lambda: desk.viewer.window.remove_dock_widget(widget.native),
        "delete source": lambda: desk.viewer.layers.remove(source),
        "delete preview": desk.viewer.layers.pop,
    }[how]()
    desk.viewer.scene.camera.zoom *= 2
    desk.idle()
    assert not desk.made()


def test_it_says_when_it_is_not_the_whole_truth(desk, monkeypatch):
    monkeypatch.setitem(overlay._MOST_PIXELS, 2, 5000)
    volume = noisy((8, 100, 100))
    desk.viewer.add_image(volume)
    widget = desk.open("Lee")
    widget.preview.value = True
    desk.idle()
    assert "Only the centre" in widget.status.value and desk.made("preview")[0].data.size <= 5000
    desk.viewer.dims.ndisplay = 3
    desk.idle()
    assert "3-D" in widget.status.value


def test_a_lazy_stack_is_read_only_where_it_is_viewed(desk):
    reads = set()

    def plane(block_id=None):
        reads.add(block_id[0])
        return noisy((256, 256), seed=block_id[0])[None]

    stack = da.map_blocks(plane, chunks=((1,) * 100, (256,), (256,)), meta=np.empty((0, 0, 0)))
    desk.viewer.add_image(stack, contrast_limits=(0, 255))
    widget = desk.open("Lee")
    widget.preview.value = True
    desk.until(lambda: desk.made("preview"))
    desk.press(widget.apply)
    assert isinstance(desk.made("filtered")[0].data, da.Array) and len(reads) <= 11


def test_wipe_divider_and_key(desk):
    source = desk.viewer.add_image(noisy((100, 200)))
    widget = desk.open("Lee")
    desk.idle()
    desk.viewer.reset_view()
    widget.preview.value, widget.wipe.value = True, 25
    assert previewed(desk, source)[1][1] == slice(50, 200)
    mouse = SimpleNamespace(position=(50, 49.5), type="mouse_press")
    drag = desk.viewer.mouse_drag_callbacks[-1](desk.viewer, mouse)
    next(drag)
    mouse.position, mouse.type = (50, 119.5), "mouse_move"
    next(drag)
    mouse.type = "mouse_release"
    assert next(drag, "ended") == "ended" and desk.viewer.scene.camera.mouse_pan
    assert previewed(desk, source)[1][1] == slice(120, 200)
    held = next(f for key, f in desk.viewer.keymap.items() if str(key) == "B")(desk.viewer)
    next(held)
    assert source.visible and not desk.made("preview")[0].visible
    next(held, None)
    assert desk.made("preview")[0].visible


def test_the_wipe_looks_past_an_earlier_result(desk):
    source = desk.viewer.add_image(noisy())
    desk.press(desk.open("Lee").apply)
    (earlier,) = desk.made("filtered")
    widget = desk.open("Adaptive Lee")
    assert widget.image.value.name == source.name
    widget.preview.value, widget.wipe.value = True, 50
    desk.until(lambda: not earlier.visible)
    widget.preview.value = False
    assert earlier.visible


def test_only_the_panel_in_front_previews_and_hands_over_its_image(desk):
    source = desk.viewer.add_image(noisy((7, 40, 44)))
    desk.viewer.add_image(noisy())
    first = desk.open("Lee")
    first.image.value, first.mode.value, first.preview.value = source, "volume", True
    desk.idle()
    first.filter.value = "perona_malik"
    desk.idle()
    second = desk.open("Perona-Malik")
    assert (second.image.value, second.mode.value, first.filter.value) == (source, "volume", "lee")
    assert [layer.name for layer in desk.made()] == [f"preview, Perona-Malik ({source.name})"]
    first.native.parent().raise_()
    desk.idle()
    assert [layer.name for layer in desk.made()] == [f"preview, Lee ({source.name})"]
    first.strength.value = 1.5
    data, region = previewed(desk, source)
    assert_alike(data, ew.lee(source.data, strength=1.5, axes=(0, 1, 2))[region])
    desk.open("Noise report")
    desk.idle()
    assert not desk.made()
