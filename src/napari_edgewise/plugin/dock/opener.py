"""Going from one panel to a filter's."""

from typing import Any

from ...batch.recipe import Step
from ...filters import find
from . import tabs


def bring_up(viewer: Any, name: str) -> Any:
    """The widget of a filter, docked and in front."""
    spec = find(name)
    # napari names a dock opened from its menu otherwise, and would open a second one.
    for widget in viewer.window.dock_widgets.values():
        if getattr(widget, "spec", None) is spec:
            break
    else:
        widget = viewer.window.add_plugin_dock_widget("napari-edgewise", spec.title)[1]
    tabs.raise_panel(widget.native)
    return widget


def open_widget(viewer: Any, step: Step, source: Any = None) -> Any:
    """Dock the widget of a step's filter, with its settings."""
    widget = bring_up(viewer, step.filter)
    widget.load(step, source)
    return widget
