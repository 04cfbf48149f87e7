"""Going from one panel to a filter's."""

from magicgui.widgets import Container
from napari.layers import Image
from napari.viewer import Viewer

from ...batch.recipe import Step
from ...filters import find
from . import tabs


def bring_up(viewer: Viewer, name: str) -> Container:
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


def open_widget(viewer: Viewer, step: Step, source: Image | None = None) -> Container:
    """Dock the widget of a step's filter, with its settings."""
    widget = bring_up(viewer, step.filter)
    widget.load(step, source)
    return widget
