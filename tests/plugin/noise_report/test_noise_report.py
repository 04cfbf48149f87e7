import numpy as np
import pytest
from scenes import clean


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
