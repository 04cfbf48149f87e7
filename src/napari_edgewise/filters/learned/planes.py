"""Running the network on the planes of a tile."""

import numpy as np

from ...engine.geometry import Reach
from ...engine.sample import Sample, axis_order
from ...engine.tile import NOWHERE, Stage, Tile
from ...kernels.jit import Buffer
from ...networks.unet import predict_part
from ...plan.parameters import Number
from .features import Features, stacked

# Missing pixels are filled from the planes beside them too, so a tile must hold a few of those.
_FILLING_PLANES = 3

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
    version: str, tile: Tile, inputs: Features, correlations: Buffer, across: int, reach: Reach
) -> tuple[Buffer, Buffer]:
    """The network's correction and its variance, on a tile that is one pixel thick ``across``."""

    def plane(buffer: Buffer) -> Buffer:
        return tile.view(buffer).squeeze(across)

    def stack(parts: list[Buffer]) -> Buffer:
        return stacked(Features(*parts), correlations)

    planes = [plane(each) for each in vars(inputs).values()]
    wanted, outputs = predict_part(version, tile, planes, stack, across, reach)
    change, variance = tile.full(0), tile.full(0)
    plane(change)[wanted] = outputs[0]
    plane(variance)[wanted] = np.einsum("kyx,kyx->yx", outputs[1:], outputs[1:])
    return change, variance


def plane_by_plane(stage: Stage, across: int) -> Stage:
    """Run a stage on each plane of a volume in turn, which takes little memory."""
    step = (np.arange(3) == across).astype(np.int64)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results: dict[str, Buffer] = {}
        start, stop = tile.bounds(reach)[across]
        shape = np.where(step, 1, tile.shape)
        core = (*tile.core[:across], slice(0, 1), *tile.core[across + 1 :])
        for index in range(start, stop):
            tile.check((index - start) / (stop - start))
            thin = tile.child(shape, core, tile.origin + index * step, stage.pad)
            where = (slice(None),) * across + (slice(index, index + 1),)
            plane = thin.empty()
            thin.view(plane)[...] = tile.view(source)[where]
            for name, buffer in stage.apply(thin, thin.mirror(plane), reach * (1 - step)).items():
                if name not in results:
                    results[name] = tile.empty()
                tile.view(results[name])[where] = thin.view(buffer)
            thin.release()
        return results

    # One plane's buffers are a small part of a tile that is at least seven planes thick.
    halo = stage.halo + _FILLING_PLANES * step
    return Stage(apply, halo, NOWHERE, 2 + stage.buffers // (2 * _FILLING_PLANES + 1))
