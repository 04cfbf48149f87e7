"""OME-Zarr. Versions up to 0.5 are read, and 0.4, which most viewers open, is written."""

import json
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from .picture import LONG_UNITS, Picture, short_unit

SUFFIXES = (".ome.zarr", ".zarr")
_TYPES = {"T": "time", "C": "channel"}
_TOP_SIDE = 1024


def _letter(axis: Any) -> str:
    name, kind = (axis, None) if isinstance(axis, str) else (axis["name"], axis.get("type"))
    usual = name.upper() if name.upper() in list("TCZYX") else "Q"
    return {"time": "T", "channel": "C"}.get(kind or "", usual)


def read(path: Path) -> Picture:
    node = zarr.open(path.resolve(), mode="r")
    if isinstance(node, zarr.Array):
        return Picture(node, "YX".rjust(node.ndim, "Q"))
    attributes = dict(node.attrs.get("ome", node.attrs))
    if "multiscales" not in attributes:
        raise ValueError("This Zarr group is not an image. Give the path of an image inside it.")
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    data = node[finest["path"]]
    described = pyramid.get("axes") or list("tczyx"[-data.ndim :])
    axes = "".join(map(_letter, described))
    if "Y" not in axes or "X" not in axes:
        axes = axes[:-2] + "YX"
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for owner in finest, pyramid:
        for change in owner.get("coordinateTransformations", []):
            factor = change.get("scale", 1)
            scale, origin = scale * factor, origin * factor + change.get("translation", 0)
    units = {a: d["unit"] for a, d in zip(axes, described, strict=True) if "unit" in d}
    sizes = {axis: float(size) for axis, size in zip(axes, scale, strict=True) if axis in "TZYX"}
    native = {
        "origin": dict(zip(axes, origin.tolist(), strict=True)),
        "omero": attributes.get("omero"),
    }
    return Picture(data, axes, sizes, units, native)


def read_record(path: Path) -> str | None:
    record = zarr.open(path, mode="r").attrs.get("edgewise")
    return json.dumps(record) if record else None


def _halved(level: Any, labels: bool) -> da.Array:
    """Means of 2 x 2 pixels, or for labels the largest, so that thin edges survive."""
    array = da.from_zarr(level, chunks=(*level.chunks[:-2], *(2 * n for n in level.chunks[-2:])))
    factors = {axis: 2 for axis in (array.ndim - 2, array.ndim - 1) if array.shape[axis] > 1}
    means = da.coarsen(np.max if labels else np.mean, array, factors, trim_excess=True)
    return (means if level.dtype.kind == "f" else means.round()).astype(level.dtype)


def write(picture: Picture, path: Path, record: str, store: Any) -> None:
    picture = picture.in_order("TCZYX")
    group = zarr.open_group(path, mode="w-", zarr_format=2)
    data = picture.data
    datasets: list[dict[str, Any]] = []
    finest = np.array([picture.sizes.get(axis, 1.0) for axis in picture.axes])
    origin = np.array([picture.native.get("origin", {}).get(axis, 0.0) for axis in picture.axes])
    scale = finest
    while True:
        chunks = tuple(
            min(n, 1024) if a in "YX" else 1 for a, n in zip(picture.axes, data.shape, strict=True)
        )
        if isinstance(data, da.Array):
            chunks = data.chunksize
            data = data.rechunk(chunks)
        name = str(len(datasets))
        level = group.create_array(
            name, shape=data.shape, dtype=data.dtype, chunks=chunks,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )  # fmt: skip
        store(data, level, 0.9 if not datasets else 0.1 / 2 ** len(datasets))
        placing = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + (scale - finest) / 2).tolist()},
        ]
        datasets.append({"path": name, "coordinateTransformations": placing})
        if max(data.shape[-2:]) <= _TOP_SIDE:
            break
        data = _halved(level, picture.native.get("labels", False))
        scale = scale * np.where(np.array(data.shape) < level.shape, 2, 1)
    axes = []
    for axis in picture.axes:
        unit = LONG_UNITS.get(short_unit(picture.units.get(axis, "")))
        axes.append(
            {"name": axis.lower(), "type": _TYPES.get(axis, "space")}
            | ({"unit": unit} if unit else {})
        )
    attributes = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]}
    if picture.native.get("omero"):
        attributes["omero"] = picture.native["omero"]
    group.attrs.update(attributes | {"edgewise": json.loads(record)})
