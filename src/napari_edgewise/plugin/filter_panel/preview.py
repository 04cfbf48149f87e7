"""The live preview: what is on screen, filtered into one reused layer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer

from ... import __version__
from ...engine.threads import Progress
from ..canvas import axes, layers
from ..dock.tasks import Runner
from .form import FilterForm
from .request import Outputs, roles_of

_CAMERA_PAUSE_MS = 60
_MOST_PIXELS = {2: 1 << 22, 3: 1 << 21}


@dataclass(frozen=True)
class _Shown:
    source: Any
    level: int
    view: axes.View
    role: str
    outputs: Outputs


class Preview:
    def __init__(self, widget: FilterForm) -> None:
        self._widget, self._viewer = widget, widget.viewer
        self.layer: Any = None
        self._source: Any = None
        self.shown: _Shown | None = None
        self.runner = Runner()
        self.runner.failed.connect(self._on_failure)
        self._timer = QTimer(widget.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._start)
        self._connections: list[tuple[Any, Any]] = []
        self._asked: Any = None
        self._set_aside: list[Any] = []
        self._kept: dict[str, Any] = {}

    @property
    def active(self) -> bool:
        return bool(self._connections)

    def begin(self, source: Any) -> None:
        """Follow this layer. What is measured on it is kept until its data changes."""
        self.end()
        self._source = source
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        moves = camera.center, camera.zoom, self._viewer.canvas.events.size
        placing = [
            getattr(source.events, name)
            for name in ("scale", "translate", "rotate", "shear", "affine")
        ]
        looks = source.events.contrast_limits, source.events.colormap, source.events.gamma
        self._connections = [
            *((event, self._on_move) for event in moves),
            *((event, self._on_step) for event in (dims.point, dims.order, dims.ndisplay)),
            *((event, self.forget) for event in (source.events.data, *placing)),
            *((event, self.redraw) for event in looks),
            (self._viewer.layers.events.removed, self._on_removed),
        ]
        for event, callback in self._connections:
            event.connect(callback)
        self.forget()

    def end(self) -> None:
        for event, callback in self._connections:
            event.disconnect(callback)
        self._connections, self._kept, self.shown, self._source = [], {}, None, None
        self._timer.stop()
        self.runner.cancel()
        self._remove_layer()

    def forget(self) -> None:
        self._kept = {}
        self.refresh()

    def forget_mask(self) -> None:
        self._kept = {key: value for key, value in self._kept.items() if key != "mask"}
        self.refresh()

    def refresh(self) -> None:
        """The settings changed. Changes within one turn of the event loop make one run."""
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
        if any(
            each is not None and each not in self._viewer.layers
            for each in (self.layer, self._source)
        ):
            self._widget.preview.value = False

    def _remove_layer(self) -> None:
        layer, self.layer = self.layer, None
        layers.discard(self._viewer, layer)
        self._uncover(None)

    def _uncover(self, source: Any) -> None:
        """Hide the earlier results that lie on a source; with ``None``, show them again."""
        if source is None:
            for layer in self._set_aside:
                layer.visible = True
            self._set_aside = []
            return
        for layer in self._viewer.layers:
            if layer.visible and layers.record_of(layer).get("source") == source.name:
                self._set_aside.append(layer)
                layer.visible = False

    def _on_failure(self, reason: str) -> None:
        self.shown = None
        self._remove_layer()
        self._widget.status.value = reason

    def _start(self) -> None:
        widget = self._widget
        source, level, role = (
            widget.image.value,
            widget.pyramid_level.value or 0,
            widget.preview_of.value,
        )
        if not self.active or source is None:
            return
        view = axes.visible(source, self._viewer, level, _MOST_PIXELS[self._viewer.dims.ndisplay])
        if view is None:
            self._asked = None
            self.runner.cancel()
            self._on_failure("The image is out of view.")
        if view is None or view == self._asked:
            return
        try:
            request = widget.request()
        except (ValueError, TypeError) as error:
            self._on_failure(str(error))
            return
        self._asked, kept = view, self._kept

        def work(progress: Progress) -> Outputs:
            if "mask" not in kept:
                kept["mask"] = request.make_mask()
            surveys = kept.setdefault("surveys", {})
            return request.part(view.region, [role], progress, surveys, kept["mask"])

        if self.shown is None:
            widget.status.value = "Preparing the preview. A filter's first use compiles it."
        self.runner.start(
            work, lambda outputs: self._show(_Shown(source, level, view, role, outputs))
        )

    def _show(self, shown: _Shown) -> None:
        self.shown = shown
        self.redraw()
        self._widget.show_resolved(shown.outputs.plan, self._caveats(shown))

    def _caveats(self, shown: _Shown) -> list[str]:
        source, caveats = shown.source, []
        if shown.view.cut:
            caveats.append("Only the centre is previewed: zoom in, or Apply to see it all.")
        if self._viewer.dims.ndisplay == 3:
            caveats.append(
                "In 3-D rendering the source shows through: hide it to judge the result."
            )
        elif source.multiscale and source.data_level > shown.level:
            caveats.append("The view shows a coarser pyramid level than the preview: zoom in.")
        if shown.role == "edges" or not shown.outputs.plan.job().exact:
            caveats.append("Near its rim, the preview is approximate.")
        return caveats

    def redraw(self) -> None:
        """Put the last result in the layer, as far as the wipe lets it show.

        The divider is the layer's own edge. Removing a layer whose bounding box is on crashes
        napari 0.9 under Mesa, so that cannot mark it.
        """
        if (shown := self.shown) is None:
            return
        source, region, across = shown.source, list(shown.view.region), shown.view.axes[-1]
        data = shown.outputs.arrays[shown.role][0]
        hidden = min(
            round(self._widget.wipe.value / 100 * data.shape[across]), data.shape[across] - 1
        )
        region[across] = slice(region[across].start + hidden, region[across].stop)
        data = data[(slice(None),) * across + (slice(hidden, None),)]
        data = data.view(np.uint8) if data.dtype == bool else data
        style = roles_of(self._widget.spec)[shown.role]
        place = layers.placement(source, shown.level, tuple(region))
        looks = layers.appearance(source, style, shown.outputs.limits.get(shown.role, 1.0))
        looks |= {"blending": "translucent_no_depth"}  # it must cover the source, not add to it
        plan = shown.outputs.plan
        record = {
            "filter": plan.name,
            "role": "preview",
            "params": plan.params,
            "version": __version__,
        }
        if self.layer is not None and self.layer.rgb != looks["rgb"]:
            self._remove_layer()
        self._uncover(source if hidden else None)
        if self.layer is None:
            name = f"{source.name} (preview)"
            self.layer = layers.add_quietly(
                self._viewer, layers.make_layer([data], name, "", record, place, looks)
            )
        else:
            self._update_layer(data, record, place | {k: v for k, v in looks.items() if k != "rgb"})

    def _update_layer(self, data: Any, record: dict[str, Any], options: dict[str, Any]) -> None:
        """Each assignment redraws, so only what differs is set."""
        for name, value in options.items():
            current = getattr(self.layer, name)
            if name == "colormap":
                same = current.name == getattr(value, "name", value)
            else:
                same = np.array_equal(getattr(current, "affine_matrix", current), value)
            if not same:
                setattr(self.layer, name, value)
        self.layer.metadata[layers.KEY] = record
        self.layer.data = data
