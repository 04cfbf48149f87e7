"""The Wipe tab: one layer to the left of a divider, and another to its right."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, Slider
from napari.layers import Image, Labels, Layer

from ... import __version__
from ...engine.job import read
from ..canvas import axes, layers
from ..dock.overlay import Overlay, Piece
from ..dock.panel import group, note
from .base import Choices


class WipeTab(Overlay):
    def __init__(self, panel: Choices) -> None:
        slider = Slider(name="wipe", min=1, max=100, value=50, label="divider (%)")
        super().__init__(panel.viewer, slider)
        self._panel = panel
        self._pair: list[Image] = []
        self.switch = CheckBox(name="show_wipe", text="show both, parted by a divider")
        about = "Before is on the left, and after on the right. Drag the divider on the image."
        self.page = group(
            "wipe_page",
            [self.switch, group("wiping", [slider], labels=True), note("about_wipe", about)],
        )
        self.page.native.layout().addStretch()
        for control in self.switch, panel.before, panel.after:
            control.changed.connect(self.update)

    def update(self) -> None:
        panel = self._panel
        pair, self._pair = self._pair, [panel.before.value, panel.after.value]
        if self.active and any(layer not in self._viewer.layers for layer in pair):
            self.switch.value = False  # rather than go on with whichever layer the list fell to
        self.end()
        if self.switch.value and panel.is_in_front and panel.after.value in self._viewer.layers:
            self.say(
                "Before and after are the same layer." * (panel.before.value == panel.after.value)
            )
            self.begin([panel.after.value])

    def level_of(self, source: Image) -> int:
        """The coarsest pyramid level that still has a pixel for each screen pixel."""
        on_screen = abs(source.scale[-1]) * self._viewer.scene.camera.zoom
        levels = range(len(axes.levels_of(source)))
        return max(
            n for n in levels if n == 0 or axes.level_factors(source, n)[-1] * on_screen <= 1
        )

    def say(self, text: str) -> None:
        self._panel.status.value = text

    def dismissed(self) -> None:
        self.switch.value = False

    def names(self) -> tuple[str, str]:
        before = self._panel.before.value
        return "" if before is None else before.name, self.sources[0].name

    def left_side(self) -> list[tuple[Layer, bool]]:
        before, after = self._panel.before.value, self.sources[0]
        others = [
            layer
            for layer in self._viewer.layers
            if (isinstance(layer, Image) or layer == after) and layer not in (*self.layers, before)
        ]
        return [*((layer, False) for layer in others), (before, True)]

    def compute(self, views: list[axes.View]) -> None:
        (source,), (view,) = self.sources, views
        if self._viewer.dims.ndisplay == 3:
            raise ValueError("Switch the viewer to 2-D for the wipe.")
        level = self.level_of(source)
        data = axes.levels_of(source)[level]
        deliver = partial(self._deliver, source, level, view)
        self.runner.start(lambda _: read(data, view.region), deliver)

    def _deliver(self, source: Image, level: int, view: axes.View, data: np.ndarray) -> None:
        style = "filtered"
        if isinstance(source, Labels):
            style, data = "colours", source.colormap.map(data)[..., :3].astype(np.float32)
        record = {"filter": "compare", "role": "preview", "params": {}, "version": __version__}
        self.show(
            [
                Piece(
                    source,
                    level,
                    view,
                    data,
                    layers.name_of(None, "wipe", source, self._viewer),
                    style,
                    record,
                )
            ]
        )
        if view.cut:
            self.say("Only the centre is compared: zoom in.")
