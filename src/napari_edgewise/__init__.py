"""Edge-preserving denoising for microscopy and medical images.

Everything public is importable from here, and is loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .filters import MODULES as _FILTERS

if TYPE_CHECKING:
    from .filters.auto.denoise import denoise
    from .filters.collaborative.collaborative_wiener import collaborative_wiener
    from .filters.deconvolution.deconvolve import deconvolve
    from .filters.deriche.deriche_edges import deriche_edges
    from .filters.kuan_family.kuan import kuan
    from .filters.kuan_family.kuan_restore import kuan_restore
    from .filters.learned.learned_denoise import learned_denoise
    from .filters.lee_family.adaptive_lee import adaptive_lee
    from .filters.lee_family.iterated_lee import iterated_lee
    from .filters.lee_family.lee import lee
    from .filters.max_entropy import max_entropy
    from .filters.mppca import mppca
    from .filters.perona_malik import perona_malik
    from .filters.psf import defocus_psf, gaussian_psf, microscope_psf
    from .filters.rank_family.anisotropy_map import anisotropy_map
    from .filters.rank_family.rank_order import rank_order
    from .filters.saint_marc import saint_marc
    from .filters.total_variation import total_variation
    from .metrics import compare
    from .noise.model import NoiseModel
    from .plan.estimate import estimate_noise
    from .plan.result import Result

__version__ = "0.3.0"

__all__ = [
    "NoiseModel",
    "Result",
    "adaptive_lee",
    "anisotropy_map",
    "collaborative_wiener",
    "compare",
    "deconvolve",
    "defocus_psf",
    "denoise",
    "deriche_edges",
    "estimate_noise",
    "gaussian_psf",
    "iterated_lee",
    "kuan",
    "kuan_restore",
    "learned_denoise",
    "lee",
    "max_entropy",
    "microscope_psf",
    "mppca",
    "perona_malik",
    "rank_order",
    "saint_marc",
    "total_variation",
]

_HOMES = {
    "NoiseModel": "noise.model",
    "Result": "plan.result",
    "compare": "metrics",
    "defocus_psf": "filters.psf",
    "estimate_noise": "plan.estimate",
    "gaussian_psf": "filters.psf",
    "microscope_psf": "filters.psf",
} | {name: f"filters.{module}" for name, module in _FILTERS.items()}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_HOMES[name]}", __name__)
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
