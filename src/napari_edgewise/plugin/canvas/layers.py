"""Output layers: where they lie, how they look, and what they record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils import Colormap
from napari.utils.transforms import CompositeAffine

from ...engine.layout import Region
from .axes import level_factors
from .record import KEY as KEY
from .record import record_of as record_of

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="edgewise residual")
_MAP_COLOURS = {"share": "viridis", "angle": "twilight", "amount": "magma", "signed": _DIVERGING}


def placement(source: Any, level: int = 0, region: Region | None = None) -> dict[str, Any]:
    """The options that put a level of the source, or a region of it, exactly on the source."""
    factors = level_factors(source, level)
    start = np.array([part.start for part in region[: source.ndim]] if region else 0)
    own = {
        name: np.array(getattr(source, name)) for name in ("scale", "translate", "rotate", "shear")
    }
    if level or region:
        own["translate"] = CompositeAffine(**own)((start + 0.5) * factors - 0.5)
        own["scale"] = own["scale"] * factors
    return own | {
        "affine": np.array(source.affine.affine_matrix),
        "units": tuple(source.units),
        "axis_labels": tuple(source.axis_labels),
    }


def appearance(source: Any, style: str, limit: float = 1.0) -> dict[str, Any]:
    """Image options. ``limit`` is the top of a scale that has no natural one."""
    if style == "filtered":
        shared = {"rgb": source.rgb, "gamma": source.gamma, "blending": source.blending}
        shared |= {"contrast_limits": list(source.contrast_limits), "colormap": source.colormap}
        return shared | {"interpolation2d": source.interpolation2d}
    limit = limit if 0 < limit < np.inf else 1.0
    limits = {"share": (0, 1), "angle": (0, 180), "signed": (-limit, limit)}.get(style, (0, limit))
    return {"rgb": False, "colormap": _MAP_COLOURS.get(style, "gray"), "contrast_limits": limits}


def make_layer(
    levels: Sequence[Any], name: str, style: str, record: dict[str, Any], place: Any, looks: Any
) -> Any:
    multiscale = len(levels) > 1
    options = {"name": name, "metadata": {KEY: record}, "multiscale": multiscale} | place
    if style == "labels":
        levels = [level.astype(np.uint8, copy=False) for level in levels]
        return Labels(levels if multiscale else levels[0], **options)
    return Image(list(levels) if multiscale else levels[0], **options, **looks)


def add_quietly(viewer: Any, layer: Any) -> Any:
    """Add a layer without taking the selection from the user's."""
    selected = list(viewer.layers.selection)
    viewer.add_layer(layer)
    viewer.layers.selection.clear()
    viewer.layers.selection.update(selected)
    return viewer.layers[-1]


def discard(viewer: Any, layer: Any) -> None:
    if layer is not None and layer in viewer.layers:
        viewer.layers.remove(layer)
