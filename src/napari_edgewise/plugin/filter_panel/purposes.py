"""The filters by what they are for. The menu in napari.yaml has the same groups."""

from ...filters import NAMES

_PURPOSES = {
    "Keep the most detail": ("learned_denoise", "collaborative_wiener", "adaptive_lee"),
    "Diffusion MRI, spectra and other series": ("mppca",),
    "Flatten for segmenting": ("total_variation", "perona_malik", "saint_marc", "max_entropy"),
    "Remove impulses": ("rank_order",),
    "Remove speckle or blur": ("deconvolve", "kuan", "kuan_restore"),
    "Quick and classic": ("lee", "iterated_lee"),
    "Find edges": ("deriche_edges", "anisotropy_map"),
}


def by_purpose() -> dict[str, list[str]]:
    """Those that suit any purpose, such as Auto denoise, come first and have no heading."""
    groups = {title: [n for n in names if n in NAMES] for title, names in _PURPOSES.items()}
    grouped = {name for names in groups.values() for name in names}
    return {"": [name for name in NAMES if name not in grouped]} | groups
