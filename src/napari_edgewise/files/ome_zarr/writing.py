"""An OME-Zarr 0.4 image with its pyramid."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

from .. import arrays, limits, units
from ..arrays import Array
from ..picture import AXIS_NAMES, Metadata, Picture
from ..writing import Writing

_HELD = (
    "pixel size", "time step", "scale of other axes", "unit of an axis", "origin", "channel names",
    "channel colours", "display ranges", "white for low values",
)  # fmt: skip
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_TOP_SIDE = 1024


def _halved(level: zarr.Array, labels: bool) -> da.Array:
    """Means of 2 x 2 pixels, or for labels the largest, so that thin edges survive."""
    array = da.from_zarr(level, chunks=(*level.chunks[:-2], *(2 * n for n in level.chunks[-2:])))
    factors = {axis: 2 for axis in (array.ndim - 2, array.ndim - 1) if array.shape[axis] > 1}
    means = da.coarsen(np.max if labels else np.mean, array, factors, trim_excess=True)
    return (means if level.dtype.kind == "f" else means.round()).astype(level.dtype)


def _arranged(picture: Picture) -> Picture:
    """Sort the axes as TCZYX. Without channels, one other axis, such as angle, takes C's place."""
    others = [a for a in picture.axes if a not in "TZYX"]
    is_free = len(others) == 1 and others[0] != "S"
    return picture.in_order(f"T{others[0] if is_free else 'C'}ZYX")


def _axis(picture: Picture, letter: str) -> dict[str, str]:
    unit = picture.units.get(letter, "")
    described = {"name": AXIS_NAMES[letter], "type": _TYPES.get(letter)}
    described["unit"] = units.long_name(unit) or unit
    return {key: value for key, value in described.items() if value}


def _omero(picture: Picture, coarsest: Array) -> Metadata:
    """Display settings. A channel with no range gets that of the coarsest level's middle plane."""
    original, count, shown = picture.native.get("omero") or {}, picture.length("C"), []
    earlier = original.get("channels", [])
    for index, channel in enumerate(picture.shown_channels()):
        at = zip(picture.axes[:-2], coarsest.shape, strict=False)
        plane = coarsest[tuple(index if a == "C" else n // 2 for a, n in at)].astype(float)
        values = plane[np.isfinite(plane)] if np.isfinite(plane).any() else np.zeros(1)
        start, end = channel.limits or (float(values.min()), float(values.max()))
        window = {"min": min(values.min(), start), "max": max(values.max(), end)}
        entry = {"active": True} | (earlier[index] if len(earlier) == count else {})
        entry |= {
            "color": bytes(channel.colour or [255] * 3).hex().upper(),
            "window": window | {"start": start, "end": end},
            "inverted": picture.inverted,
        }
        shown.append(entry | ({"label": channel.name} if channel.name else {}))
    return original | {"channels": shown}


def write(picture: Picture, path: Path, writing: Writing) -> None:
    picture = _arranged(picture)
    data = arrays.computable(picture.data)
    if isinstance(data, np.ndarray):
        # A chunk at a time: given all at once, Zarr goes on writing the rest after one has failed.
        sides = tuple(_TOP_SIDE if axis in "YX" else 1 for axis in picture.axes)
        data = da.from_array(data, sides, name=False)
    limits.require_disk(path.parent, data.nbytes / limits.BEST_COMPRESSION)
    group = zarr.open_group(path, mode="w-", zarr_format=2)
    datasets: list[Metadata] = []
    finest = np.array([picture.sizes.get(axis, 1.0) for axis in picture.axes])
    origin = np.array([picture.origin.get(axis, 0.0) for axis in picture.axes])
    scale = finest
    while True:
        chunks = data.chunksize
        data = data.rechunk(chunks)
        name = str(len(datasets))
        level = group.create_array(
            name, shape=data.shape, dtype=data.dtype, chunks=chunks,
            chunk_key_encoding={"name": "v2", "separator": "/"},
            config={"write_empty_chunks": True},  # so that a missing chunk means a failed write
        )  # fmt: skip
        writing.store(data, level, 0.9 if not datasets else 0.1 / 2 ** len(datasets))
        stored = sum(each.is_file() for each in (path / name).rglob("[0-9]*"))
        if stored < level.nchunks:
            raise OSError("Some chunks of the output went missing while it was written.")
        placing = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + (scale - finest) / 2).tolist()},
        ]
        datasets.append({"path": name, "coordinateTransformations": placing})
        if max(data.shape[-2:]) <= _TOP_SIDE:
            break
        data = _halved(level, picture.labels)
        scale = scale * np.where(np.array(data.shape) < level.shape, 2, 1)
    axes = [_axis(picture, letter) for letter in picture.axes]
    attributes: Metadata = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}],
        "edgewise": json.loads(writing.full_record(picture, "OME-Zarr", _HELD)),
    }
    if (
        picture.rgb
        or picture.inverted
        or any(c.name or c.colour or c.limits for c in picture.channels)
    ):
        attributes["omero"] = _omero(picture, level)
    group.attrs.update(attributes)
