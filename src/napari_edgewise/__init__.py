"""Edge-preserving denoising for microscopy and medical images.

Everything public is importable from here, and is loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .filters.adaptive_lee import adaptive_lee
    from .filters.anisotropy_map import anisotropy_map
    from .filters.collaborative_wiener import collaborative_wiener
    from .filters.denoise import denoise
    from .filters.deriche_edges import deriche_edges
    from .filters.iterated_lee import iterated_lee
    from .filters.kuan import kuan
    from .filters.kuan_restore import kuan_restore
    from .filters.lee import lee
    from .filters.max_entropy import max_entropy
    from .filters.perona_malik import perona_malik
    from .filters.psf import defocus_psf, gaussian_psf
    from .filters.rank_order import rank_order
    from .filters.saint_marc import saint_marc
    from .filters.total_variation import total_variation
    from .metrics import compare
    from .noise.estimate import estimate_noise
    from .noise.model import NoiseModel
    from .plan.result import Result

__version__ = "0.1.0"

__all__ = [
    "NoiseModel",
    "Result",
    "adaptive_lee",
    "anisotropy_map",
    "collaborative_wiener",
    "compare",
    "defocus_psf",
    "denoise",
    "deriche_edges",
    "estimate_noise",
    "gaussian_psf",
    "iterated_lee",
    "kuan",
    "kuan_restore",
    "lee",
    "max_entropy",
    "perona_malik",
    "rank_order",
    "saint_marc",
    "total_variation",
]

# Any other name is a filter, in the module of that name.
_HOMES = {
    "NoiseModel": "noise.model",
    "Result": "plan.result",
    "compare": "metrics",
    "defocus_psf": "filters.psf",
    "estimate_noise": "noise.estimate",
    "gaussian_psf": "filters.psf",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_HOMES.get(name, f'filters.{name}')}", __name__)
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
