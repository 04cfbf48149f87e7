"""Output layers: where they lie, how they look, and what they record."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.types import ArrayLike
from napari.utils import Colormap, DirectLabelColormap
from napari.utils.transforms import CompositeAffine
from napari.viewer import Viewer

from ...engine.layout import Region
from ...plan.declare import Values
from .axes import level_factors
from .record import KEY as KEY
from .record import record_of as record_of

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="edgewise residual")
_MAP_COLOURS = {
    "fraction": "viridis",
    "angle": "twilight",
    "amount": "viridis",
    "signed": _DIVERGING,
}
# Bright, and told apart by people with the common kinds of colour blindness.
_CLASS_COLOURS = {None: "transparent", 0: "transparent", 1: "#ffd400", 2: "#00b4ff", 3: "#ff4fa0"}
# Keyword arguments for one of napari's layers.
Options = dict[str, Any]
# A name of up to this many letters fits in napari's list of layers.
_SHORT_NAME = 20
_SAMPLE, _OUTLIERS = 1 << 18, 0.005


def placement(source: Image, level: int = 0, region: Region | None = None) -> Options:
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


def _shared_words(names: list[list[str]]) -> int:
    """How many words all the names start with."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))))


def _distinctive(source: Layer, viewer: Viewer) -> str:
    """A long name, without the start and end that it shares with the other images' names."""
    names = [each.name for each in viewer.layers if isinstance(each, Image) and not record_of(each)]
    if len(source.name) <= _SHORT_NAME or source.name not in names or len(names) < 2:
        return source.name
    words = [re.findall(r"[^\W_]+[\W_]*", name) for name in names]
    start = _shared_words(words)
    end = _shared_words([each[start:][::-1] for each in words])
    own = words[names.index(source.name)]
    return "".join(own[start : len(own) - end]).strip(" _-,.") or source.name


def name_of(role: str | None, title: str, source: Layer, viewer: Viewer) -> str:
    """napari's list drops the middle of a long name, so the role and the source go at the ends."""
    start = f"{role.replace('_', ' ')}, " if role else ""
    return f"{start}{title} ({_distinctive(source, viewer)})"


def edge_looks(source: Layer) -> Options:
    """Magenta, which no map's colour scale has, unless the image itself is red or magenta."""
    red, green, _, _ = source.colormap.map(np.ones(1))[0]
    colours = _CLASS_COLOURS | {1: "cyan" if red > 0.5 > green else "magenta"}
    return {"colormap": DirectLabelColormap(color_dict=colours), "opacity": 1}


def appearance(source: Image, style: str, limits: tuple[float, float] | None = None) -> Options:
    """Image options. ``limits`` are the ends of the colour scale, if it is not the source's."""
    if style == "filtered":
        shared = {"rgb": source.rgb, "gamma": source.gamma, "blending": source.blending}
        limits = limits or source.contrast_limits
        shared |= {"contrast_limits": list(limits), "colormap": source.colormap}
        return shared | {"interpolation2d": source.interpolation2d}
    limits = limits or (0, 1)
    if style == "colours":
        return {"rgb": True, "contrast_limits": limits}
    looks = {"rgb": False, "colormap": _MAP_COLOURS.get(style, "gray"), "contrast_limits": limits}
    return looks | {"blending": "translucent_no_depth"}


def fitting_limits(values: np.ndarray, style: str) -> tuple[float, float]:
    """Contrast limits that span a map's values, ignoring a few outliers."""
    if style in ("colours", "regions"):
        return (0, 255) if style == "colours" else (0, 1)
    sample = values.flat[:: values.size // _SAMPLE | 1].astype(np.float64)
    sample = sample[np.isfinite(sample)]
    if style == "angle" or not sample.any():
        return {"angle": (0, 180), "signed": (-1, 1)}.get(style, (0, 1))
    low, high = np.quantile(np.abs(sample), [_OUTLIERS, 1 - _OUTLIERS]).tolist()
    high = high or float(np.abs(sample).max())
    if style == "signed":
        return -high, high
    return low if high / 2 < low < 0.99 * high else 0, high


def deblurred_limits(values: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The source's limits, raised to the result's peaks, which deconvolution makes brighter."""
    peaks = np.fmax.reduce(values, axis=-1)
    peaks = peaks[np.isfinite(peaks)]
    return low, max(high, float(np.quantile(peaks, 1 - _OUTLIERS))) if peaks.size else high


def make_layer(
    levels: Sequence[ArrayLike],
    name: str,
    style: str,
    record: Values,
    place: Options,
    looks: Options,
) -> Layer:
    multiscale = len(levels) > 1
    options = {"name": name, "metadata": {KEY: record}, "multiscale": multiscale} | place
    if style == "labels":
        levels = [level.astype(np.uint8, copy=False) for level in levels]
        looks = looks or {"colormap": DirectLabelColormap(color_dict=_CLASS_COLOURS)}
    if style in ("labels", "regions"):
        return Labels(list(levels) if multiscale else levels[0], **options, **looks)
    return Image(list(levels) if multiscale else levels[0], **options, **looks)


def update(layer: Layer, data: ArrayLike, record: Values, options: Options) -> None:
    """Give a layer new data and options. Each assignment redraws, so equal options are skipped."""
    for name, value in options.items():
        current = getattr(layer, name)
        if name == "colormap":
            same = current.name == getattr(value, "name", value)
        else:
            same = np.array_equal(getattr(current, "affine_matrix", current), value)
        if not same:
            setattr(layer, name, value)
    layer.metadata[KEY] = record
    layer.data = data


def add_quietly(viewer: Viewer, layer: Layer, index: int | None = None) -> Layer:
    """Add a layer without taking the selection from the user's."""
    selected = list(viewer.layers.selection)
    index = len(viewer.layers) if index is None else index
    viewer.layers.insert(index, layer)
    viewer.layers.selection.clear()
    viewer.layers.selection.update(selected)
    return viewer.layers[index]


def discard(viewer: Viewer, layer: Layer) -> None:
    if layer is not None and layer in viewer.layers:
        viewer.layers.remove(layer)
