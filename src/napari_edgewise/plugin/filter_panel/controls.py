"""A control for each kind of parameter."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import FloatSlider, LineEdit

from ...plan.parameters import Choice, Noise, Number, Parameter
from ...plan.text import brief, parse, write
from ..dock.panel import Panel, chooser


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


class ChoiceControl(Control):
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


class StrengthControl(Control):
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
