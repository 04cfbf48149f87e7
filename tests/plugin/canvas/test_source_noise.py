import numpy as np
import pytest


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
