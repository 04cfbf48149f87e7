"""Temporary layers that overlay the view to the right of a divider, and follow the camera."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from magicgui.widgets import Slider
from napari.layers import Image, Layer
from napari.utils.events import Event, EventEmitter
from napari.viewer import Viewer
from qtpy.QtCore import QPointF, QRectF
from qtpy.QtGui import QColor, QPainter

from ...engine.layout import Region
from ...plan.declare import Values
from ..canvas import axes, layers
from ..canvas.screen import line, plate, screen_of
from ..canvas.timers import single_shot
from .keywords import without_keywords
from .tasks import Runner

_CAMERA_PAUSE_MS = 60
_MOST_PIXELS = {2: 1 << 22, 3: 1 << 21}
_GRIP_PIXELS = 8


@dataclass(frozen=True)
class Piece:
    """The ``data`` that lies on a view of the ``source``."""

    source: Image
    level: int
    view: axes.View
    data: np.ndarray
    name: str
    style: str
    record: Values
    limits: tuple[float, float] | None = None


class Overlay:
    """The base of the preview and the wipe. ``wipe`` is the divider's position, in percent.

    A viewer shows one at a time. A subclass says what to compute, and what lies to the left.
    """

    def __init__(self, viewer: Viewer, wipe: Slider) -> None:
        self._viewer, self._wipe, self._screen = viewer, wipe, screen_of(viewer)
        self.layers: list[Layer] = []
        self.pieces: list[Piece] = []
        self.sources: list[Image] = []
        self.runner = Runner()
        self.runner.failed.connect(self._on_failure)
        self._timer = single_shot(wipe.native, self._start)
        self._connections: list[tuple[EventEmitter, Callable[[], None]]] = []
        self._asked: list[axes.View] | None = None
        self._switched: list[tuple[Layer, bool]] = []
        self._ends: list[Sequence[float]] = []
        wipe.changed.connect(self.redraw)

    def level_of(self, source: Image) -> int:
        return 0

    def compute(self, views: list[axes.View]) -> None:
        """Start the work for one view of each source, which hands its result to `show`."""
        raise NotImplementedError

    def left_side(self) -> list[tuple[Layer, bool]]:
        """The layers that must be hidden or shown while the divider is open."""
        raise NotImplementedError

    def names(self) -> tuple[str, str]:
        raise NotImplementedError

    def say(self, text: str) -> None:
        raise NotImplementedError

    def dismissed(self) -> None:
        """The user has deleted one of its layers or sources."""
        raise NotImplementedError

    @property
    def is_busy(self) -> bool:
        return self.runner.busy or self._timer.isActive()

    @property
    def active(self) -> bool:
        return bool(self._connections)

    def begin(self, sources: list[Image]) -> None:
        if self._screen.overlay is not None:
            self._screen.overlay.end()
        self._screen.overlay, self.sources = self, sources
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        moves = camera.center, camera.zoom, self._viewer.canvas.events.size
        self._connections = [
            *((event, self._on_move) for event in moves),
            *((event, self._on_step) for event in (dims.point, dims.order, dims.ndisplay)),
            (self._viewer.layers.events.removed, self._on_removed),
        ]
        for events in (source.events for source in sources):
            placing = "data", "scale", "translate", "rotate", "shear", "affine"
            self._connections += [(getattr(events, name), self.forget) for name in placing]
            looks = "contrast_limits", "colormap", "gamma"
            self._connections += [
                (getattr(events, name), self.redraw) for name in looks if hasattr(events, name)
            ]
        for event, callback in self._connections:
            event.connect(callback)
        self._viewer.mouse_drag_callbacks.append(self._drag)
        self.forget()

    def end(self) -> None:
        if not self.active:
            return
        for event, callback in self._connections:
            event.disconnect(callback)
        self._viewer.mouse_drag_callbacks.remove(self._drag)
        self._connections, self.sources, self._screen.overlay = [], [], None
        self._timer.stop()
        self.runner.cancel()
        self._clear()

    def forget(self) -> None:
        """A source's data or place changed."""
        self.refresh()

    def refresh(self) -> None:
        """Compute the view again. Calls within one turn of Qt's event loop start only one run."""
        self._asked = None
        if self.active:
            self.runner.cancel()
            self._timer.start(0)

    def _on_step(self) -> None:
        self._timer.start(0)

    def _on_move(self) -> None:
        if not self._timer.isActive() or self._timer.interval():
            self._timer.start(_CAMERA_PAUSE_MS)

    def _on_removed(self) -> None:
        if any(each not in self._viewer.layers for each in (*self.layers, *self.sources)):
            self.dismissed()

    def _remove_layers(self) -> None:
        temporary, self.layers = self.layers, []
        for layer in temporary:
            layers.discard(self._viewer, layer)

    def _clear(self) -> None:
        self.pieces = []
        self._remove_layers()
        self._open(False)

    def _on_failure(self, reason: str) -> None:
        self._clear()
        self.say(without_keywords(reason))

    def _start(self) -> None:
        if not self.active:
            return
        most = _MOST_PIXELS[self._viewer.dims.ndisplay]
        found = [axes.visible(s, self._viewer, self.level_of(s), most) for s in self.sources]
        if (views := [view for view in found if view]) == self._asked:
            return
        self._asked = None
        self.runner.cancel()
        try:
            if len(views) < len(found):
                raise ValueError("The image is out of view.")
            self.compute(views)
        except (ValueError, TypeError) as error:
            self._on_failure(str(error))
            return
        self._asked = views

    def show(self, pieces: list[Piece]) -> None:
        if [(p.name, p.style) for p in pieces] != [(p.name, p.style) for p in self.pieces]:
            self._remove_layers()
        self.pieces = pieces
        self.redraw()

    def redraw(self) -> None:
        """Clipping planes do nothing in 2-D, so the pieces are cropped at the divider."""
        if not self.pieces:
            return
        self._open(self._wipe.value > 0)
        for index, piece in enumerate(self.pieces):
            region, across = list(piece.view.region), piece.view.axes[-1]
            length = piece.data.shape[across]
            hidden = min(round(self._wipe.value / 100 * length), length - 1)
            region[across] = slice(region[across].start + hidden, region[across].stop)
            data = piece.data[(slice(None),) * across + (slice(hidden, None),)]
            data = data.view(np.uint8) if data.dtype == bool else data
            place = layers.placement(piece.source, piece.level, tuple(region))
            looks = layers.appearance(piece.source, piece.style, piece.limits)
            if index == 0:  # it must cover what is below, and further channels may add to it
                looks["blending"] = "translucent_no_depth"
                self._ends = corners(piece, tuple(region))[:2]
            if index < len(self.layers):
                layers.update(self.layers[index], data, piece.record, place | looks)
                continue
            layer = layers.make_layer([data], piece.name, "", piece.record, place, looks)
            layer.colorbar.visible = piece.style not in ("filtered", "labels", "colours", "regions")
            self.layers.append(layers.add_quietly(self._viewer, layer, self._height()))

    def _height(self) -> int:
        """Where to insert a layer: above the images, but under the user's annotations."""
        compared = [layer for layer, _ in self.left_side()]
        return 1 + max(
            index
            for index, layer in enumerate(self._viewer.layers)
            if isinstance(layer, Image) or layers.record_of(layer) or layer in compared
        )

    def _open(self, is_open: bool) -> None:
        if is_open:
            for layer, visible in self.left_side():
                if layer.visible != visible:
                    self._switched.append((layer, layer.visible))
                    layer.visible = visible
        else:
            switched, self._switched = self._switched, []
            for layer, visible in reversed(switched):
                with suppress(RuntimeError):  # napari is closing, and has stopped slicing
                    layer.visible = visible
        self._screen.mark("divider", self._paint if is_open else None)

    @property
    def _can_paint(self) -> bool:
        is_flat = self._viewer.dims.ndisplay == 2 and not self._viewer.canvas.grid.enabled
        return bool(is_flat and self.layers and self.layers[0].visible)

    def _paint(self, painter: QPainter) -> None:
        viewer, screen = self._viewer, self._screen
        if not self._can_paint:
            return
        top, bottom = sorted(map(screen.point, self._ends), key=QPointF.y)
        line(painter, [top, bottom])
        painter.setBrush(QColor("white"))
        painter.drawEllipse((top + bottom) / 2, 5, 5)
        x, y = min(max(top.x(), 0), screen.width()), max(top.y(), 0)
        mirrored = str(viewer.scene.camera.orientation2d[1]) == "left"
        left, right = self.names()[:: -1 if mirrored else 1]
        plate(painter, QRectF(0, y, x, 60), left, right=True)
        plate(painter, QRectF(x, y, screen.width() - x, 60), right)

    def _drag(self, viewer: Viewer, event: Event) -> Iterator[None]:
        if not self.pieces or not self._wipe.value or viewer.dims.ndisplay == 3:
            return
        piece, camera = self.pieces[0], viewer.scene.camera
        source, across = piece.source, piece.view.axes[-1]
        span, factor = piece.view.region[across], axes.level_factors(source, piece.level)[across]

        def percent() -> float:
            pixel = (source.world_to_data(event.position)[across] + 0.5) / factor
            return 100 * (pixel - span.start) / (span.stop - span.start)

        pixel_size = factor * abs(source.scale[across]) * camera.zoom
        away = abs(percent() - self._wipe.value) / 100 * (span.stop - span.start)
        # The divider is drawn at the nearest border between pixels, up to half of one away.
        if (away - 0.5) * pixel_size > _GRIP_PIXELS:
            return
        could_pan, camera.mouse_pan = camera.mouse_pan, False
        yield
        while event.type == "mouse_move":
            self._wipe.value = min(max(round(percent()), 1), 100)
            yield
        camera.mouse_pan = could_pan


def corners(piece: Piece, region: Region) -> list[Sequence[float]]:
    """A region's corners in world coordinates, starting with the two of its left edge."""
    source, (down, across) = piece.source, piece.view.axes[-2:]
    ends = np.array([[part.start for part in region[: source.ndim]]] * 4, float)
    ends[1:3, down], ends[2:, across] = region[down].stop, region[across].stop
    factors = axes.level_factors(source, piece.level)
    return [source.data_to_world(end * factors - 0.5) for end in ends]
