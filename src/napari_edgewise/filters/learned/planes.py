"""Running the network on the planes of a tile."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...engine.geometry import Reach
from ...engine.sample import Sample, axis_order
from ...engine.tile import NOWHERE, Stage, Tile
from ...kernels.jit import Buffer
from ...networks.unet import predict_part
from ...plan.parameters import Number
from .features import DEPTHS, VOLUME_CHANNELS, Features, Neighbours, stacked

PlaneFunction = Callable[[Tile, Buffer, Reach, Neighbours | None], dict[str, Buffer]]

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
    correlations: Buffer,
    neighbours: Neighbours | None,
    across: int,
    reach: Reach,
) -> tuple[Buffer, Buffer]:
    """The network's correction and its variance, on a tile that is one pixel thick ``across``."""

    def plane(buffer: Buffer) -> Buffer:
        return tile.view(buffer).squeeze(across)

    own = [plane(each) for each in vars(inputs).values()]

    def stack(parts: list[Buffer]) -> Buffer:
        near = neighbours and replace(neighbours, planes=parts[len(own) :])
        return stacked(Features(*parts[: len(own)]), correlations, near)

    planes = own + (neighbours.planes if neighbours else [])
    wanted, outputs = predict_part(version, tile, planes, stack, across, reach)
    change, variance = tile.full(0), tile.full(0)
    plane(change)[wanted] = outputs[0]
    plane(variance)[wanted] = np.einsum("kyx,kyx->yx", outputs[1:], outputs[1:])
    return change, variance


def plane_by_plane(stage: Stage, apply_to: PlaneFunction, across: int, along_z: float) -> Stage:
    """The ``stage`` of one plane, run on each plane of a volume in turn, which takes little memory.

    ``apply_to`` is its function, which is also given the plane's neighbours. ``along_z`` is the
    noise's correlation between them.
    """
    step = (np.arange(3) == across).astype(np.int64)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results: dict[str, Buffer] = {}
        start, stop = tile.bounds(reach)[across]
        shape, planes = np.where(step, 1, tile.shape), np.moveaxis(tile.view(source), across, 0)
        core = (*tile.core[:across], slice(0, 1), *tile.core[across + 1 :])
        for index in range(start, stop):
            tile.check((index - start) / (stop - start))
            thin = tile.child(shape, core, tile.origin + index * step, stage.pad)
            where = (slice(None),) * across + (slice(index, index + 1),)
            thin.view(plane := thin.empty())[...] = tile.view(source)[where]
            depths = [by for by in (0, *DEPTHS) if 0 <= index + by < len(planes)]
            near = Neighbours(depths, [planes[index + by] for by in depths], along_z)
            for name, buffer in apply_to(
                thin, thin.mirror(plane), reach * (1 - step), near
            ).items():
                if name not in results:
                    results[name] = tile.empty()
                tile.view(results[name])[where] = thin.view(buffer)
            thin.release()
        return results

    # One plane's buffers are a small part of a tile that is at least seven planes thick.
    halo, planes = stage.halo + max(DEPTHS) * step, len(DEPTHS) + 1
    return Stage(apply, halo, NOWHERE, 2 + (stage.buffers + VOLUME_CHANNELS // 2) // planes)
