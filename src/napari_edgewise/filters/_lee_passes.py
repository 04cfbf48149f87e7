"""The evolution equation that the Lee and Kuan filters share."""

from collections.abc import Callable, Collection

import numpy as np

from ..engine.geometry import Geometry, Reach, neighbours, taps_reach
from ..engine.tile import NOTHING, Stage, Tile
from ..kernels import lee
from ..kernels.jit import Buffer, floats
from ..plan.declare import Values
from ..plan.parameters import HUGE, Choice, Number

# One pass: (source, target, gain, reach, sigma). It may add maps to the dict it was made with.
Step = Callable[[Buffer, Buffer, Buffer, Reach, float], None]
StepMaker = Callable[[Tile, dict[str, Buffer]], Step]

WINDOW = Choice(
    "The whole window, or its half on the pixel's own side of an edge.", ("directional", "square")
)
STEP = Number("Time step of each pass: 1 is a full Lee filter.", 0, 1, above_low=True)
HALF_LIFE = Number(
    "Time over which the assumed noise halves.", 0, HUGE, "passes x step", above_low=True
)


def evolve(
    values: Values, maps: Collection[str], make_step: StepMaker, reach_of_pass: Reach, pad: Reach
) -> Stage | None:
    """Run passes under a noise that halves every ``half_life``."""
    count, step = values.get("iterations", 1), values.get("step", 1.0)
    if values["sigma"] == 0 or count == 0 or values["radius"] == 0:
        return None

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = {"gain": tile.full(1) if "gain" in maps else NOTHING}
        advance = make_step(tile, results)

        def one_pass(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
            sigma = values["sigma"] * 2 ** (-index * step / values.get("half_life", 1.0))
            advance(source, target, results["gain"], far, sigma)

        results["image"] = tile.iterate(source, count, reach_of_pass, reach, one_pass)
        return results

    return Stage(apply, reach_of_pass * count, pad, buffers=9)


def square_stage(
    values: Values, geometry: Geometry, maps: Collection[str], relative: bool = False
) -> Stage | None:
    """Lee's gain on the whole window, or Kuan's if sigma is ``relative`` to the level."""
    radii, step = geometry.radii(values["radius"]), values.get("step", 1.0)
    column = neighbours(radii * [1, 1, 0])

    def make_step(tile: Tile, results: dict[str, Buffer]) -> Step:
        window = tile.offsets(column), radii[2]

        def advance(
            source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
        ) -> None:
            noise = (0, sigma, -tile.level(0)) if relative else (tile.scaled(sigma), 0, 0)
            arguments = source, target, gain, *window, *floats([*noise, step])
            tile.run(lee.square_step, reach, *arguments, cost=len(column))

        return advance

    return evolve(values, maps, make_step, radii, radii)


def window_stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    if values["window"] == "square":
        return square_stage(values, geometry, maps)
    radii, step = geometry.radii(values["radius"]), np.float32(values.get("step", 1.0))
    points = np.array_split(neighbours(radii), 2)[1]
    taps = geometry.gaussian(1.0)
    guide_reach = np.minimum(radii, 1)

    def make_step(tile: Tile, results: dict[str, Buffer]) -> Step:
        smoothed = tile.empty()
        window = tile.strides * guide_reach, tile.offsets(points), points.astype(np.float32, "C")

        def advance(
            source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
        ) -> None:
            guide = tile.blur(source, taps, reach + guide_reach, smoothed)
            arguments = source, target, gain, guide, *window, tile.scaled(sigma), step
            tile.run(lee.half_window_step, reach, *arguments, cost=3 * len(points))

        return advance

    far = np.maximum(radii, taps_reach(taps) + guide_reach)
    return evolve(values, maps, make_step, far, far)
