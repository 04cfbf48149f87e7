"""Going from one panel to a filter's."""

from typing import Any

from ...batch.recipe import Step
from ...filters import find


def open_widget(viewer: Any, step: Step, source: Any = None) -> Any:
    """Dock the widget of a step's filter, with its settings."""
    dock, widget = viewer.window.add_plugin_dock_widget(
        "napari-edgewise", find(step.filter).title, tabify=True
    )
    widget.load(step, source)
    dock.show()
    dock.raise_()
    return widget
