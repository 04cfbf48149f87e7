"""A run on a tile as a list of named steps, and the one function that chains them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..kernels.jit import Buffer
from .geometry import Reach
from .tile import NOWHERE, Stage, Tile


@dataclass
class Work:
    """What each step receives from the one before it, and changes for the next.

    A step assigns a new buffer to ``image``, or changes one that an earlier step made. It never
    changes the chain's input. Steps that come in pairs, such as a transform and its inverse, pass
    buffers from the first to the second by appending them to ``saved`` and popping them again.
    """

    tile: Tile
    image: Buffer
    maps: dict[str, Buffer] = field(default_factory=dict)
    saved: list[Buffer] = field(default_factory=list)


@dataclass(frozen=True)
class Step:
    """One operation of a run.

    ``apply(work, reach)`` must leave its results valid ``reach`` pixels around the tile's core. It
    can rely on the image being mirrored, and valid ``halo`` pixels further out. It holds about
    ``buffers`` buffers. See `Stage` for ``pad``.

    Set ``crops`` on a step with a very wide halo. The later steps then run on a smaller tile that
    leaves this halo out, which saves their memory.
    """

    name: str
    apply: Callable[[Work, Reach], None]
    halo: Reach = field(default_factory=NOWHERE.copy)
    pad: Reach = field(default_factory=NOWHERE.copy)
    buffers: int = 0
    crops: bool = False
    # Only for a step made by `as_steps`.
    stage: Stage | None = None


# For a later step that compares its image with the one at this point.
SAVE_IMAGE = Step("save the image", lambda work, reach: work.saved.append(work.image))


def as_steps(name: str, stage: Stage | None) -> list[Step]:
    """A filter's stage as one step, or as none if it changes nothing."""
    if stage is None:
        return []

    def apply(work: Work, reach: Reach) -> None:
        work.maps |= stage.apply(work.tile, work.image, reach)
        work.image = work.maps.pop("image")

    return [Step(name, apply, stage.halo, stage.pad, stage.buffers, stage=stage)]


def chain(steps: Sequence[Step]) -> Stage | None:
    """The stage that runs the steps in order. Their halos add up, and so does their memory."""
    if not steps:
        return None
    cut = next((index + 1 for index, step in enumerate(steps) if step.crops), len(steps))
    own, later = steps[:cut], chain(steps[cut:])
    later_halo = later.halo if later else NOWHERE
    halo = sum((step.halo for step in own), later_halo)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        work, reach = Work(tile, source), reach + halo
        for step in own:
            if work.image is not source:
                tile.mirror(work.image)
            reach = reach - step.halo
            step.apply(work, reach)
        results = work.maps | {"image": work.image}
        return results | _on_crop(later, tile, work.image, reach - later_halo) if later else results

    stages = [step.stage for step in own if step.stage]
    return Stage(
        apply,
        halo,
        pad=np.max([step.pad for step in own], axis=0),
        buffers=sum(step.buffers for step in own),
        exact=all(stage.exact for stage in filter(None, [*stages, later])),
        roomy=any(stage.roomy for stage in filter(None, [*stages, later])),
        margin=np.max([NOWHERE, *(stage.margin + NOWHERE for stage in stages)], axis=0),
        memory=max((stage.memory for stage in filter(None, [*stages, later])), default=0),
        nested=(*(each for stage in stages for each in stage.nested), *filter(None, [later])),
    )


def _on_crop(stage: Stage, tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
    """Run a stage on a tile that holds no more than it needs."""
    outer, inner = (np.array(tile.bounds(far)).T for far in (reach + stage.halo, reach))
    part, core = tuple(map(slice, *outer)), tuple(map(slice, *inner - outer[0]))
    small = tile.child(outer[1] - outer[0], core, tile.origin + outer[0], stage.pad)
    small.filled = None if tile.filled is None else tile.filled[part]
    small.view(values := small.empty())[...] = tile.view(source)[part]
    results = {}
    for name, buffer in stage.apply(small, small.mirror(values), NOWHERE).items():
        if len(buffer):
            results[name] = tile.empty()
            tile.view(results[name])[part] = small.view(buffer)
    return results
