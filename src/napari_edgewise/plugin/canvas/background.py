"""Keeps the computing of lazy results off the GUI thread.

napari reads the slice on screen in the GUI thread, unless its setting "Render Images
Asynchronously" is on. Reading a lazy result runs the filter, so the setting is on for as long as
there is one.
"""

from collections.abc import Hashable

from napari.layers import Layer
from napari.settings import get_settings
from napari.utils.events import Event
from napari.viewer import Viewer

_lazy_results: set[Hashable] = set()


def _switch(on: bool) -> None:
    settings = get_settings()
    # napari leaves what came from the environment out of the user's saved preferences.
    transient = settings.env_settings.setdefault("experimental", {})
    transient["async_"] = on
    settings.experimental.async_ = on
    if not on:
        del transient["async_"]


def slice_in_background() -> bool:
    """Turn on asynchronous slicing before adding a lazy layer. If true, `hold` that layer."""
    if not get_settings().experimental.async_:
        _lazy_results.clear()
        _switch(True)
        return True
    return bool(_lazy_results)


def hold(layer: Layer, viewer: Viewer) -> None:
    _lazy_results.add(layer.unique_id)
    viewer.layers.events.removed.connect(_release)


def _release(event: Event) -> None:
    if event.value.unique_id in _lazy_results:
        _lazy_results.remove(event.value.unique_id)
        if not _lazy_results:
            _switch(False)
