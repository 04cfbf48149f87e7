"""Going from one panel to a filter's."""

from collections.abc import Callable

from magicgui.widgets import Container
from napari.layers import Image
from napari.viewer import Viewer

from ...batch.recipe import Step
from ...filters import find
from . import tabs


def _docked(viewer: Viewer, title: str, is_it: Callable[[Container], bool]) -> Container:
    # napari names a dock opened from its menu otherwise, and would open a second one.
    widget = next(filter(is_it, viewer.window.dock_widgets.values()), None)
    if widget is None:
        widget = viewer.window.add_plugin_dock_widget("napari-edgewise", title)[1]
    tabs.raise_panel(widget.native)
    return widget


def bring_up(viewer: Viewer, name: str) -> Container:
    """The widget of a filter, docked and in front."""
    spec = find(name)
    return _docked(viewer, spec.title, lambda widget: getattr(widget, "spec", None) is spec)


def bring_up_compare(viewer: Viewer) -> Container:
    return _docked(viewer, "Compare", lambda widget: hasattr(widget, "compare_objects"))


def open_widget(viewer: Viewer, step: Step, source: Image | None = None) -> Container:
    """Dock the widget of a step's filter, with its settings."""
    widget = bring_up(viewer, step.filter)
    widget.load(step, source)
    return widget
