"""Running the network on the planes of a tile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...engine.geometry import Reach
from ...engine.sample import Sample, axis_order
from ...engine.tile import NOWHERE, Stage, Tile
from ...kernels.jit import Buffer
from ...networks.unet import predict_part
from ...plan.parameters import Number
from .features import DEPTHS, VOLUME_CHANNELS, Features, Neighbours, stacked

PlaneFunction = Callable[[Tile, Buffer, Reach, Neighbours | None], dict[str, Buffer]]

# The noise's correlation between planes is capped, as comparing them divides by 1 minus it.
_MOST_CORRELATION = 0.95

# In pixels. A plane that is further away shows other structures, and only adds to the error.
_FURTHEST = 24

STACK_AXIS = Number(
    "The axis along which a volume's planes are stacked; by default the coarsest.", 0, 2, "", True
)


def stack_axis_of(sample: Sample, given: int | None) -> int:
    if sample.geometry.ndim == 2:
        if given:
            raise ValueError("stack_axis needs three axes.")
        return 0
    return int(axis_order(sample.crops, sample.geometry)[0]) if given is None else given


def predict_plane(
    version: str,
    tile: Tile,
    inputs: Features,
    noise: Buffer,
    neighbours: Neighbours | None,
    across: int,
    reach: Reach,
) -> tuple[Buffer, Buffer]:
    """The network's correction and its variance, on a tile that is one pixel thick ``across``."""
    wanted, outputs = predict_part(
        version, tile, partial(stacked, inputs, noise, neighbours), across, reach
    )
    change, variance = tile.full(0), tile.full(0)
    tile.view(change).squeeze(across)[wanted] = outputs[0]
    tile.view(variance).squeeze(across)[wanted] = np.einsum("kyx,kyx->yx", *[outputs[1:]] * 2)
    return change, variance


def plane_by_plane(
    stage: Stage, apply_to: PlaneFunction, across: int, along_z: float, z_step: float
) -> Stage:
    """The ``stage`` of one plane, run on each plane of a volume in turn, which takes little memory.

    ``apply_to`` is its function, which is also given the plane's neighbours. ``along_z`` is the
    noise's correlation between them, and ``z_step`` their distance in pixels.
    """
    along_z = min(max(along_z, 0), _MOST_CORRELATION)
    step = (np.arange(3) == across).astype(np.int64)
    most = min(max(DEPTHS), int(_FURTHEST / z_step))

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results: dict[str, Buffer] = {}
        start, stop = tile.bounds(reach)[across]
        shape, planes = np.where(step, 1, tile.shape), np.moveaxis(tile.view(source), across, 0)
        core = (*tile.core[:across], slice(0, 1), *tile.core[across + 1 :])
        for index in range(start, stop):
            tile.check((index - start) / (stop - start))
            thin = tile.child(shape, core, tile.origin + index * step, stage.pad)
            where = (slice(None),) * across + (slice(index, index + 1),)
            depths = range(-min(most, index), min(most + 1, len(planes) - index))
            near = Neighbours(depths, thin.empty(len(depths)).reshape(len(depths), -1), along_z)
            for by, buffer in zip(depths, near.planes, strict=True):
                thin.view(buffer).squeeze(across)[...] = planes[index + by]
            own = thin.mirror(near.planes[depths.index(0)])
            filtered = apply_to(thin, own, reach * (1 - step), near if len(depths) > 1 else None)
            for name, buffer in filtered.items():
                if name not in results:
                    results[name] = tile.empty()
                tile.view(results[name])[where] = thin.view(buffer)
            thin.release()
        return {name: tile.mirror(buffer) for name, buffer in results.items()}

    # One plane's buffers are a small part of a tile that is at least seven planes thick.
    halo, planes = stage.halo + max(DEPTHS) * step, len(DEPTHS)
    return Stage(apply, halo, NOWHERE, 2 + (stage.buffers + VOLUME_CHANNELS // 2) // planes)
