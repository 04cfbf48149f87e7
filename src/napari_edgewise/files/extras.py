"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any


def optional(module: str, title: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(
            f'{title} needs an extra. Install it with: pip install "napari-edgewise[{extra}]"'
        ) from None
