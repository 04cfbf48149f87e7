"""Motion-compensated averaging: the mean of a frame and the matching parts of its neighbours.

Each neighbour is first aligned with the scene by block matching. Things that move on their own,
such as fast spots, then stand out from the scene, and are followed in a second search. Where
neither match is as close as the noise allows, the neighbour does not count. Frames are compared by
their "guides": lightly blurred copies in which the noise is 1.

The numbers here are judged by `scripts/benchmark time_lapse`.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...engine import convert
from ...engine.flux import lost_flux
from ...engine.frames import Place
from ...engine.geometry import Geometry, taps_reach
from ...engine.layout import within
from ...engine.resampling import Box
from ...engine.tile import NOWHERE, Tile
from ...engine.units import Units
from ...engine.windows import tent
from ...kernels import merging
from ...kernels.jit import Buffer, floats
from ...noise.frames import WIDTHS, FrameNoise
from ...noise.local import local_sigma
from ...noise.model import NoiseModel
from ...noise.stabilise import to_unit_noise
from .motion import Plane, Search, Shifts, follow, moved, nodes, refined
from .plane_tile import PlaneTile, grown

_SCENE = Search(spacing=32, most=32, jump=10, penalty=30.0, smooth=0.4, stiffness=60.0)
_SPOTS = Search(spacing=8, most=20, jump=6, penalty=45.0, smooth=0.7, stiffness=0.0)

_gaussian = Geometry((1.0, 1.0)).gaussian
_GUIDE, _REGION = (_gaussian(width) for width in WIDTHS)
# The scene is tracked by its detail, the guide less this blur of it, which a change of brightness
# leaves alone. Detail is capped at _MOST_DETAIL sigmas, or a few bright spots would dominate.
_SURROUNDINGS, _MOST_DETAIL = _gaussian(6.0), 3.0
# In the guide's sigmas. What is this far above the mean over time is a passing object, not the
# scene.
_PASSING = 2.0
# Passing objects are followed for _SPOT_FRAMES frames each way, wherever their mean square over
# _SPOT_WINDOW exceeds _SPOT_ENERGY.
_SPOT_FRAMES, _SPOT_WINDOW, _SPOT_ENERGY = 4, tent(np.array([0, 7, 7])), 1.8
# The mismatch is the squared difference between guides, blurred by _POOL. Noise alone gives 1.
# Above _SCENE_CHANCE or _SPOT_CHANCE, a match starts to lose its weight. The limit for spots is
# lower, since their match is the best of many tried.
_POOL, _SCENE_CHANCE, _SPOT_CHANCE = _gaussian(1.0), 4.0, 2.0
# A change of focus is faint in each pixel, but shows in the mean mismatch over _AREA. Above
# _AREA_CHANCE, that lowers the match's weight too.
_AREA, _AREA_CHANCE, _AREA_SOFTNESS = tent(np.array([0, 12, 12])), 1.4, 0.25
# A pixel's mismatch counts up to this number there, so that one spot does not reject the area.
_AREA_MOST = 3.5
_LIMITS = floats([_SCENE_CHANCE, 1, _SPOT_CHANCE, 1, _AREA_CHANCE, _AREA_SOFTNESS])
# Even where it seems to agree, a frame this far away counts half.
_HALF_AT = 10.0
# The merge is undone where it would move a region's mean by more than chance allows: the squared
# move, in sigmas, exceeds _REGION_CHANCE. An excess of _REGION_SOFTNESS halves the change.
_REGION_CHANCE, _REGION_SOFTNESS = 7.0, 0.5
# Flux is conserved over this radius, so that a faint flicker of the frame stays in a trace.
_WIDE = tent(np.array([0, 48, 48]))
# A small area that could not be merged is usually a flash, whose peak the denoiser would take for
# noise. So the noise reported there is lowered, by this fraction of its excess over that nearby.
_FLASH_ALLOWANCE = 0.2
# About this fraction of a fixed pattern's variance remains after its removal.
_PATTERN_LEFT = 0.1
# Missing pixels are filled this deep for the blurs, and count for nothing.
_FILLED = np.array([0, 8, 8])
# Pieces of about this side keep the many buffers of a merge small.
_PIECE = 560

_PIECE_HALO = _SPOTS.halo + int((3 * taps_reach(_GUIDE) + taps_reach(_POOL))[-1])
_RETURN_HALO = int((taps_reach(_WIDE) + 3 * taps_reach(_REGION))[-1])
_GUIDE_HALO = int((taps_reach(_SURROUNDINGS) + taps_reach(_GUIDE) + 2 * _FILLED)[-1])


@dataclass(frozen=True)
class Frame:
    """``known`` is 0 on missing pixels, if there are any. ``scale`` is the per-plane scale."""

    values: Plane
    detail: Plane
    known: Plane | None
    scale: float


@dataclass(frozen=True)
class Merge:
    """``trust`` multiplies the weight of every neighbour."""

    noise: NoiseModel
    frame_noise: FrameNoise
    trust: float
    pattern_is_gone: bool

    halo = _RETURN_HALO + _PIECE_HALO + _SCENE.halo + _GUIDE_HALO

    def prepare(
        self, values: np.ndarray, missing: NDArray[np.bool_], box: Box, place: Place, units: Units
    ) -> Frame:
        part = PlaneTile(box, place, units, taps_reach(_SURROUNDINGS))
        tile, border, known = part.tile, _SCENE.halo, None
        source = part.put((values - values.dtype.type(units.offset)) * units.gain)
        if missing.any():
            convert.fill_missing(tile, source, missing[None], _FILLED)
            known = Plane(np.float32(1) - missing, box, border, True)
        guide = self._guide(part, tile.mirror(source))
        detail = part.get(guide - part.blur(guide, _SURROUNDINGS))
        detail /= self._scales(tile)
        detail /= np.sqrt(1 + np.square(detail / _MOST_DETAIL))
        detail[missing] = np.nan
        planes = Plane(part.get(source), box, border, True), Plane(detail, box, border, False)
        tile.release()
        by_plane = replace(self.noise.variation, field=())
        return Frame(
            *planes,
            known,
            by_plane.scales(tile.origin, NOWHERE + 1, tile.extent, tile.stack).item(),
        )

    def merged(
        self, frames: Mapping[int, Frame], box: Box, place: Place, units: Units
    ) -> tuple[Buffer, Buffer]:
        """How much each pixel of ``frames[0]`` changes, and the fraction of its sigma left."""
        whole = frames[0].values.box
        wide = grown(box, _RETURN_HALO, whole)
        followed = grown(wide, _PIECE_HALO, whole)
        scene = follow({lag: each.detail for lag, each in frames.items()}, followed, _SCENE)
        change, noise_left = np.empty((2, *map(len, wide)), np.float32)
        sides = [-(-len(span) // -(-len(span) // _PIECE)) for span in wide]
        for top, left in itertools.product(wide[0][:: sides[0]], wide[1][:: sides[1]]):
            core = grown((range(top, top + sides[0]), range(left, left + sides[1])), 0, wide)
            piece = grown(core, _PIECE_HALO, whole)
            shifts = {lag: refined(s, followed, _SCENE.spacing, piece) for lag, s in scene.items()}
            part = PlaneTile(piece, place, units, taps_reach(_AREA))
            results = self._mean(part, piece, frames, shifts)
            for target, buffer in zip((change, noise_left), results, strict=True):
                target[within(core, wide)] = part.get(buffer)[within(core, piece)]
            part.tile.release()
        part = PlaneTile(wide, place, units, taps_reach(_WIDE))
        results = self._keeping_regions(part, frames[0].values[wide], change, noise_left)
        change, noise_left = map(part.get, results)
        part.tile.release()
        steady = self.frame_noise.steady
        staying = steady * (_PATTERN_LEFT if self.pattern_is_gone else 1)
        noise_left = np.sqrt(np.float32(1 - steady) * np.square(noise_left) + np.float32(staying))
        return change[within(box, wide)], noise_left[within(box, wide)]

    def _guide(self, part: PlaneTile, values: Buffer) -> Buffer:
        """A light blur whose noise is 1 at every level."""
        guide = to_unit_noise(part.tile, self.noise, part.blur(values, _GUIDE))
        guide /= np.float32(self.frame_noise.blurred[0])
        return guide

    def _scales(self, tile: Tile) -> Buffer:
        return self.noise.variation.scales(tile.origin, tile.shape, tile.extent, tile.stack)[0]

    def _mean(
        self, part: PlaneTile, box: Box, frames: Mapping[int, Frame], scene: Mapping[int, Buffer]
    ) -> tuple[Buffer, Buffer]:
        own, tile = frames[0], part.tile
        scales = part.put(self._scales(tile)) if self.noise.variation.is_uneven else None

        def guide(values: Buffer) -> Buffer:
            return (
                self._guide(part, values) if scales is None else self._guide(part, values) / scales
            )

        values = {0: part.put(own.values[box])}
        values |= {lag: part.put(moved(frames[lag].values, scene[lag], box)) for lag in scene}
        guides = {lag: guide(each) for lag, each in values.items()}
        background = _background(values, guides)
        spots = _follow_spots(part, box, guides, guide(background))
        totals = sums, weights, variances = tile.full(0), tile.full(1), tile.full(1)
        for lag in scene:
            frame, followed = frames[lag], values[lag]
            variance = (frame.scale / own.scale) ** 2
            first = second = _mismatch(part, guides[lag] - guides[0], variance)
            area = part.blur(np.minimum(first, np.float32(_AREA_MOST)), _AREA)
            if lag in spots:
                rest = Plane(part.get(values[lag] - background), box, _SPOTS.halo, True)
                followed = part.put(moved(rest, spots[lag], box), tile.scratch)
                followed += background
                second = _mismatch(part, guide(followed) - guides[0], variance)
            if frame.known:
                known = moved(frame.known, scene[lag], box)
                part.get(first)[known < 0.5] = np.inf
                if lag in spots:
                    known = moved(Plane(known, box, _SPOTS.halo, True), spots[lag], box)
                    part.get(second)[known < 0.5] = np.inf
            # A quieter frame is not preferred, since the result is to show this one.
            trust = self.trust / (1 + (lag / _HALF_AT) ** 2) / max(variance, 1)
            matches, mismatches = (values[lag], followed), (first, second, area)
            merging.add_matches(values[0], matches, mismatches, _LIMITS, trust, variance, totals)
        return floats(sums / weights), floats(np.sqrt(variances) / weights)

    def _keeping_regions(
        self, part: PlaneTile, own: Buffer, changes: Buffer, all_noise_left: Buffer
    ) -> tuple[Buffer, Buffer]:
        """Undo a change that moves a region's mean, though it is too faint to see in a spot."""
        change, noise_left = part.put(changes), part.put(all_noise_left)
        sigma = local_sigma(part.tile, self.noise, part.blur(part.put(own) + change, _REGION))
        sigma += part.tile.units.scaled(self.noise.sigma / 100)
        lost = part.blur(change, _REGION) / (sigma * np.float32(self.frame_noise.blurred[1]))
        excess = np.maximum(np.square(lost) - np.float32(_REGION_CHANCE), 0)
        kept = 1 / (1 + np.square(part.blur(excess, _REGION) / np.float32(_REGION_SOFTNESS)))
        change *= kept
        # The noise that the merge took goes back in the same proportion.
        noise_left = np.sqrt(
            np.square(1 - kept) * (1 - np.square(noise_left)) + np.square(noise_left)
        )
        # Flux goes back only to pixels that were merged, so the others stay as they are.
        room = sigma * (np.float32(1.001) - noise_left)
        change -= lost_flux(part.tile, change, room, _WIDE, NOWHERE)
        noise_left -= _FLASH_ALLOWANCE * np.maximum(noise_left - part.blur(noise_left, _WIDE), 0)
        return change, noise_left


def _background(values: Mapping[int, Buffer], guides: Mapping[int, Buffer]) -> Buffer:
    """The mean over time, without the bright things that pass through."""
    usual, sums, weights = np.zeros((3, len(values[0])), np.float32)
    for guide in guides.values():
        usual += guide
    usual /= len(guides)
    for lag, guide in guides.items():
        merging.add_unless_passing(values[lag], guide, usual, _PASSING, sums, weights)
    return sums / weights


def _follow_spots(part: PlaneTile, box: Box, guides: Mapping[int, Buffer], still: Buffer) -> Shifts:
    """Follow what stands out from the ``still`` scene, where the middle frame has any of it."""
    passing = {
        lag: Plane(part.get(guide - still), box, _SPOTS.halo, False)
        for lag, guide in guides.items()
        if abs(lag) <= _SPOT_FRAMES
    }
    energy = part.get(part.blur(np.square(guides[0] - still), _SPOT_WINDOW))
    rows, columns = (
        (places - span.start).clip(0, len(span) - 1)
        for places, span in zip(nodes(box, _SPOTS.spacing), box, strict=True)
    )
    return follow(passing, box, _SPOTS, energy[np.ix_(rows, columns)] > _SPOT_ENERGY)


def _mismatch(part: PlaneTile, difference: Buffer, variance: float) -> Buffer:
    """About 1 where two guides differ by their noise alone, the second's having this variance."""
    return part.blur(np.square(difference) / np.float32(1 + variance), _POOL)
