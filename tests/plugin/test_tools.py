"""Compare, Noise report, Batch and the demo."""

import csv

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import SMOOTHERS, assert_alike, clean, noisy
from scipy import ndimage

import napari_edgewise as ew
from napari_edgewise.plugin.compare import scores
from napari_edgewise.plugin.compare.widget import FRAME_MEAN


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
    before, after = compare.rows.values()
    assert before["noise"] == pytest.approx(10, rel=0.1) and "structure" in after
    assert after["noise"] < 0.8 * before["noise"]  # a rough figure, on so small an image
    compare.reference.value = desk.viewer.layers["clean"]
    desk.press(compare.apply)
    expected = ew.compare(ew.lee(noisy()), clean(), noisy())
    assert list(compare.rows.values())[1] == pytest.approx(expected) and compare.table.shape == (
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
    assert next(iter(widget.rows.values()))["rmse"] == pytest.approx(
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
    viewer.layers[1].contrast_limits = (70, 90)
    assert viewer.canvas.grid.enabled and tuple(viewer.layers[0].contrast_limits) == (70, 90)
    assert [layer.visible for layer in viewer.layers] == [True, True, False, False]
    compare.side_by_side.value = False
    desk.idle()
    assert state() == before


def test_profiles_follow_the_line_in_physical_units(desk, compare):
    desk.press(compare.draw_line)
    for row in 10, 30:
        compare.line.data = []
        compare.line.add_lines([[row, 5], [row, 45]])
        desk.idle()
        plot = compare.plot.figure.axes[0]
        assert_alike(plot.lines[0].get_ydata(), noisy()[row, 5:46])
        assert plot.lines[0].get_xdata()[-1] == 20 and "micrometer" in plot.get_xlabel()


def test_the_papers_views(desk, compare):
    for button in compare.bands, compare.edges, compare.surface:
        desk.press(button)
    assert len(desk.made("bands")) == 2 and len(np.unique(desk.made("bands")[0].data)) > 100
    assert np.array_equal(desk.made("edges")[0].data, ew.deriche_edges(noisy()))
    assert [len(layer.data[0]) for layer in compare.surface_viewer.layers] == [noisy().size] * 2
    compare.surface_viewer.close()


def test_try_all_then_choose_one(desk, compare):
    count = len(desk.viewer.layers)
    compare.reference.value = desk.viewer.layers["clean"]
    desk.press(compare.try_all)
    tiles = desk.made("preview")
    assert len(tiles) == len(SMOOTHERS) and all(
        " ms, " in tile.name and " dB" in tile.name for tile in tiles
    )
    shown = tiles[SMOOTHERS.index("perona_malik")].data
    compare.attempts.value = ["perona_malik"]
    desk.press(compare.open_attempt)
    assert len(desk.viewer.layers) == count and not desk.viewer.canvas.grid.enabled
    desk.press(desk.open("Perona-Malik").apply)
    assert_alike(desk.made("filtered")[-1].data, shown)


def test_noise_report(desk):
    desk.viewer.add_image(4 * np.random.default_rng(0).poisson(clean((256, 256)) / 4))
    widget = desk.open("Noise report")
    desk.press(widget.apply)
    assert "photon noise" in widget.status.value and "Collaborative Wiener" in widget.status.value
    levels, variances = widget.plot.figure.axes[0].lines[-1].get_data()
    assert variances == pytest.approx(4 * levels, rel=0.15)
    dark = widget.plot.figure.get_facecolor()
    desk.viewer.theme = "light"
    assert sum(widget.plot.figure.get_facecolor()) > sum(dark) + 1


def test_batch_widget(desk, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noisy())
    (tmp_path / "<b>.tif").write_text("broken")
    widget = desk.open("Batch")
    widget.input_folder.value, widget.output_folder.value, widget.filter.value = (
        tmp_path,
        tmp_path / "out",
        "lee",
    )
    desk.press(widget.apply)
    assert_alike(tifffile.imread(tmp_path / "out/a_edgewise.tif"), ew.lee(noisy()))
    assert len(desk.errors) == 1 and "<b>.tif" in widget.log.value


def test_demo_without_a_display(python, tmp_path):
    printed = python("-m", "napari_edgewise", "demo", cwd=tmp_path, DISPLAY="", WAYLAND_DISPLAY="")
    before, after = np.split(
        np.asarray(Image.open(tmp_path / "edgewise-demo.png"), float), 2, axis=1
    )
    assert "no display" in printed and np.diff(after).std() < 0.4 * np.diff(before).std()


def test_demo_in_a_window(python, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", noisy((5, 40, 40)).astype("f4"), imagej=True, metadata={"axes": "ZYX"}
    )
    python(
        "-c",
        """
import time, napari
from qtpy.QtWidgets import QApplication
from napari_edgewise._cli import main
def wait():
    viewer = napari.current_viewer()
    (widget,) = viewer.window.dock_widgets.values()
    while widget.runner.busy:
        QApplication.processEvents(), time.sleep(0.01)
    assert viewer.layers[-1].name == "a (Auto denoise)"
    viewer.close()
napari.run = wait
assert main(["demo", "a.tif"]) == 0 and napari.current_viewer() is None
""",
        cwd=tmp_path,
    )


def test_panels_share_a_dock_as_tabs(desk):
    docks = [desk.open(title).native.parent() for title in ("Noise report", "Lee", "Compare")]
    desk.idle()
    assert len(docks[0].parent().tabifiedDockWidgets(docks[0])) == 2
