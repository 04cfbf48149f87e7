"""A control for each kind of parameter."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit
from napari.layers import Image
from qtpy.QtCore import Qt

from ...batch.wording import in_words, is_table
from ...plan.parameters import Choice, Noise, Number, Parameter
from ...plan.text import parse, write
from ..dock.keywords import without_keywords
from ..dock.panel import Panel, chooser


class Control:
    """The base control is a text box, as values span 1e-9 to 1e9 and may be lists or automatic."""

    def __init__(self, name: str, parameter: Parameter, default: object, panel: Panel) -> None:
        self.name, self.parameter, self.default, self.panel = name, parameter, default, panel
        self._table: tuple[str, object] | None = None
        self.widget = self._make()
        example = " For example: gain=2, read noise=3" if isinstance(parameter, Noise) else ""
        self.widget.tooltip = without_keywords(parameter.help) + example
        if isinstance(parameter, Number) and (unit := parameter.unit):
            self.widget.label += f"\n({unit})" if len(unit) > 6 else f" ({unit})"
        self.set(default)
        self.show_resolved(None)

    def _make(self) -> Any:
        """The magicgui widget, whose type differs from one subclass to the next."""
        return LineEdit(name=self.name)

    def get(self) -> object:
        if self._table is not None and self.widget.value == self._table[0]:
            return self._table[1]
        text = self.widget.value.replace("read noise", "read_noise")
        value = parse(self.name, self.parameter, text)
        return self.default if value is None else value

    def get_for(self, source: Image) -> object:
        """The value for one of the layers that are filtered together."""
        return self.get()

    def set(self, value: object) -> None:
        """A loaded table of measurements is shown as a summary, and used until that is edited."""
        self._table = (
            (f"saved: {in_words(self.parameter, value)}", value) if is_table(value) else None
        )
        self.widget.value = write(value) if self._table is None else self._table[0]
        self.widget.native.setCursorPosition(0)

    def _automatic(self, value: object) -> str:
        return "auto" if value is None else f"auto: {in_words(self.parameter, value)}"

    def on_change(self, callback: Callable[[], None]) -> None:
        self.widget.changed.connect(callback)

    def show_resolved(self, value: object) -> None:
        shown = self._automatic(value) if self.default is None else write(self.default)
        self.widget.native.setPlaceholderText(shown)

    def warning(self, source: Image) -> str:
        """What the user should know about this value for this layer."""
        return ""


class ChoiceControl(Control):
    """A drop-down for a choice, or for a switch that can be automatic. Its values are text."""

    def _make(self) -> ComboBox:
        options = self.parameter.options if isinstance(self.parameter, Choice) else (True, False)
        self._labels = {"auto": "auto"} if self.default is None else {}
        self._labels |= {write(option): in_words(self.parameter, option) for option in options}
        # napari resets the choices whenever a layer comes or goes, so they must read as shown.
        return chooser(self.name, lambda _: [(label, text) for text, label in self._labels.items()])

    def get(self) -> object:
        return parse(self.name, self.parameter, self.widget.value)

    def set(self, value: object) -> None:
        text = write(value) or "auto"
        if text not in self._labels:  # one choice for each channel
            label = in_words(self.parameter, value)
            self._labels[text] = label + " in each channel" * (label in self._labels.values())
            self.widget.reset_choices()
        self.widget.value = text

    def show_resolved(self, value: object) -> None:
        if self.default is None:
            self._labels["auto"] = self._automatic(value)
            self.widget.native.setItemText(0, self._labels["auto"])


class CheckControl(Control):
    """A check box. It is half ticked when loaded settings have one value for each channel."""

    def _make(self) -> CheckBox:
        return CheckBox(name=self.name)

    def get(self) -> object:
        is_mixed = self.widget.native.checkState() == Qt.CheckState.PartiallyChecked
        return self._loaded if is_mixed else self.widget.value

    def set(self, value: object) -> None:
        self._loaded, box = value, self.widget.native
        box.setTristate(isinstance(value, list))
        state = Qt.CheckState.Checked if value else Qt.CheckState.Unchecked
        box.setCheckState(Qt.CheckState.PartiallyChecked if box.isTristate() else state)

    def show_resolved(self, value: object) -> None:
        pass


# The settings that get a slider, and where each slider ends.
SLIDERS = {"strength": 3, "keep_noise": 1}


class SliderControl(Control):
    def _make(self) -> FloatSlider:
        return FloatSlider(name=self.name, min=0, max=SLIDERS[self.name], step=0.05)

    def get(self) -> object:
        return round(self.widget.value, 6)

    def set(self, value: object) -> None:
        if not isinstance(value, int | float):
            raise ValueError(f"The widget has one {self.widget.label} for all channels.")
        self.widget.max = max(self.widget.max, value)
        self.widget.value = value

    def show_resolved(self, value: object) -> None:
        pass
