"""Which of a layer's axes are filtered together, and which part of it is on screen."""

import itertools
from dataclasses import dataclass

import numpy as np
from napari.layers import Layer
from napari.types import ArrayLike
from napari.viewer import Viewer

from ...batch.keywords import is_finely_sampled
from ...engine.layout import Region
from ...files.picture import METRES
from ...plan.declare import Values
from .meaning import Meaning, answers, meaning_of


def levels_of(layer: Layer) -> list[ArrayLike]:
    return list(layer.data) if layer.multiscale else [layer.data]


def letters(layer: Layer, viewer: Viewer) -> str:
    """T, C, Z, Y or X for each axis, and Q for any other."""
    return meaning_of(layer, viewer).letters.replace("N", "Q")


def _order(layer: Layer, viewer: Viewer) -> list[int]:
    """The layer's axes as the viewer orders them, the displayed ones last."""
    missing = viewer.dims.ndim - layer.ndim
    return [axis - missing for axis in viewer.dims.order if axis >= missing]


def plane_axes(layer: Layer, viewer: Viewer) -> list[int]:
    """The plane on screen, unless it cuts across time or channels: then the Y-X plane."""
    meaning, shown = meaning_of(layer, viewer), sorted(_order(layer, viewer)[-2:])
    if all(meaning.letters[axis] not in "TCN" for axis in shown):
        return shown
    ranked = sorted(range(layer.ndim), key=lambda axis: "XYZQTNC".index(meaning.letters[axis]))
    return sorted(ranked[:2])


def depth_axes(layer: Layer, viewer: Viewer) -> list[int]:
    """The axes that can make a volume of the plane, space before time. Channels never do."""
    meaning, plane = meaning_of(layer, viewer), plane_axes(layer, viewer)
    others = [
        axis
        for axis in reversed(range(layer.ndim))
        if axis not in plane and meaning.shape[axis] > 1 and meaning.letters[axis] not in "CN"
    ]
    return sorted(others, key=lambda axis: "ZYXQT".index(meaning.letters[axis]))


def time_axis(layer: Layer, viewer: Viewer) -> int | None:
    meaning, plane = meaning_of(layer, viewer), plane_axes(layer, viewer)
    return next((a for a in meaning.stacked if meaning.letters[a] == "T" and a not in plane), None)


def spacing(layer: Layer, viewer: Viewer, axes: list[int]) -> list[float]:
    """The voxel size in one unit. A missing size, or a step in time, counts as the finest."""
    meaning = meaning_of(layer, viewer)
    known = {a: size for a in axes if meaning.letters[a] != "T" and (size := meaning.sizes[a])}
    sizes = {axis: size for axis, (size, _) in known.items()}
    if (
        all(unit in METRES for _, unit in known.values())
        and len({u for _, u in known.values()}) > 1
    ):
        sizes = {axis: size * METRES[unit] for axis, (size, unit) in known.items()}
    return [sizes.get(axis, min(sizes.values(), default=1.0)) for axis in axes]


def usual_depth(layer: Layer, viewer: Viewer) -> int | None:
    """A third axis that is known to be space, and is sampled finely enough for a volume."""
    meaning = meaning_of(layer, viewer)
    for axis in depth_axes(layer, viewer)[:1]:
        # ImageJ calls the planes of any plain stack slices, so a file must give their size too.
        confirmed = meaning.labelled[axis] or meaning.sizes[axis] or axis in answers.of(layer)
        sizes = spacing(layer, viewer, [axis, *plane_axes(layer, viewer)])
        fine = is_finely_sampled(sizes)
        if meaning.letters[axis] in "ZYX" and confirmed and fine:
            return axis
    return None


def _require_explained(meaning: Meaning, axes: list[int]) -> None:
    if any(meaning.letters[a] == "Q" and a != meaning.only_possible_depth for a in axes):
        unknown = ", and ".join(map(meaning.name, meaning.unknown))
        raise ValueError(
            f"First choose in the panel whether {unknown}, "
            f"{'are' if len(meaning.unknown) > 1 else 'is'} depth, time or channels. "
            "Channels that are filtered together leak into each other."
        )


def layout_keywords(
    layer: Layer, viewer: Viewer, depth: int | None = None, use_scale: bool = True
) -> Values:
    axes = sorted(plane_axes(layer, viewer) + ([] if depth is None else [depth]))
    _require_explained(meaning_of(layer, viewer), axes)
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


def level_factors(layer: Layer, level: int) -> np.ndarray:
    shapes = [data.shape[: layer.ndim] for data in levels_of(layer)]
    return np.divide(shapes[0], shapes[level])


def visible(layer: Layer, viewer: Viewer, level: int = 0, most: int = 1 << 22) -> View | None:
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


def visible_plane(layer: Layer, viewer: Viewer, most: int) -> View:
    if viewer.dims.ndisplay == 3:
        raise ValueError("Switch the viewer to 2-D first.")
    if (view := visible(layer, viewer, most=most)) is None:
        raise ValueError("A chosen layer is out of view.")
    return view
