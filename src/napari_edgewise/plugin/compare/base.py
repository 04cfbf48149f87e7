"""The choices that Compare's tabs share."""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, Select
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import Qt

from ...engine.job import read
from ...engine.layout import Region, extent
from ..canvas import axes
from ..canvas.meaning import Meaning, meaning_of
from ..canvas.record import record_of, source_of
from ..dock.axes_box import AxesBox
from ..dock.panel import Panel, chooser, group
from ..dock.tasks import Task
from .grid import SideBySide

FRAME_MEAN = "mean of the first layer's frames"
# A press that moves further than this, in screen pixels, pans the view and is no click.
_CLICK_PIXELS = 4


def is_click(event: Event) -> Generator[None, None, bool]:
    """Follow a press of the mouse to its release, from within one of napari's drag callbacks."""
    start, has_moved = np.array(event.pos), False
    yield
    while event.type == "mouse_move":
        has_moved |= bool(np.abs(event.pos - start).max() > _CLICK_PIXELS)
        yield
    return not has_moved


def frame_axis(meaning: Meaning, user: str) -> int:
    """The axis of a movie's frames: time, or else the only unlabelled axis, if it is long enough.

    Depth and channels are refused. ``user`` names the feature that asks, for the error message.
    """
    if "T" in meaning.letters:
        return meaning.letters.index("T")
    if meaning.only_possible_depth is None:
        raise ValueError(f"{user} needs an axis of time. Say above which axis that is.")
    return meaning.only_possible_depth


class Choices(Panel):
    """Some tabs work on a ``pair`` of layers, and the others on ``several``."""

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)

        def references(_: object) -> list[tuple[str, Layer | str | None]]:
            return [("none", None), (FRAME_MEAN, FRAME_MEAN), *self.layers_of()]

        listed = Select(name="layers", choices=lambda _: self.layers_of())
        listed.tooltip = "Ctrl-click to choose several."
        listed.native.setFixedHeight(78)
        listed.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        listed.native.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        in_grid = CheckBox(name="side_by_side", text="side by side, with linked contrast")
        reference = chooser("reference", references, tooltip="The clean image to score against.")
        sides = [chooser(n, lambda _: self.layers_of(Image, Labels)) for n in ("before", "after")]
        self.axes_box = AxesBox(self.viewer)
        self.grid = SideBySide(self.viewer, partial(setattr, in_grid, "value", False))
        self.extend(
            [
                group("pair", sides, labels=True),
                group("several", [listed, in_grid]),
                group("scoring_against", [reference], labels=True),
                self.axes_box.widget,
            ]
        )

    def choose_the_obvious(self) -> None:
        """Preselect the visible images, and the selected or newest result with its source."""
        images = [
            layer
            for layer in self.layers.choices
            if record_of(layer).get("role", "filtered") == "filtered"
        ]
        self.layers.value = [layer for layer in images if layer.visible]
        results = [layer for layer in images if source_of(layer, self.viewer) is not None]
        selected = [layer for layer in results if layer in self.viewer.layers.selection]
        if results:
            self.after.value = (selected or results)[-1]
            self.before.value = source_of(self.after.value, self.viewer)
            if self.after.value.blending == "additive":  # other channels have another contrast
                self.layers.value = [self.before.value, self.after.value]
        elif len(images) > 1:
            self.before.value, self.after.value = images[-2:]

    def ticked(self) -> list[Image]:
        """The layers chosen in the list, without any just deleted that the list still shows."""
        return [layer for _, layer in self.layers_of() if layer in self.layers.value]

    def chosen(self) -> list[Image]:
        if not (ticked := self.ticked()):
            raise ValueError("Choose the image layers to compare.")
        return ticked

    def run(self, prepare: Callable[..., Task], *arguments: object) -> None:
        """Work on the chosen layers."""
        self.launch(partial(prepare, *arguments), self.layers.value)

    def image_pair(self, may_be_one: bool = False) -> tuple[Image, Image]:
        """Before and after, checked to be comparable pixel by pixel."""
        before, after = self.before.value, self.after.value
        are_images = isinstance(before, Image) and isinstance(after, Image)
        if not are_images or (before == after and not may_be_one):
            raise ValueError("Choose two images, as before and after.")
        shapes = [axes.levels_of(layer)[0].shape for layer in (before, after)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"Before and after differ in shape: {shapes[0]} and {shapes[1]}.")
        return before, after

    def reference_reader(self, like: Image) -> Callable[[Region], np.ndarray] | None:
        """Reads the reference for a region of a layer. A single image stands for every frame."""
        choice, shape = self.reference.value, axes.levels_of(like)[0].shape
        if choice is None:
            return None
        averaged = isinstance(choice, str)
        source = self.chosen()[0] if averaged else choice
        data = axes.levels_of(source)[0]
        frames = (
            frame_axis(meaning_of(source, self.viewer), "The mean of frames") if averaged else 0
        )
        if data.shape[-len(shape) :] != shape[-data.ndim :] or data.ndim - averaged > len(shape):
            raise ValueError(f"The reference's shape {data.shape} does not fit a layer's {shape}.")

        def read_reference(region: Region) -> np.ndarray:
            own = [*[slice(None)] * (data.ndim - len(region)), *region[-data.ndim :]]
            if averaged:
                own[frames] = slice(None)
            part = read(data, tuple(own))
            if averaged:
                part = part.mean(axis=frames, keepdims=data.ndim <= len(shape), dtype=np.float64)
            return np.broadcast_to(part, extent(region), subok=True)

        return read_reference
