"""The evolution equation that the Lee and Kuan filters share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from ...engine.geometry import Geometry, Reach, neighbours, taps_reach
from ...engine.tile import NOTHING, Stage, Tile
from ...engine.windows import blur
from ...kernels import lee
from ...kernels.jit import Buffer, floats
from ...plan.parameters import HUGE, Choice, Number

# One pass: (source, target, gain, reach, sigma). It may add maps to the dict it was made with.
Pass = Callable[[Buffer, Buffer, Buffer, Reach, float], None]
PassMaker = Callable[[Tile, dict[str, Buffer]], Pass]

# In pixels. Without this blur, an edge's direction and steepness would be those of the noise.
SLOPE_BLUR = 1.0

WINDOW = Choice(
    "The whole window, or its half on the pixel's own side of an edge.", ("directional", "square")
)
STEP = Number("Time step of each pass: 1 is a full Lee filter.", 0, 1, above_low=True)
HALF_LIFE = Number(
    "Time over which the assumed noise halves.", 0, HUGE, "passes x step", above_low=True
)


@dataclass(frozen=True)
class Passes:
    """Passes of a given ``step``, with an assumed noise that halves every ``half_life``."""

    sigma: float
    radius: int
    count: int = 1
    step: float = 1.0
    half_life: float = 1.0


def evolve(
    passes: Passes, maps: Collection[str], make_pass: PassMaker, reach_of_pass: Reach, pad: Reach
) -> Stage | None:
    if passes.sigma == 0 or passes.count == 0 or passes.radius == 0:
        return None

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = {"gain": tile.full(1) if "gain" in maps else NOTHING}
        advance = make_pass(tile, results)

        def one_pass(source: Buffer, target: Buffer, far: Reach, index: int) -> None:
            sigma = passes.sigma * 2 ** (-index * passes.step / passes.half_life)
            advance(source, target, results["gain"], far, sigma)

        results["image"] = tile.iterate(source, passes.count, reach_of_pass, reach, one_pass)
        return results

    return Stage(apply, reach_of_pass * passes.count, pad, buffers=9)


def square_stage(
    passes: Passes, geometry: Geometry, maps: Collection[str], relative: bool = False
) -> Stage | None:
    """Lee's gain on the whole window, or Kuan's if sigma is ``relative`` to the level."""
    radii, step = geometry.radii(passes.radius), passes.step
    column = neighbours(radii * [1, 1, 0])

    def make_pass(tile: Tile, results: dict[str, Buffer]) -> Pass:
        window = tile.offsets(column), radii[2]

        def advance(
            source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
        ) -> None:
            noise = (
                (0, sigma, -tile.units.level(0)) if relative else (tile.units.scaled(sigma), 0, 0)
            )
            arguments = source, target, gain, *window, *floats([*noise, step])
            tile.run(lee.square_step, reach, *arguments, cost=len(column))

        return advance

    return evolve(passes, maps, make_pass, radii, radii)


def window_stage(
    passes: Passes, window: str, geometry: Geometry, maps: Collection[str]
) -> Stage | None:
    if window == "square":
        return square_stage(passes, geometry, maps)
    radii, step = geometry.radii(passes.radius), np.float32(passes.step)
    points = np.array_split(neighbours(radii), 2)[1]
    taps = geometry.gaussian(SLOPE_BLUR)
    guide_reach = np.minimum(radii, 1)

    def make_pass(tile: Tile, results: dict[str, Buffer]) -> Pass:
        smoothed = tile.empty()
        halves = tile.strides * guide_reach, tile.offsets(points), points.astype(np.float32, "C")

        def advance(
            source: Buffer, target: Buffer, gain: Buffer, reach: Reach, sigma: float
        ) -> None:
            guide = blur(tile, source, taps, reach + guide_reach, smoothed)
            arguments = source, target, gain, guide, *halves, tile.units.scaled(sigma), step
            tile.run(lee.half_window_step, reach, *arguments, cost=3 * len(points))

        return advance

    far = np.maximum(radii, taps_reach(taps) + guide_reach)
    return evolve(passes, maps, make_pass, far, far)
