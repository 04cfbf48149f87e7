"""The methods (private: import from the package root). One with helpers is a folder."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..plan.declare import Filter

# Each filter's module, in the order of the menu. The last word is the function's name.
_MODULES = (
    "auto.denoise",
    "learned.learned_denoise",
    "collaborative.collaborative_wiener",
    "lee_family.adaptive_lee",
    "mppca",
    "max_entropy",
    "rank_family.rank_order",
    "deconvolution.deconvolve",
    "kuan_family.kuan",
    "kuan_family.kuan_restore",
    "lee_family.lee",
    "lee_family.iterated_lee",
    "perona_malik",
    "saint_marc",
    "total_variation",
    "deriche.deriche_edges",
    "rank_family.anisotropy_map",
)
MODULES = {module.rpartition(".")[2]: module for module in _MODULES}
NAMES = tuple(MODULES)


def find(name: str) -> "type[Filter]":
    """The declaration of the filter with this function name."""
    if name not in NAMES:
        raise ValueError(f"Unknown filter {name!r}. The filters are {', '.join(NAMES)}.")
    return getattr(import_module(f".{MODULES[name]}", __name__), name).declaration
