import numpy as np
from scenes import clean, noisy


def test_a_map_shows_when_switched_on_with_its_own_range_and_a_legend(desk):
    desk.viewer.add_image(noisy(), name="a long name, as microscopes give them, DAPI")
    widget = desk.open("Lee")
    widget.residual.value, widget.sigma.value = True, "30"
    desk.press(widget.apply)
    widget.residual.value = False
    desk.press(widget.apply)
    desk.viewer.reset_view()
    (residual,), gain = desk.made("residual"), desk.made("gain")[0]
    assert gain.name.startswith("gain, Lee") and gain.name.endswith("DAPI)")
    assert gain.contrast_limits[1] <= gain.data.max() < 0.8
    edge = np.unravel_index(gain.data.argmax(), clean().shape)
    residual.visible = gain.visible = True  # under the second result until now
    desk.idle()
    assert np.allclose(desk.seen(edge), gain.colormap.map(1.0)[0, :3] * 255, atol=3)
    assert gain.colorbar.visible and "legend" in desk.screen.marks and not residual.visible
    gain.visible = False
    assert not desk.screen.marks


def test_edges_stay_visible_over_a_later_map(desk):
    desk.viewer.add_image(noisy())
    widget = desk.open("Lee")
    for widget.edges.value in True, False:
        desk.press(widget.apply)
    desk.viewer.reset_view()
    (edges,), gain = desk.made("edges"), desk.made("gain")[-1]
    gain.visible = True
    desk.idle()
    colour = desk.seen(np.argwhere(edges.data)[20])
    scale = gain.colormap.map(np.linspace(0, 1, 64))[:, :3] * 255
    assert colour == (255, 0, 255) and np.linalg.norm(scale - colour, axis=1).min() > 150


def test_names_keep_what_tells_layers_apart(desk):
    for condition in "control", "treated":
        desk.viewer.add_image(noisy(), name=f"2024-05-01_HeLa_{condition}_63x_maximum_projection")
    widget = desk.open("Lee")
    for widget.strength.value in 1, 2:
        desk.press(widget.apply)
    assert [layer.name for layer in desk.made("filtered")] == ["Lee (treated)", "Lee (treated) x2"]
