"""What a layer's axes mean, and which part of it is on screen."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.layout import Region
from ...plan.declare import Values

_LETTERS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "slice", "slices", "plane"),
    "Y": ("y",),
    "X": ("x",),
}
# Planes further apart than this many pixels have little to tell each other.
_COARSEST_VOLUME = 5.0


def levels_of(layer: Any) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


def letters(layer: Any, viewer: Any) -> str:
    """T, C, Z, Y or X for each axis, from its label or unit, and Q where that says nothing."""
    found = ""
    shared = viewer.dims.axis_labels[-layer.ndim :]
    for own, other, unit in zip(layer.axis_labels, shared, layer.units, strict=False):
        names = [str(label).lower().split(" (")[0].strip() for label in (own, other)]
        matches = [a for name in names for a, words in _LETTERS.items() if name in words]
        found += matches[0] if matches else "T" if unit.dimensionality == {"[time]": 1} else "Q"
    return found.ljust(layer.ndim, "Q")


def _order(layer: Any, viewer: Any) -> list[int]:
    """The layer's axes as the viewer orders them, the displayed ones last."""
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing]


def plane_axes(layer: Any, viewer: Any) -> list[int]:
    return sorted(_order(layer, viewer)[-2:])


def depth_axes(layer: Any, viewer: Any) -> list[int]:
    """The axes that could make a volume of the plane, the likeliest first."""
    meaning, plane = letters(layer, viewer), plane_axes(layer, viewer)
    others = [a for a in reversed(range(layer.ndim)) if a not in plane and layer.data.shape[a] > 1]
    return sorted(others, key=lambda axis: "ZYXQTC".index(meaning[axis]))


def _is_length(unit: Any) -> bool:
    return bool(unit.dimensionality == {"[length]": 1})


def spacing(layer: Any, viewer: Any, axes: list[int]) -> list[float]:
    """The scale in one unit. A step in time or channel counts as the finest."""
    meaning = letters(layer, viewer)
    spatial = [axis for axis in axes if meaning[axis] not in "TC"]
    sizes = {axis: abs(float(layer.scale[axis])) for axis in spatial}
    if spatial and all(_is_length(layer.units[axis]) for axis in spatial):
        unit = layer.units[spatial[-1]]
        sizes = {a: float((size * layer.units[a]).to(unit).magnitude) for a, size in sizes.items()}
    return [sizes.get(axis, min(sizes.values(), default=1.0)) for axis in axes]


def looks_like_volume(layer: Any, viewer: Any) -> bool:
    """A third axis that is labelled or calibrated as space, and sampled finely enough."""
    for axis in depth_axes(layer, viewer)[:1]:
        letter = letters(layer, viewer)[axis]
        calibrated = layer.scale[axis] != 1 or _is_length(layer.units[axis])
        sizes = spacing(layer, viewer, [axis, *plane_axes(layer, viewer)])
        if letter in "ZYX" or (letter == "Q" and calibrated):
            return max(sizes) <= _COARSEST_VOLUME * min(sizes)
    return False


def layout_keywords(
    layer: Any, viewer: Any, depth: int | None = None, use_scale: bool = True
) -> Values:
    axes = sorted(plane_axes(layer, viewer) + ([] if depth is None else [depth]))
    keywords: Values = {"axes": axes}
    channels = [
        a for a, letter in enumerate(letters(layer, viewer)) if letter == "C" and a not in axes
    ]
    if layer.rgb or channels:
        keywords["channel_axis"] = layer.ndim if layer.rgb else channels[0]
    if layer.rgb and layer.data.shape[-1] == 4:
        # napari takes the opacity of floats to run from 0 to 1, so integers must stay integers.
        keywords |= {"keep_alpha": True, "preserve_dtype": layer.data.dtype.kind != "f"}
    if use_scale and len(set(sizes := spacing(layer, viewer, axes))) > 1:
        keywords["spacing"] = sizes
    return keywords


@dataclass(frozen=True)
class View:
    """A region of one level, in the displayed ``axes``; ``cut`` if the screen shows more."""

    region: Region
    axes: list[int]
    cut: bool


def level_factors(layer: Any, level: int) -> np.ndarray:
    shapes = [data.shape[: layer.ndim] for data in levels_of(layer)]
    return np.divide(shapes[0], shapes[level])


def visible(layer: Any, viewer: Any, level: int = 0, most: int = 1 << 22) -> View | None:
    """What is on screen, or its central ``most`` pixels. ``None`` if nothing is."""
    dims, camera = viewer.dims, viewer.scene.camera
    shown = _order(layer, viewer)[-dims.ndisplay :]
    shape, factors = levels_of(layer)[level].shape, level_factors(layer, level)
    half = np.array(viewer.canvas.size) / 2 / camera.zoom
    corners = np.tile(np.array(dims.point, float), (4, 1))
    for corner, signs in zip(corners, itertools.product((-1, 1), repeat=2), strict=True):
        corner[list(dims.displayed[-2:])] = np.array(camera.center[-2:]) + half * signs
    points = (np.array([layer.world_to_data(corner) for corner in corners]) + 0.5) / factors
    here = np.floor((np.round(layer.world_to_data(dims.point)) + 0.5) / factors)
    starts, stops = here.astype(int), here.astype(int) + 1
    for axis in shown:
        low, high = (0, shape[axis]) if dims.ndisplay == 3 else np.sort(points[:, axis])[[0, -1]]
        starts[axis], stops[axis] = np.floor(low), np.ceil(high)
    starts, stops = np.maximum(starts, 0), np.minimum(stops, shape[: layer.ndim])
    if (stops <= starts).any():
        return None
    cut = bool(np.prod(stops - starts, dtype=float) > most)
    while np.prod(stops - starts, dtype=float) > most:
        longest = np.argmax(stops - starts)
        trim = -(-(stops - starts)[longest] // 16)
        starts[longest], stops[longest] = starts[longest] + trim, stops[longest] - trim
    region = (
        *map(slice, starts.tolist(), stops.tolist()),
        *(slice(0, n) for n in shape[layer.ndim :]),
    )
    return View(region, shown, cut)
