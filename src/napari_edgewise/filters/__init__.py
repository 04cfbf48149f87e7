"""One module for each method (private: import from the package root)."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..plan.declare import Filter

# In the order of the menu.
NAMES = (
    "denoise",
    "collaborative_wiener",
    "adaptive_lee",
    "max_entropy",
    "rank_order",
    "kuan",
    "kuan_restore",
    "lee",
    "iterated_lee",
    "perona_malik",
    "saint_marc",
    "total_variation",
    "deriche_edges",
    "anisotropy_map",
)


def find(name: str) -> "Filter":
    """The declaration of the filter with this function name."""
    if name not in NAMES:
        raise ValueError(f"Unknown filter {name!r}. The filters are {', '.join(NAMES)}.")
    return getattr(import_module(f".{name}", __name__), name).declaration
