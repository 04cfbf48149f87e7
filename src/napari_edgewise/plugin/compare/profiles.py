"""The Profile tab: intensities along a line."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from napari.layers import Layer, Shapes
from napari.types import ArrayLike
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtGui import QPainter
from scipy.ndimage import map_coordinates

from ...engine.job import read_floats
from ..canvas import axes, layers, screen
from ..dock.panel import group
from ..dock.plot import Plot, legend
from ..dock.tasks import Runner
from .base import Choices

_MOST_SAMPLES = 2000


@dataclass(frozen=True)
class Profile:
    """A line's samples in one layer's pixels. Made on the GUI thread, and read on any."""

    name: str
    data: ArrayLike
    points: np.ndarray
    distances: np.ndarray

    @classmethod
    def along(cls, line: Shapes, layer: Layer, viewer: Viewer) -> "Profile":
        """Along the last shape of a Shapes layer, in the current slice."""
        shown = list(viewer.dims.displayed)
        vertices = np.tile(np.array(viewer.dims.point, float), (len(line.data[-1]), 1))
        for vertex, drawn in zip(vertices, line.data[-1], strict=True):
            world = vertex.copy()
            world[-line.ndim :] = line.data_to_world(drawn)
            vertex[shown] = world[shown]
        corners = np.array([layer.world_to_data(vertex) for vertex in vertices])
        sliced = [
            axis for axis in range(layer.ndim) if axis - layer.ndim + viewer.dims.ndim not in shown
        ]
        corners[:, sliced] = corners[:, sliced].round()
        reached = np.cumsum([0, *np.linalg.norm(np.diff(vertices, axis=0), axis=1)])
        count = int(
            np.clip(
                round(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()) + 1, 2, _MOST_SAMPLES
            )
        )
        distances = np.linspace(0, reached[-1], count)
        points = np.array([np.interp(distances, reached, column) for column in corners.T])
        return cls(layer.name, axes.levels_of(layer)[0], points, distances)

    def values(self) -> np.ndarray:
        """NaN outside the image. Colours are averaged."""
        last = np.array(self.data.shape[: len(self.points)])[:, None] - 1
        inside = ((self.points >= -0.5) & (self.points <= last + 0.5)).all(axis=0)
        values = np.full(len(inside), np.nan)
        # In pieces, so that a long diagonal does not read the whole rectangle around it.
        for piece in np.array_split(np.flatnonzero(inside), 8):
            if len(piece):
                points = self.points[:, piece].clip(0, last)
                start, stop = (
                    np.floor(points.min(axis=1)).astype(int),
                    np.ceil(points.max(axis=1)).astype(int) + 1,
                )
                box = read_floats(self.data, tuple(map(slice, start, stop)))
                box = box[..., :3].mean(axis=-1) if box.ndim > len(points) else box
                values[piece] = map_coordinates(
                    box, points - start[:, None], order=1, mode="nearest"
                )
        return values


def draw(profiles: list[Profile], values: list[np.ndarray], unit: str, plot: Axes) -> None:
    lines = [
        plot.plot(p.distances, v, linewidth=1)[0] for p, v in zip(profiles, values, strict=True)
    ]
    plot.set(xlabel=f"distance ({unit})", ylabel="intensity")
    legend(plot, lines, [profile.name for profile in profiles])


class ProfileTab:
    """Side by side, the line's layer would take a tile of its own. There it is hidden, and the
    line is painted on every tile instead."""

    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self.plot, self.runner = Plot(panel.viewer), Runner()
        self.line: Shapes = None  # until the first line is drawn
        self.page = group(
            "profile_page", [panel.button("draw_line", "Draw a line", self._start_line)]
        )
        self.page.native.layout().addWidget(self.plot.native, 1)
        self.runner.failed.connect(panel.refuse)
        self._viewer.canvas.grid.events.enabled.connect(self._on_grid_toggled)

    def _has_line(self) -> bool:
        return self.line is not None and self.line in self._viewer.layers

    def _start_line(self) -> None:
        panel, stack = self._panel, self._viewer.layers
        first = panel.chosen()[0]
        if not self._has_line():
            self.line = self._viewer.add_shapes(
                name="profile line", ndim=first.ndim, edge_color="orange", **layers.placement(first)
            )
            for event in self.line.events.set_data, self.line.events.data:
                event.connect(self.update)
            self._viewer.dims.events.point.connect(self.update)
        panel.status.value = "Drag a line across the image."
        if panel.grid.is_on:
            panel.grid.change(self.line, visible=False)
            self._viewer.scene.camera.mouse_pan = False
            if self._drag not in self._viewer.mouse_drag_callbacks:
                self._viewer.mouse_drag_callbacks.append(self._drag)
            return
        stack.move(stack.index(self.line), len(stack))
        stack.selection.active = self.line
        self.line.visible, self.line.mode = True, "add_line"

    def _drag(self, viewer: Viewer, event: Event) -> Iterator[None]:
        start = event.position
        yield
        while event.type == "mouse_move" and self._has_line():
            ends = np.array([self.line.world_to_data(point) for point in (start, event.position)])
            if not np.allclose(*ends):
                self.line.data = []
                self.line.add_lines([ends])
            yield
        self._stop_drawing()

    def _stop_drawing(self) -> None:
        if self._drag in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._drag)
            self._viewer.scene.camera.mouse_pan = True

    def _on_grid_toggled(self) -> None:
        is_on = self._viewer.canvas.grid.enabled and self._panel.grid.is_on
        self._panel.screen.mark("profile", self._paint if is_on else None)
        self._stop_drawing()

    def _paint(self, painter: QPainter) -> None:
        if self._has_line() and len(self.line.data) and self._viewer.dims.ndisplay == 2:
            canvas = self._panel.screen
            vertices = [self.line.data_to_world(vertex) for vertex in self.line.data[-1]]
            for tile, _ in canvas.tiles():
                painter.setClipRect(tile)
                screen.line(painter, [canvas.point(vertex, tile) for vertex in vertices], "orange")

    def update(self) -> None:
        panel, dims = self._panel, self._viewer.dims
        if panel.is_deleted() or not self._has_line() or not len(self.line.data):
            return
        panel.screen.repaint_soon()
        if panel.ticked():
            lines = [Profile.along(self.line, layer, self._viewer) for layer in panel.chosen()]
            unit = str(dims.units[dims.displayed[-1]] if dims.units else "pixel")
            self.runner.start(
                lambda progress: [line.values() for line in lines],
                lambda values: self.plot.show(partial(draw, lines, values, unit)),
            )
