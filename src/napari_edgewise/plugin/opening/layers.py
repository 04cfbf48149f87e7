"""A picture as napari's layers: one for each channel, calibrated, and lazy if it is large."""

import math
from dataclasses import replace

import numpy as np
from napari.types import FullLayerData
from napari.utils import Colormap, DirectLabelColormap

from ...files import Picture, arrays, units
from ...files.arrays import Array
from ...files.picture import AXIS_NAMES, Channel, Metadata
from . import provenance
from .records import layer_record

# An image with more channels than this, such as a spectrum, opens as one layer with a slider.
MOST_CHANNEL_LAYERS = 64
_NAMED: dict[tuple[int, ...], str] = {
    (255, 0, 0): "red", (0, 255, 0): "green", (0, 0, 255): "blue", (0, 255, 255): "cyan",
    (255, 0, 255): "magenta", (255, 255, 0): "yellow", (255, 255, 255): "gray",
}  # fmt: skip
_DEFAULT_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")
# napari reads the whole of a plane to show it, so a lazy one above this size gets coarser levels.
_MOST_PLANE_PIXELS = 1 << 26
_COARSEST_SIDE = 4096


def _colormap(channel: Channel, inverted: bool, default: str) -> str | Colormap:
    name = None if channel.lut else _NAMED.get(tuple(channel.colour or ()))
    if not channel.lut and not channel.colour:
        name = "gray" if inverted else default
    if name == "gray" and inverted:
        return "gray_r"
    if name and not inverted:
        return name
    table = channel.colour_table()[:: -1 if inverted else 1]
    name = f"from the file {hash(tuple(table.ravel().tolist())) % 16**6:06x}"
    return Colormap(table / 255, name=name)


def _levels(picture: Picture, order: list[int], index: int) -> list[Array]:
    levels = [
        arrays.computable(arrays.view(d, order, index)) for d in (picture.data, *picture.levels)
    ]
    finest, plane = levels[0], [order.index(picture.axes.index(a)) for a in picture.plane]
    sides = [finest.shape[axis] for axis in plane]
    if len(levels) > 1 or isinstance(finest, np.ndarray) or math.prod(sides) <= _MOST_PLANE_PIXELS:
        return levels
    steps = [2**n for n in range(1, min(math.ceil(math.log2(max(sides) / _COARSEST_SIDE)), 9) + 1)]
    thinned = (arrays.Subsampled(finest, plane, step, step == steps[-1]) for step in steps)
    return [finest, *map(arrays.computable, thinned)]


def _colour_limits(data: Array) -> list[float] | None:
    """Contrast limits for RGB data that is not 8-bit, where napari assumes 1 or the type's top."""
    if data.dtype == np.uint8:
        return None
    middle = np.asarray(data[tuple(n // 2 for n in data.shape[:-3])][:2048, :2048, :3], float)
    top = float(middle[np.isfinite(middle)].max(initial=0))
    return [0, 1 if top <= 1.5 else 255 if top < 300 else top]


def _for_labels(options: Metadata, picture: Picture) -> Metadata:
    """An image layer's options as a Labels layer's, in the colours of the file's palette."""
    options = {
        key: value for key, value in options.items() if key not in ("rgb", "contrast_limits")
    }
    if (table := picture.native.get("palette")) is not None and len(table) <= 256:
        colours = {index: [*colour / 255, 1] for index, colour in enumerate(table)}
        options["colormap"] = DirectLabelColormap(
            color_dict=colours | dict.fromkeys([0, None], "transparent")
        )
    return options


def layer_data(picture: Picture, name: str, stored: Metadata) -> list[FullLayerData]:
    """Tuples as a reader returns them. ``stored`` is the file's record, if it is our output."""
    picture = picture.squeezed().in_one_unit()
    if picture.rgb and picture.length("S") not in (3, 4):
        picture = replace(picture, rgb=False)
    picture = picture.sorted_as("TCZYXS" if picture.rgb else "TCSZYX")
    letter, axes = picture.channel_letter, picture.axes
    count = picture.length(letter)
    is_split = 1 < count <= MOST_CHANNEL_LAYERS
    gone = letter * is_split + "Y" * (picture.plane == "ZX")
    order = [axis for axis, a in enumerate(axes) if a not in gone]
    letters = [axes[axis] for axis in order][: -1 if picture.rgb else None]
    names = AXIS_NAMES | ({"Q": "diffusion"} if picture.series == "diffusion" else {})
    shared = {
        "rgb": picture.rgb,
        "scale": [picture.sizes.get(a, 1.0) for a in letters],
        "translate": [picture.origin.get(a, 0.0) for a in letters],
        "units": [units.long_name(picture.units.get(a, "")) or "pixel" for a in letters],
        "axis_labels": [names["C" if a == letter else a] for a in letters],
    }
    handle, layers = provenance.handle_for(picture), []
    # A filter's edges count as labels too, but are stored as 0 and 255 and open as an image.
    is_mask = picture.labels and picture.data.dtype.kind in "iu" and "recipe" not in stored
    is_mask = is_mask and not is_split and not picture.rgb
    # The alpha channel is not filtered. It is kept in a hidden layer, so that it can be saved.
    shown = count - (picture.alpha and letter == "S") if is_split else 1
    for index in range(count if is_split else 1):
        channel, own = picture.channel(index), index if is_split else None
        metadata: Metadata = {provenance.KEY: {"image": handle, "index": own}}
        if index < shown > 1:
            metadata["edgewise_channel"] = {"image": str(handle), "index": index, "count": shown}
        if channel.optics:
            metadata["edgewise_optics"] = channel.optics
        if index < shown and (record := layer_record(stored, own, picture.rgb)):
            metadata["edgewise"] = record
        levels = _levels(picture, order, index)
        label = (
            "opacity" if index == shown else channel.name or f"channel {index + 1}" * (shown > 1)
        )
        options = shared | {
            "name": f"{name} - {label}" if label and is_split else name,
            "metadata": metadata,
            "multiscale": len(levels) > 1,
            "visible": index < shown,
            # napari would keep every plane that was looked at, up to a quarter of the memory.
            "cache": len(levels) > 1,
            "contrast_limits": channel.limits,
        }
        data = levels if len(levels) > 1 else levels[0]
        if is_mask:
            return [(data, _for_labels(options, picture), "labels")]
        if picture.rgb:
            options["contrast_limits"] = channel.limits or _colour_limits(levels[-1])
        else:
            has_colours = shown == 1 or any(each.colour or each.lut for each in picture.channels)
            default = "gray" if has_colours else _DEFAULT_COLOURS[index % 6]
            options["colormap"] = _colormap(channel, picture.inverted, default)
        if shown > 1:
            options["blending"] = "minimum" if picture.inverted else "additive"
        layers.append((data, options, "image"))
    return layers
