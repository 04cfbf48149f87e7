import threading

import dask.array as da
import numpy as np
import pytest
from napari.layers import Labels
from npe2 import PluginManifest
from qtpy.QtWidgets import QApplication
from scenes import ALL, assert_alike, bytes_image, call, noisy, rmse
from superqt import QCollapsible

import napari_edgewise as ew
from napari_edgewise import files
from napari_edgewise.batch import recipe
from napari_edgewise.engine.tile import Tile
from napari_edgewise.filters import NAMES, find
from napari_edgewise.plugin.filter_panel import reuse
from napari_edgewise.plugin.filter_panel.purposes import by_purpose
from napari_edgewise.plugin.filter_panel.request import roles_of

MANIFEST = PluginManifest.from_distribution("napari-edgewise").contributions
PLACED = {
    "scale": (0.5, 0.5),
    "translate": (3, -8),
    "rotate": 20,
    "shear": (0.2,),
    "units": ("um", "um"),
}
PLACED |= {"affine": np.array([[1, 0.1, 4], [0, 1.2, 5], [0, 0, 1]]), "axis_labels": ("y", "x")}


def replayed(desk, layer):
    names = {"viewer": desk.viewer}
    exec(reuse.snippet(layer), names)
    return names["result"]


def test_the_menu_lists_every_filter_by_purpose_with_auto_denoise_first():
    titles = [widget.display_name for widget in MANIFEST.widgets]
    assert titles == [find(name).title for name in NAMES] + [
        "Fibre orientation",
        "Noise report",
        "Compare",
        "Batch",
    ]
    first, *rest = MANIFEST.menus["napari/layers/filter"]
    labels = {each.id: each.label.removesuffix(" (Edgewise)") for each in MANIFEST.submenus}
    menus = {"": [first]} | {labels[each.submenu]: MANIFEST.menus[each.submenu] for each in rest}
    names = {label: [each.command.split(".")[1] for each in menus[label]] for label in menus}
    assert names == by_purpose() and names[""] == ["denoise"]


@pytest.mark.filterwarnings("error:.*[Uu]nits")
@pytest.mark.parametrize("name", ALL)
def test_apply_adds_every_layer_on_the_source(desk, name, monkeypatch):
    threads, check = set(), Tile.check
    monkeypatch.setattr(
        Tile, "check", lambda *a: (threads.add(threading.current_thread()), check(*a))
    )
    looks = {
        "colormap": "green",
        "gamma": 0.8,
        "contrast_limits": (10, 200),
        "blending": "additive",
    }
    source = desk.viewer.add_image(
        bytes_image(), name="a'\"\nimport os #<b>", metadata={"own": 1}, **PLACED, **looks
    )
    widget, roles = desk.open(find(name).title), roles_of(find(name))
    for role in list(roles)[1:]:
        assert widget.output_boxes[role].value == (role in ("gain", "anisotropy", "fibres"))
        widget.output_boxes[role].value = True
    desk.press(widget.apply)
    assert threads and threading.main_thread() not in threads and not desk.errors
    assert np.array_equal(source.data, bytes_image()) and source.metadata == {"own": 1}
    for role, style in roles.items():
        (layer,) = desk.made(role)
        assert layer.metadata["edgewise"]["filter"] == name and isinstance(layer, Labels) == (
            style in ("labels", "regions")
        )
        assert np.allclose(layer.data_to_world((5, 9)), source.data_to_world((5, 9)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
        on_top = "fibres" if "fibres" in roles else next(iter(roles))
        assert layer.visible == (role in (on_top, "edges", "regions"))
        if role not in ("fibres", "regions"):  # these are made in the panel, from other outputs
            assert np.array_equal(replayed(desk, layer), layer.data)
    main = desk.made(next(iter(roles)))[0]
    assert np.array_equal(main.data, call(name, bytes_image()))
    if "filtered" in roles:
        assert (main.colormap.name, main.gamma, tuple(main.contrast_limits), main.blending) == (
            "green",
            0.8,
            (10, 200),
            "additive",
        )
    for fold in widget.native.findChildren(QCollapsible):
        fold.expand(False)
    desk.idle()
    assert widget.apply.native.visibleRegion().boundingRect() == widget.apply.native.rect()
    assert widget.native.window().height() <= 768


@pytest.mark.parametrize("sample", MANIFEST.sample_data, ids=lambda sample: sample.key)
def test_samples_come_with_a_reference_and_get_cleaner(desk, sample):
    truth, source = desk.viewer.open_sample("napari-edgewise", sample.key)
    desk.press(desk.open("Auto denoise").apply)
    assert rmse(desk.made("filtered")[0].data, truth.data) < 0.6 * rmse(source.data, truth.data)


def start_endless_run(desk):
    source = desk.viewer.add_image(noisy((400, 400)))
    widget = desk.open("Maximum entropy")
    widget.beta.value, widget.radius.value, widget.iterations.value = 0.01, 40, 10_000
    widget.apply.native.click()
    desk.qtbot.wait(200)
    assert not widget.apply.enabled and widget.cancel.visible and widget.progress.visible
    return source, widget


@pytest.mark.parametrize("how", ["cancel", "delete", "undock"])
def test_a_run_can_be_stopped(desk, how):
    source, widget = start_endless_run(desk)
    {
        "cancel": widget.cancel.native.click,
        "delete": lambda: desk.viewer.layers.remove(source),
        "undock": lambda: desk.viewer.window.remove_dock_widget(widget.native),
    }[how]()
    desk.idle()
    assert widget.apply.enabled and not desk.made() and not desk.errors


@pytest.mark.parametrize("ending", ["viewer.close()", "widget.native.window().hide()", "pass"])
def test_the_process_exits_when_the_viewer_closes_mid_run(python, ending):
    python(
        "-c",
        f"""
import time, napari
from qtpy.QtWidgets import QApplication
from scenes import noisy
viewer = napari.Viewer()
viewer.add_image(noisy((400, 400)))
widget = viewer.window.add_plugin_dock_widget("napari-edgewise", "Maximum entropy")[1]
widget.beta.value, widget.radius.value, widget.iterations.value = 0.01, 40, 10_000
widget.apply.native.click()
widget.preview.value = True
for _ in range(50):
    QApplication.processEvents(), time.sleep(0.01)
assert widget.runner.busy
{ending}
QApplication.processEvents()
""",
    )


@pytest.mark.parametrize(
    ("image", "sigma", "cause"),
    [(None, "", "Open an image"), (noisy() - 900, "", "non-negative"), (noisy(), "much", "sigma")],
)
def test_bad_input_gives_one_notification(desk, image, sigma, cause):
    if image is not None:
        desk.viewer.add_image(image)
    widget = desk.open("Kuan")
    widget.sigma.value = sigma
    desk.press(widget.apply)
    assert (
        len(desk.errors) == 1
        and cause in desk.errors[0]
        and widget.apply.enabled
        and not desk.made()
    )


@pytest.mark.parametrize(
    ("options", "order", "expected"),
    [
        ({}, (0, 1, 2), {"axes": [1, 2]}),
        ({}, (1, 0, 2), {"axes": [0, 2]}),
        ({"scale": (2, 1, 1)}, (0, 1, 2), {"axes": [0, 1, 2], "spacing": [2, 1, 1]}),
        ({"scale": (30, 1, 1)}, (0, 1, 2), {"axes": [1, 2]}),
        ({"axis_labels": tuple("zyx")}, (0, 1, 2), {"axes": [0, 1, 2]}),
        ({"axis_labels": tuple("tyx"), "scale": (2, 1, 1)}, (0, 1, 2), {"axes": [1, 2]}),
        ({"units": ("s", "um", "um"), "scale": (2, 1, 1)}, (0, 1, 2), {"axes": [1, 2]}),
        ({"axis_labels": tuple("cyx")}, (0, 1, 2), {"axes": [1, 2], "channel_axis": 0}),
    ],
)
def test_axes_follow_labels_scale_and_view(desk, options, order, expected):
    desk.viewer.add_image(noisy((6, 20, 24)), **options)
    desk.viewer.dims.order = order
    widget = desk.open("Lee")
    assert widget.layout_keywords() == expected
    widget.use_scale.value, widget.mode.value = False, "volume"
    volume = expected if "channel_axis" in expected else {"axes": [0, 1, 2]}
    assert widget.layout_keywords() == volume


def test_rgba_stays_rgba(desk):
    rgba = np.stack([bytes_image(seed=seed) for seed in range(4)], -1)
    desk.viewer.add_image(rgba, rgb=True)
    widget = desk.open("Lee")
    widget.edges.value = widget.residual.value = True
    desk.press(widget.apply)
    (layer,) = desk.made("filtered")
    assert layer.rgb and np.array_equal(layer.data[..., 3], rgba[..., 3])
    assert_alike(layer.data[..., 0], ew.lee(rgba[..., 0]), 0.501)
    assert all(np.array_equal(replayed(desk, each), each.data) for each in desk.made())


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_only_inside_a_region(desk, kind):
    stack = noisy((2, 40, 40))
    desk.viewer.add_image(stack, scale=(1, 2, 2), translate=(0, 10, 0))
    if kind == "shapes":
        region = desk.viewer.add_shapes([[[30, 20], [50, 40]]])
    else:
        region = desk.viewer.add_labels(np.ones((22, 22), int), translate=(29, 19))
    widget = desk.open("Lee")
    widget.mask.value = region
    desk.press(widget.apply)
    (layer,) = desk.made("filtered")
    outside = np.ones(stack.shape, bool)
    outside[:, 10:21, 10:21] = False
    assert np.array_equal(layer.data[outside], stack[outside])
    everywhere = ew.lee(stack, **layer.metadata["edgewise"]["params"])
    assert np.array_equal(layer.data[:, 11:20, 11:20], everywhere[:, 11:20, 11:20])
    assert not np.array_equal(everywhere, stack)
    assert np.array_equal(replayed(desk, layer), layer.data)


def test_a_psf_layer_of_another_scale_is_reported(desk):
    psf = desk.viewer.add_image(ew.gaussian_psf(1), scale=(2, 2))
    desk.viewer.add_image(noisy())
    widget = desk.open("Kuan restoration")
    widget.psf.value, widget.psf_layer.value = "layer", psf
    desk.press(widget.apply)
    assert "scale" in widget.status.value
    assert np.array_equal(desk.made("filtered")[0].data, ew.kuan_restore(noisy(), psf=psf.data))


def test_a_lazy_pyramid_gives_a_lazy_pyramid_that_saves(desk, answer, tmp_path):
    image = noisy((128, 160))
    levels = [da.from_array(image[::step, ::step], 64) for step in (1, 2, 4)]
    source = desk.viewer.add_image(levels, scale=(0.5, 0.5), units=("um", "um"))
    widget = desk.open("Lee")
    desk.press(widget.apply)
    answer(tmp_path / "saved")
    desk.press(widget.save_zarr)
    saved = files.read(tmp_path / "saved.ome.zarr")
    assert_alike(saved.data[...], ew.lee(image))
    assert saved.size_in_metres("X") == pytest.approx(5e-7)
    widget.pyramid_level.value = 1
    desk.press(widget.apply)
    for layer, count in zip(desk.made("filtered"), (3, 2), strict=True):
        assert layer.multiscale and [type(level) for level in layer.data] == [da.Array] * count
        assert np.allclose(layer.data_to_world((-0.5, -0.5)), source.data_to_world((-0.5, -0.5)))
    desk.press(widget.save_zarr)
    assert len(desk.errors) == 1 and "exists" in desk.errors[0]


def test_settings_and_recipes_come_back(desk, answer, tmp_path):
    desk.viewer.add_image(noisy())
    first, second = desk.open("Lee"), desk.open("Perona-Malik")
    first.strength.value, first.radius.value = 1.5, 4
    desk.press(first.apply)
    second.image.value = desk.made("filtered")[0]
    desk.press(second.apply)
    first.strength.value, first.radius.value = 1, ""
    second.result.value = desk.made("filtered")[0]
    desk.press(second.load_settings)
    assert (first.strength.value, first.radius.value, first.sigma.value) == (1.5, "4", "")
    desk.press(second.copy_as_python)
    assert "ew.lee(" in QApplication.clipboard().text()
    answer(tmp_path / "r.json")
    second.result.value = desk.made("filtered")[1]
    for second.freeze.value in False, True:
        desk.press(second.save_layer_recipe)
        steps = recipe.load(tmp_path / "r.json")
        assert [step.filter for step in steps] == ["lee", "perona_malik"]
        assert ("sigma" in steps[0].params) == second.freeze.value
    first.freeze.value = True
    desk.press(first.save_recipe)
    desk.press(first.load_recipe)
    desk.press(first.apply)
    assert first.sigma.value and np.array_equal(*(desk.made("filtered")[i].data for i in (0, 2)))


def test_rounding_that_loses_the_signal_is_said_and_shown_as_a_warning(desk, monkeypatch):
    warned = []
    monkeypatch.setattr("napari_edgewise.plugin.filter_panel.widget.show_warning", warned.append)
    desk.viewer.add_image(np.random.default_rng(0).poisson(0.1, (96, 96)).astype(np.uint8))
    widget = desk.open("Lee")
    desk.press(widget.apply)
    assert not warned
    widget.preserve_dtype.value = True
    desk.press(widget.apply)
    assert len(warned) == 1 and "ound" in warned[0] and widget.warnings.value == warned[0]
