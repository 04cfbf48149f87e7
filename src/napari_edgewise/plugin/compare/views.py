"""The Views tab: a result as iso-intensity bands, as edges or as a 3-D surface."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Surface
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, Qt

from ... import __version__
from ...engine.job import read_floats
from ...engine.threads import Progress
from ...filters.deriche.deriche_edges import deriche_edges
from ..canvas import axes, layers
from ..canvas.history import history_of
from ..canvas.qt_window import main_window
from ..canvas.timers import single_shot
from ..dock.panel import group, note
from ..dock.tasks import Task, Work
from .base import Choices

_SURFACE_PIXELS = 96 * 96
_LAYOUT_MS = 200


def prepare_view(
    kind: str, source: Image, viewer: Viewer, limits: tuple[float, float]
) -> tuple[Work, Callable[[np.ndarray], Layer]]:
    """The work for one layer's visible part, and what makes a layer of its result."""
    view = axes.visible_plane(source, viewer, _SURFACE_PIXELS if kind == "surface" else 1 << 24)
    data, rgb = axes.levels_of(source)[0], source.rgb
    record = {"filter": "compare", "role": kind, "params": {}, "version": __version__}
    options: dict[str, Any] = {
        "name": layers.name_of(None, kind, source, viewer),
        "metadata": {layers.KEY: record},
    }
    place = layers.placement(source, 0, view.region)
    options |= place
    low, high = limits
    layout = axes.layout_keywords(source, viewer) if kind == "edges" else {}
    if layout and layout["axes"] != sorted(view.axes):
        raise ValueError("This view cuts across time or channels. Turn it back to the Y-X plane.")
    history = history_of(source, viewer, layout)
    axis = layout.get("channel_axis")
    channel = 0 if axis is None else view.region[axis].start + rgb  # for RGB, use green's noise

    def work(progress: Progress) -> np.ndarray:
        values = read_floats(data, view.region)
        values = values[..., :3].mean(axis=-1) if rgb else values
        if kind == "edges":
            models = history.original_noise(1 if axis is None else data.shape[axis])
            model = models[channel] if isinstance(models, list) else models
            return deriche_edges(values, axes=layout["axes"], noise=model, progress=progress)
        return np.nan_to_num((values - low) / (high - low)).clip(0, 1)

    def make(values: np.ndarray) -> Layer:
        if kind == "edges":
            return layers.make_layer(
                [values], options["name"], "labels", record, place, layers.edge_looks(source)
            )
        if kind == "bands":  # Labels bring the random palette
            return Labels(np.rint(values * 255).astype(np.uint16) + 1, opacity=1, **options)
        heights = values.transpose(
            [*(a for a in range(values.ndim) if a not in view.axes), *view.axes]
        )
        own = {key: options[key] for key in ("name", "metadata")}
        return _surface(heights.reshape(heights.shape[-2:]), **own)

    return work, make


def _surface(heights: np.ndarray, **options: object) -> Surface:
    rows, columns = heights.shape
    if min(rows, columns) < 2:
        raise ValueError("Zoom out: a surface needs at least 2 x 2 pixels.")
    y, x = np.indices(heights.shape)
    vertices = np.stack([-heights * max(rows, columns) / 3, y, x], axis=-1).reshape(-1, 3)
    corner = (y * columns + x)[:-1, :-1].reshape(-1, 1)
    faces = np.concatenate(
        [corner + np.array([0, 1, columns]), corner + np.array([1, columns + 1, columns])]
    )
    return Surface(
        (vertices, faces, heights.ravel()), colormap="viridis", contrast_limits=(0, 1), **options
    )


class _SecondWindow(QObject):
    """Closes the viewer with its window. Left open, it would raise errors when napari quits."""

    def __init__(self, viewer: Viewer) -> None:
        window = main_window(viewer)
        super().__init__(window)
        self._viewer = viewer
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)
        window.installEventFilter(self)
        single_shot(self, viewer.fit_to_view).start(_LAYOUT_MS)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        single_shot(self, self._close).start(0)
        if event.spontaneous():  # there is nothing to lose here, so napari need not ask
            event.ignore()
        return bool(event.spontaneous())

    def _close(self) -> None:
        window = self.parent()
        window.removeEventFilter(self)
        window.deleteLater()
        self._viewer.close()


def show_surfaces(surfaces: list[Surface]) -> Viewer:
    viewer = Viewer(title="Edgewise surfaces", ndisplay=3)
    for surface in surfaces:
        viewer.add_layer(surface).name_overlay.visible = True
    viewer.canvas.grid.enabled = len(surfaces) > 1
    viewer.scene.camera.set_view_direction((0.6, -0.7, 0.3), (-1, 0, 0))
    _SecondWindow(viewer)
    return viewer


class ViewsTab:
    def __init__(self, panel: Choices) -> None:
        self._panel = panel
        self.surface_viewer: Viewer | None = None
        buttons = [
            panel.button(kind, text, partial(panel.run, self._prepare, kind), tooltip)
            for kind, text, tooltip in (
                ("bands", "Iso-intensity bands", "A random palette shows staircases."),
                ("edges", "Edge overlays", ""),
                ("surface", "3-D surface", "The centre of the view, in a new window."),
            )
        ]
        about = note("about_views", "Each adds a layer for the visible part of the chosen ones.")
        self.page = group("views_page", [about, *buttons])
        self.page.native.layout().addStretch()

    def _prepare(self, kind: str) -> Task:
        chosen, viewer = self._panel.chosen(), self._panel.viewer
        parts = [prepare_view(kind, layer, viewer, chosen[0].contrast_limits) for layer in chosen]

        def show(results: list[np.ndarray]) -> None:
            self._panel.status.value = ""
            made = [make(result) for (_, make), result in zip(parts, results, strict=True)]
            if kind == "surface":  # its axes are not the image's, so it has a window of its own
                self.surface_viewer = show_surfaces(made)
                return
            for layer in made:
                viewer.add_layer(layer)

        return lambda progress: [work(progress) for work, _ in parts], show
