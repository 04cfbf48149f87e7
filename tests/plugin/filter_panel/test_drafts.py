import numpy as np
import pytest
from scenes import assert_alike, bytes_image, noisy

import napari_edgewise as ew
from napari_edgewise.plugin.filter_panel import drafts
from napari_edgewise.plugin.filter_panel.parts import size
from napari_edgewise.plugin.filter_panel.request import Request


@pytest.fixture(autouse=True)
def every_filter_is_slow(monkeypatch):
    monkeypatch.setattr(drafts, "_DRAFT_SECONDS", 0)


def previewing(desk, title, data, **options):
    """The widget, and a list that gets each later picture with the panel's words for it."""
    desk.viewer.add_image(data, **options)
    widget, seen = desk.open(title), []
    desk.idle()
    desk.viewer.reset_view()
    widget.preview.value = True
    desk.idle()
    layer = widget.live.layer
    layer.events.data.connect(lambda: seen.append((widget.preview_state.value, layer.data)))
    return widget, seen


@pytest.mark.parametrize("rgb", [False, True])
def test_a_blend_shows_first_and_sharpens(desk, rgb):
    image = np.stack([bytes_image((90, 100), s) for s in range(3)], -1) if rgb else noisy((90, 100))
    how = {"channel_axis": 2, "preserve_dtype": True} if rgb else {}
    widget, seen = previewing(desk, "Lee", image, rgb=rgb)
    widget.strength.value = 1.5
    desk.idle()
    (draft_words, draft), (words, exact) = seen
    assert draft_words.startswith("Draft: a blend") and words.startswith("Exact")
    usual, wanted, strongest = (ew.lee(image, strength=s, **how) for s in (1, 1.5, 3))
    assert draft.dtype == wanted.dtype
    assert np.allclose(draft, 0.75 * usual + 0.25 * strongest, atol=0.51 if rgb else 0.01)
    assert_alike(exact, wanted)


def test_with_nothing_to_blend_the_centre_comes_first(desk):
    stack = noisy((2, 160, 160))
    widget, seen = previewing(desk, "Lee", stack)
    desk.viewer.dims.set_current_step(0, 1)
    desk.idle()
    widget.radius.value = "1"
    desk.idle()
    assert [words.split(":")[0] for words, _ in seen] == ["Draft", "Exact"] * 2
    stepped, usual, changed, small = (data[0] for _, data in seen)
    middle = np.s_[60:100, 60:100]
    assert_alike(small, ew.lee(stack, radius=1)[1])
    assert_alike(stepped[middle], usual[middle])
    assert_alike(changed[middle], small[middle])
    assert np.array_equal(stepped[:30], stack[1, :30]) and np.array_equal(changed[:30], usual[:30])


def test_a_steady_drag_shows_pictures_before_it_ends(desk):
    widget, seen = previewing(desk, "Lee", noisy((90, 100)))
    for move in range(2000):
        widget.strength.value = 1.05 + move % 30 / 20
        desk.qtbot.wait(1)
        if len(seen) > 2:
            break
    assert len(seen) > 2


@pytest.mark.parametrize(("title", "is_joined"), [("Adaptive Lee", True), ("Deriche edges", False)])
def test_a_pan_filters_only_what_it_exposes(desk, monkeypatch, title, is_joined):
    widget, _ = previewing(desk, title, noisy((300, 300)))
    camera, filtered, real = desk.viewer.scene.camera, [], Request.pixels
    widget.preview.value = False
    camera.zoom *= 4
    widget.preview.value = True
    desk.idle()

    def pixels(request, plan, edge_plan, region, progress):
        filtered.extend([size(region)] * (request.settings["strength"] == 1))
        return real(request, plan, edge_plan, region, progress)

    monkeypatch.setattr(Request, "pixels", pixels)
    start, (first,) = camera.center, widget.live.pieces
    camera.center = (0, start[1] + 10, start[2] - 7)
    desk.idle()
    (piece,) = widget.live.pieces
    rows, columns = piece.data.shape
    kept = (rows - 10) * (columns - 7) * is_joined
    assert sum(filtered) == rows * columns - kept
    filtered.clear()
    camera.center = start
    desk.idle()
    assert not filtered and np.array_equal(widget.live.layer.data, first.data)
    if is_joined:
        assert_alike(piece.data, ew.adaptive_lee(noisy((300, 300)))[piece.view.region])


def test_an_early_drag_blends_the_part_that_is_ready(desk, monkeypatch):
    real, image = drafts.Drafter._filtered, noisy((200, 200))

    def only_the_centre(drafter, question, progress):
        if question.strength != 3 or size(question.region) < image.size:
            return real(drafter, question, progress)

    monkeypatch.setattr(drafts.Drafter, "_filtered", only_the_centre)
    widget, seen = previewing(desk, "Lee", image)
    widget.strength.value = 2
    desk.idle()
    (words, draft), _ = seen
    usual, strongest, middle = ew.lee(image), ew.lee(image, strength=3), np.s_[70:130, 70:130]
    assert "only the box" in words and "centre" not in desk.screen.marks
    assert_alike(draft[middle], (usual + strongest)[middle] / 2)
    assert_alike(draft[:40], usual[:40])
