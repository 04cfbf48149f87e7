import csv

import napari
import numpy as np
import pytest
from scenes import SMOOTHERS, assert_alike, clean, noisy, rmse
from scipy import ndimage
from scipy.stats import spearmanr

import napari_edgewise as ew
from napari_edgewise.plugin.compare import scores
from napari_edgewise.plugin.compare.base import FRAME_MEAN
from napari_edgewise.plugin.compare.profiles import Profile


@pytest.fixture
def compare(desk):
    options = {"scale": (0.5, 0.5), "units": ("um", "um")}
    desk.viewer.add_image(clean(), name="clean", visible=False, **options)
    desk.viewer.add_image(noisy(), name="=1+$\\frac$", contrast_limits=(0, 255), **options)
    desk.press(desk.open("Lee").apply)
    widget = desk.open("Compare")
    desk.idle()
    desk.viewer.reset_view()
    return widget


def test_scores_with_and_without_a_reference(desk, compare, answer, tmp_path):
    desk.press(compare.apply)
    before, after = compare.scores.rows.values()
    assert before["noise"] == pytest.approx(10, rel=0.1) and "structure" in after
    assert after["noise"] < 0.8 * before["noise"]  # a rough figure, on so small an image
    compare.reference.value = desk.viewer.layers["clean"]
    desk.press(compare.apply)
    expected = ew.compare(ew.lee(noisy()), clean(), noisy())
    assert list(compare.scores.rows.values())[1] == pytest.approx(
        expected
    ) and compare.table.shape == (
        2,
        6,
    )
    answer(tmp_path / "s.csv")
    desk.press(compare.export)
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0]["layer"] == "'=1+$\\frac$" and float(rows[1]["RMSE"]) == pytest.approx(
        expected["rmse"]
    )


def test_structure_tells_lost_detail_from_noise():
    image, noise = noisy((128, 128), sigma=5), ew.NoiseModel(sigma=5)
    shares = [
        scores.residual_structure(image - result, image, noise, (0, 1))
        for result in (clean((128, 128)), ndimage.gaussian_filter(image, 3))
    ]
    assert shares[0] < 0.01 and shares[1] > 0.3


def test_against_the_mean_of_frames(desk):
    frames = np.stack([noisy(seed=seed) for seed in range(5)])
    desk.viewer.add_image(frames)
    widget = desk.open("Compare")
    widget.reference.value = FRAME_MEAN
    desk.press(widget.apply)
    assert next(iter(widget.scores.rows.values()))["rmse"] == pytest.approx(
        frames.var(axis=0).mean() ** 0.5
    )


def test_side_by_side_links_contrast_and_restores_the_view(desk, compare):
    viewer, camera = desk.viewer, desk.viewer.scene.camera

    def state():
        layers = [(layer.visible, tuple(layer.contrast_limits)) for layer in viewer.layers]
        return (
            layers,
            viewer.canvas.grid.enabled,
            np.round([camera.zoom, *camera.center], 4).tolist(),
        )

    compare.layers.value = [viewer.layers[0], viewer.layers[1]]
    camera.zoom *= 2
    desk.idle()
    before = state()
    compare.side_by_side.value = True
    desk.idle()
    assert camera.zoom == pytest.approx(before[2][0] / 2, rel=0.02)
    viewer.layers[1].contrast_limits = (70, 90)
    assert viewer.canvas.grid.enabled and tuple(viewer.layers[0].contrast_limits) == (70, 90)
    assert [layer.visible for layer in viewer.layers] == [True, True, False, False]
    compare.side_by_side.value = False
    desk.idle()
    assert state() == before


def test_profiles_follow_the_line_in_physical_units(desk, compare):
    desk.press(compare.draw_line)
    for row in 10, 30:
        compare.profile.line.data = []
        compare.profile.line.add_lines([[row, 5], [row, 45]])
        desk.idle()
        plot = compare.profile.plot.figure.axes[0]
        assert_alike(plot.lines[0].get_ydata(), noisy()[row, 5:46])
        assert plot.lines[0].get_xdata()[-1] == 20 and "micrometer" in plot.get_xlabel()


def test_a_profile_leaves_out_masked_pixels():
    image = np.ma.masked_array(noisy(), np.indices(noisy().shape)[1] == 20)
    points = np.array([[10.0] * 3, [5, 20, 30]])
    assert np.isnan(Profile("", image, points, points[1]).values()).tolist() == [False, True, False]


def test_the_papers_views(desk, compare):
    for button in compare.bands, compare.edges, compare.surface:
        desk.press(button)
    assert len(desk.made("bands")) == 2 and len(np.unique(desk.made("bands")[0].data)) > 100
    assert np.array_equal(desk.made("edges")[0].data, ew.deriche_edges(noisy()))
    assert [len(layer.data[0]) for layer in compare.views.surface_viewer.layers] == [
        noisy().size
    ] * 2
    compare.views.surface_viewer.window.main_menu.parentWidget().close()
    desk.idle()
    assert len(napari.Viewer._instances) == 1  # napari closes each of these when it quits


def test_try_all_then_click_one(desk, compare):
    count = len(desk.viewer.layers)
    compare.reference.value = desk.viewer.layers["clean"]
    desk.press(compare.try_all)
    original, *tiles = desk.made("preview")
    assert original.name.startswith("Original") and np.array_equal(original.data, noisy())
    assert len(tiles) == len(SMOOTHERS)
    assert all(" ms" in tile.name and " dB" in tile.name for tile in tiles)
    errors = [rmse(tile.data, clean()) for tile in tiles]
    assert errors == sorted(errors)
    place = [tile.metadata["edgewise"]["filter"] for tile in tiles].index("perona_malik")
    shown = tiles[place].data
    desk.idle()
    desk.drag(desk.screen.tiles()[1 + place][0].center())
    desk.until(lambda: len(desk.made("preview")) == 1)
    assert len(desk.viewer.layers) == count + 1 and not desk.viewer.canvas.grid.enabled
    widget = desk.open("Perona-Malik")
    assert widget.preview.value
    desk.press(widget.apply)
    assert_alike(desk.made("filtered")[-1].data, shown)


def test_try_all_ranks_with_no_reference_on_the_part_that_has_content(desk):
    truth = np.full((420, 400), 60.0)
    truth[300:396, 20:116] = clean((96, 96))
    desk.viewer.add_image(truth + np.random.default_rng(0).normal(0, 10, truth.shape))
    compare = desk.open("Compare")
    desk.idle()
    desk.viewer.reset_view()
    desk.press(compare.try_all)
    desk.idle()
    original, *tiles = desk.made("preview")
    start = original.translate.astype(int)
    part = truth[tuple(map(slice, start, start + original.data.shape))]
    assert part.size < truth.size / 3 and (part > 140).sum() == (truth > 140).sum()
    errors = [rmse(tile.data, part) for tile in tiles]
    assert errors[0] < 1.15 * min(errors) and spearmanr(errors, range(len(errors)))[0] > 0.7
    assert tiles[0].name.startswith("1. ") and "error" in tiles[0].name
    tile = desk.screen.tiles()[0][0]
    top, bottom = (desk.screen.point(end, tile) for end in original.extent.world)
    caption = 2 * desk.screen.fontMetrics().lineSpacing()
    assert top.y() >= tile.top() + caption and bottom.y() <= tile.bottom() + 1


def test_side_by_side_the_line_lies_on_every_image(desk, compare):
    compare.side_by_side.value = True
    desk.idle()
    desk.press(compare.draw_line)
    first = desk.screen.tiles()[0][0]
    desk.drag(*(desk.screen.point((10, x), first) for x in (5, 15, 25)))
    assert np.allclose(compare.profile.line.data[0], [[20, 10], [20, 50]], atol=0.5)
    middle = compare.profile.line.data_to_world(compare.profile.line.data[0].mean(axis=0))
    seen = [desk.seen(middle, tile) for tile, _ in desk.screen.tiles()]
    assert len(seen) == 2 and np.allclose(seen, (255, 165, 0), atol=60)
    assert len(compare.profile.plot.figure.axes[0].lines) == 2
    compare.side_by_side.value = False
    assert compare.profile.line.visible and not desk.screen.marks


def test_a_wipe_between_any_two_layers(desk):
    viewer, looks = desk.viewer, {"contrast_limits": (0, 1), "blending": "additive"}
    red = viewer.add_image(np.ones((40, 60)), name="red", colormap="red", visible=False, **looks)
    blue = viewer.add_image(np.ones((20, 30)), name="blue", colormap="blue", scale=(2, 2), **looks)
    viewer.add_image(np.ones((40, 60)), colormap="green", **looks)
    compare = desk.open("Compare")
    desk.idle()
    viewer.reset_view()
    compare.before.value, compare.after.value, compare.show_wipe.value = red, blue, True
    desk.idle()
    assert compare.wiper.names() == ("red", "blue")
    assert [desk.seen((19, x)) for x in (20, 29, 40)] == [(255, 0, 0), (255, 255, 255), (0, 0, 255)]
    desk.drag(*(desk.screen.point((30, x)) for x in (29, 40, 47)))
    assert compare.wipe.value == 80 and desk.seen((30, 40)) == (255, 0, 0)
    compare.after.value = viewer.add_labels(np.ones((40, 60), int))
    desk.idle()
    assert np.allclose(desk.seen((30, 55)), compare.after.value.get_color(1)[:3] * 255, atol=2)
    compare.show_wipe.value = False
    assert [layer.visible for layer in viewer.layers] == [False, True, True, True]
