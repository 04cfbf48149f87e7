import faults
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


def test_it_shows_the_pattern_the_field_and_the_course(desk):
    sigmas = np.geomspace(1, 3, 4)[:, None, None] * (8 + 20 * faults.hill(0))
    stripes = faults.white(1, (1, 256), 12)
    desk.viewer.add_image(100 + faults.white(0, (4, 256, 256), 1) * sigmas + stripes)
    widget = desk.open("Noise report")
    desk.press(widget.apply)
    assert "varying by plane and place" in widget.status.value and "stripes" in widget.status.value

    def drawn(title):
        widget.subject.native.setCurrentText(title)
        return widget.plot.figure.axes[0]

    assert np.corrcoef(drawn("the pattern").images[0].get_array()[0], stripes[0])[0, 1] > 0.85
    field = drawn("noise by place").images[0].get_array()
    assert field[4, 4] > 2.5 * field[0, 0]
    course = drawn("noise by plane").lines[0].get_ydata()
    assert course[-1] / course[0] == pytest.approx(3, rel=0.1)
