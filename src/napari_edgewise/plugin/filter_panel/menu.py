"""The manifest's entry points for the filters: one widget class for each, made on first use."""

from ...filters import NAMES, find
from .widget import FilterWidget


def __getattr__(name: str) -> type[FilterWidget]:
    if name not in NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    title = name.title().replace("_", "")
    globals()[name] = type(f"{title}Widget", (FilterWidget,), {"spec": find(name)})
    return globals()[name]
