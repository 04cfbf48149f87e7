"""The part of a filter's panel that is about a series: its axis, or an offer to use MP-PCA."""

from typing import Any, ClassVar, Protocol

import numpy as np
from magicgui.widgets import Widget
from napari.layers import Layer
from napari.viewer import Viewer

from ...batch.recipe import Step
from ...files import arrays
from ...files.picture import AXIS_NAMES
from ...filters.mppca import SHORTEST_SERIES, Mppca
from ...plan.declare import Filter, Values
from ..canvas import axes
from ..canvas.channels import channels_of
from ..canvas.meaning import meaning_of
from ..canvas.record import original_of
from ..dock.panel import chooser
from ..opening.provenance import provenance_of

# The kinds of axis, from the likeliest to be a series.
_LETTERS = "NTQCZYX"


def series_of(layer: Layer, viewer: Viewer) -> str:
    """The kind of series, such as "diffusion" or "ultrasound", from the layer's axes or file."""
    if "diffusion" in layer.axis_labels:
        return "diffusion"
    original = original_of(layer, viewer)
    provenance = None if original is None else provenance_of(original.metadata)
    return provenance.picture.series if provenance else ""


class Form(Protocol):
    """What the box needs of its panel."""

    spec: ClassVar[type[Filter]]
    viewer: Viewer

    def source(self) -> Layer | None: ...

    def required_source(self) -> Layer: ...

    def __getattr__(self, name: str) -> Any:
        """Its widgets, by name, and ``button``."""


class SeriesBox:
    def __init__(self, form: Form) -> None:
        self._form, self._takes_series = form, "series_axis" in form.spec.options
        about = "The volumes, frames, bins or channels that are analysed together."
        self.axis = chooser("series_axis", self._choices, label="series", tooltip=about)
        about = "Add one layer that holds all the channels, for MP-PCA to analyse together."
        self._stack = form.button("stack_channels", "Stack the channels", self._stack_layers, about)
        about = "The standard method for diffusion MRI. Other filters bias the tensors."
        self._offer = form.button("use_mppca", "Diffusion series: use MP-PCA", self._switch, about)
        self._stack.label = self._offer.label = ""

    @property
    def controls(self) -> list[Widget]:
        return [self.axis, self._stack] if self._takes_series else [self._offer]

    @property
    def chosen(self) -> int | None:
        return self.axis.value if self._takes_series else None

    def _choices(self, _: object) -> list[tuple[str, int]]:
        if not self._takes_series or (source := self._form.source()) is None:
            return []
        meaning, plane = (
            meaning_of(source, self._form.viewer),
            axes.plane_axes(source, self._form.viewer),
        )
        found = sorted(
            (axis for axis, length in enumerate(meaning.shape) if length > 1 and axis not in plane),
            key=lambda a: (meaning.shape[a] < SHORTEST_SERIES, _LETTERS.index(meaning.letters[a])),
        )
        return [(meaning.name(axis), axis) for axis in found]

    def update(self) -> None:
        """Refill the list of axes, after the source or the meaning of its axes has changed."""
        with self.axis.changed.blocked():
            self.axis.choices = []  # magicgui would keep the old entries' order
            self.axis.reset_choices()
            self.axis.native.setCurrentIndex(0)
        self.offer()

    def offer(self) -> None:
        """Show the button that suits the source, if any does."""
        source, viewer = self._form.source(), self._form.viewer
        if self._takes_series:
            self._stack.visible = source is not None and self._can_stack(source)
        else:
            is_diffusion = source is not None and series_of(source, viewer) == "diffusion"
            self._offer.visible = is_diffusion and self._form.spec.result is None

    def added_to(self, keywords: Values, layer: Layer) -> Values:
        """A layer's layout keywords, with its series."""
        if not self._takes_series:
            return keywords
        if self.chosen is None:
            advice = 'Press "Stack the channels" first.' * self._can_stack(layer)
            raise ValueError(
                f"MP-PCA needs a layer that holds a series of images, and {layer.name} is a single "
                f"one. {advice or 'Use Auto denoise instead.'}"
            )
        axis = self.chosen + layer.ndim - self._form.required_source().ndim
        if axis < 0:
            raise ValueError(f"{layer.name} has no such series. Filter it on its own.")
        if keywords.get("channel_axis") == axis:
            del keywords["channel_axis"]
        return keywords | {"series_axis": axis}

    def name_in_a_file(self, layer: Layer, axis: int) -> int | str:
        """For a recipe: the axis's name if it has one, or else its place from the end."""
        label = str(layer.axis_labels[axis]).lower()
        label = AXIS_NAMES["Q"] if label == "diffusion" else label
        return label if label in AXIS_NAMES.values() else axis - len(layer.data.shape)

    def load(self, step: Step) -> None:
        source, wanted = self._form.source(), step.params.get("series_axis")
        for axis in self.axis.choices if source is not None else ():
            if axis is not None and wanted in (axis, self.name_in_a_file(source, axis)):
                self.axis.value = axis

    def _can_stack(self, layer: Layer) -> bool:
        return len(channels_of(layer, self._form.viewer)) >= SHORTEST_SERIES

    def _switch(self) -> None:
        self._form.filter.value = Mppca.name

    def _stack_layers(self) -> None:
        source, viewer = self._form.required_source(), self._form.viewer
        parts = [axes.levels_of(layer)[0] for layer in channels_of(source, viewer)]
        if not all(isinstance(part, np.ndarray) for part in parts):
            parts = [arrays.as_dask(part) for part in parts]
        self._form.image.value = viewer.add_image(
            np.stack(parts),
            name=f"{source.name} and its other channels",
            scale=(1, *source.scale),
            translate=(0, *source.translate),
            units=("pixel", *source.units),
            axis_labels=("c", *source.axis_labels),
        )
