"""A control for each kind of parameter."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider, LineEdit

from ...filters.psf import Psf, defocus_psf, gaussian_psf
from ...plan.parameters import Choice, Noise, Number, Parameter
from ...plan.text import brief, parse, write
from ..canvas import axes
from ..dock.panel import Panel, chooser, group


def _automatic(value: Any) -> str:
    return "auto" if value is None else f"auto: {brief(value)}"


class Control:
    """A line of text, since values run from 1e-9 to 1e9 and may be lists or left automatic."""

    def __init__(self, name: str, parameter: Parameter, default: Any, panel: Panel) -> None:
        self.name, self.parameter, self.default, self.panel = name, parameter, default, panel
        self.widget = self._make()
        example = " For example: gain=2, read_noise=3" if isinstance(parameter, Noise) else ""
        self.widget.tooltip = parameter.help + example
        if isinstance(parameter, Number) and (unit := parameter.unit):
            self.widget.label += f"\n({unit})" if len(unit) > 6 else f" ({unit})"
        self.set(default)
        self.show_resolved(None)

    def _make(self) -> Any:
        return LineEdit(name=self.name)

    def get(self) -> Any:
        value = parse(self.name, self.parameter, self.widget.value)
        return self.default if value is None else value

    def set(self, value: Any) -> None:
        self.widget.value = write(value)

    def on_change(self, callback: Callable[[], None]) -> None:
        self.widget.changed.connect(callback)

    def show_resolved(self, value: Any) -> None:
        shown = _automatic(value) if self.default is None else write(self.default)
        self.widget.native.setPlaceholderText(shown)

    def warning(self, source: Any) -> str:
        """What the user should know about this value for this layer."""
        return ""


class _Choice(Control):
    def _make(self) -> Any:
        assert isinstance(self.parameter, Choice)
        automatic = ["auto"] if self.default is None else []
        return chooser(self.name, [*automatic, *self.parameter.options])

    def get(self) -> Any:
        return parse(self.name, self.parameter, self.widget.value)

    def set(self, value: Any) -> None:
        text = write(value) or "auto"
        if text not in self.widget.choices:  # one choice for each channel
            self.widget.choices = [*self.widget.choices, text]
        self.widget.value = text

    def show_resolved(self, value: Any) -> None:
        if self.default is None:
            self.widget.native.setItemText(0, _automatic(value))


class _Strength(Control):
    def _make(self) -> Any:
        return FloatSlider(name=self.name, min=0, max=3, step=0.05)

    def get(self) -> Any:
        return round(self.widget.value, 6)

    def set(self, value: Any) -> None:
        if isinstance(value, list):
            raise ValueError("The widget has one strength for all channels.")
        self.widget.max = max(self.widget.max, value)
        self.widget.value = value

    def show_resolved(self, value: Any) -> None:
        pass


class _Psf(Control):
    def _make(self) -> Any:
        self._loaded: Any = None
        self._kind = chooser("psf", ["none", "gaussian", "defocus", "layer"], label="blur")
        self._size = LineEdit(name="psf_size", value="2", label="size (px)")
        self._size.tooltip = "Standard deviation of the Gaussian, or radius of the defocus disk."
        self._layer = chooser("psf_layer", lambda _: self.panel.layers_of(), label="PSF layer")
        self._kind.changed.connect(self._show_fields)
        return group("blur", [self._kind, self._size, self._layer], labels=True)

    def _show_fields(self) -> None:
        self._size.visible = self._kind.value in ("gaussian", "defocus")
        self._layer.visible = self._kind.value == "layer"

    def get(self) -> Any:
        kind = self._kind.value
        if kind in ("none", "loaded"):
            return self._loaded if kind == "loaded" else None
        if kind == "layer":
            if self._layer.value is None:
                raise ValueError("Choose the layer that holds the PSF.")
            return axes.levels_of(self._layer.value)[0]
        size = Number("", 0, 100).check(
            "The blur's size", parse("size", self.parameter, self._size.value)
        )
        if kind == "defocus":
            return defocus_psf(size)
        layout = self.panel.layout_keywords()
        sizes = np.array(layout.get("spacing", [1.0] * len(layout["axes"])))
        return gaussian_psf((size * sizes.min() / sizes).tolist())

    def set(self, value: Any) -> None:
        if value is not None:
            self._loaded, self._kind.choices = (
                value,
                ["none", "gaussian", "defocus", "layer", "loaded"],
            )
        self._kind.value = "none" if value is None else "loaded"
        self._show_fields()

    def show_resolved(self, value: Any) -> None:
        pass

    def warning(self, source: Any) -> str:
        psf = self._layer.value
        if self._kind.value != "layer" or psf is None:
            return ""
        count = min(psf.ndim, source.ndim)
        sizes = [
            [
                (abs(s) * unit).to_base_units()
                for s, unit in zip(each.scale, each.units, strict=True)
            ][-count:]
            for each in (psf, source)
        ]
        if all(
            a.units == b.units and np.isclose(a.m, b.m, 0.01, 0)
            for a, b in zip(*sizes, strict=True)
        ):
            return ""
        return (
            f"The PSF layer's scale ({brief(list(psf.scale))}) differs from the image's "
            f"({brief(list(source.scale))}). It is used pixel for pixel, without resampling."
        )


def make_control(name: str, parameter: Parameter, default: Any, panel: Panel) -> Control:
    kinds = {Choice: _Choice, Psf: _Psf}
    kind = _Strength if name == "strength" else kinds.get(type(parameter), Control)
    return kind(name, parameter, default, panel)
