"""A plot that follows napari's theme."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from napari.utils.theme import get_theme
from napari.viewer import Viewer

_LONGEST_NAME = 40


def legend(plot: Axes, lines: list[Line2D], names: list[str]) -> None:
    """Above the plot, with layers' names."""
    half = _LONGEST_NAME // 2
    short = [n if len(n) <= _LONGEST_NAME else f"{n[:half]}...{n[-half:]}" for n in names]
    # The space keeps a name that starts with an underscore in the legend.
    plot.legend(lines, [f" {name}" for name in short], loc="lower left", bbox_to_anchor=(0, 1))


def _nothing(plot: Axes) -> None:
    plot.set_axis_off()


class Plot:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.figure = Figure(figsize=(3, 2.4), layout="constrained")
        self.native = FigureCanvasQTAgg(self.figure)
        self.native.setMinimumHeight(170)
        self._draw: Callable[[Axes], None] = _nothing
        viewer.events.theme.connect(self._redraw)
        self._redraw()

    def show(self, draw: Callable[[Axes], None]) -> None:
        self._draw = draw
        self._redraw()

    def clear(self) -> None:
        if self._draw is not _nothing:
            self.show(_nothing)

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
