"""Libraries that only some formats need."""

from importlib import import_module
from types import ModuleType


def optional(module: str, title: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(
            f'{title} needs an extra. Install it with: pip install "napari-edgewise[{extra}]"'
        ) from None
