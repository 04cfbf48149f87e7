"""A plot that follows napari's theme."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme


class Plot:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.figure = Figure(figsize=(3, 2.4), layout="constrained")
        self.native = FigureCanvasQTAgg(self.figure)
        self.native.setMinimumHeight(170)
        self._draw: Callable[[Any], None] = lambda axes: axes.set_axis_off()
        viewer.events.theme.connect(self._redraw)
        self._redraw()

    def show(self, draw: Callable[[Any], None]) -> None:
        self._draw = draw
        self._redraw()

    def _redraw(self) -> None:
        theme = get_theme(self._viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        inked = "text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"
        style: Any = dict.fromkeys(inked, ink) | {"axes.facecolor": paper, "legend.frameon": False}
        # Layer names are text, even with dollar signs in them.
        with matplotlib.rc_context(style | {"font.size": 8, "text.parse_math": False}):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            self._draw(self.figure.add_subplot())
        with suppress(RuntimeError):  # Qt has deleted the canvas already
            self.native.draw()
