"""The mean of a frame and of those parts of its neighbours that agree with it.

Each neighbour is first moved with the scene. Things that move on their own, such as fast spots,
then stand out from the scene, and are followed in a second search. Where neither match is as close
as the noise allows, the neighbour does not count.

The numbers here are judged by `scripts/benchmark time_lapse`.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine import convert
from ...engine.flux import lost_flux
from ...engine.frames import Place
from ...engine.geometry import Geometry, taps_reach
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
from .sheet import Sheet, grown, inside

_SCENE = Search(spacing=32, most=32, jump=10, penalty=30.0, smooth=0.4, stiffness=60.0)
_SPOTS = Search(spacing=8, most=20, jump=6, penalty=45.0, smooth=0.7, stiffness=0.0)

_gaussian = Geometry((1.0, 1.0)).gaussian
_GUIDE, _REGION = (_gaussian(width) for width in WIDTHS)
# The scene is followed by its relief against this blur, which a change of brightness leaves alone.
# Relief is cut at so many of the guide's sigmas, or a few bright spots would drag the scene along.
_SURROUNDINGS, _TALLEST_RELIEF = _gaussian(6.0), 3.0
# In the guide's sigmas: what stands this far above the mean over time is no part of the scene.
_PASSING = 2.0
# Spots are followed for so many frames, from where the mean square of what passes is this high.
_SPOT_FRAMES, _SPOT_WINDOW, _SPOT_ENERGY = 4, tent(np.array([0, 7, 7])), 1.8
# Squared differences are pooled over this blur. Noise alone makes them 1, and beyond the next
# numbers a match starts to lose its weight. A spot's was picked among many, so must be closer.
_POOL, _SCENE_CHANCE, _SPOT_CHANCE = _gaussian(1.0), 4.0, 2.0
# A change of focus is faint in each place, but shows in the mismatch over this area.
_AREA, _AREA_CHANCE, _AREA_SOFTNESS = tent(np.array([0, 12, 12])), 1.4, 0.25
# No one place counts for more than this there.
_AREA_MOST = 3.5
_LIMITS = floats([_SCENE_CHANCE, 1, _SPOT_CHANCE, 1, _AREA_CHANCE, _AREA_SOFTNESS])
# Even where it seems to agree, a frame this far away counts half.
_HALF_AT = 10.0
# The frame stands alone where the merge would move a region's mean by this many of its variances.
# The second number is how much more halves the change.
_REGION_CHANCE, _REGION_SOFTNESS = 7.0, 0.5
# Over this radius means are always kept, so that a faint flicker of the frame stays in a trace.
_WIDE = tent(np.array([0, 48, 48]))
# A small place that stands alone is mostly a flash, whose peak the network would take for noise.
# So it is told less noise there, by this share of what the place has over its surroundings.
_FLASH_ALLOWANCE = 0.2
# About this share of a fixed pattern's variance outlives its removal.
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
    """``known`` is 0 on missing pixels, if there are any, and ``scale`` the noise's course."""

    values: Plane
    relief: Plane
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
        self, values: NDArray[Any], missing: NDArray[np.bool_], box: Box, place: Place, units: Units
    ) -> Frame:
        sheet = Sheet(box, place, units, taps_reach(_SURROUNDINGS))
        tile, border, known = sheet.tile, _SCENE.halo, None
        source = sheet.put((values - values.dtype.type(units.offset)) * units.gain)
        if missing.any():
            convert.fill_missing(tile, source, missing[None], _FILLED)
            known = Plane(np.float32(1) - missing, box, border, True)
        guide = self._guide(sheet, tile.mirror(source))
        relief = sheet.get(guide - sheet.blur(guide, _SURROUNDINGS))
        relief /= self._scales(tile)
        relief /= np.sqrt(1 + np.square(relief / _TALLEST_RELIEF))
        relief[missing] = np.nan
        planes = Plane(sheet.get(source), box, border, True), Plane(relief, box, border, False)
        tile.release()
        course = replace(self.noise.variation, field=())
        return Frame(
            *planes, known, course.scales(tile.origin, NOWHERE + 1, tile.extent, tile.stack).item()
        )

    def merged(
        self, frames: Mapping[int, Frame], box: Box, place: Place, units: Units
    ) -> tuple[Buffer, Buffer]:
        """How much each pixel of ``frames[0]`` changes, and the share of its sigma that is left."""
        whole = frames[0].values.box
        wide = grown(box, _RETURN_HALO, whole)
        followed = grown(wide, _PIECE_HALO, whole)
        scene = follow({lag: each.relief for lag, each in frames.items()}, followed, _SCENE)
        change, share = np.empty((2, *map(len, wide)), np.float32)
        sides = [-(-len(part) // -(-len(part) // _PIECE)) for part in wide]
        for top, left in itertools.product(wide[0][:: sides[0]], wide[1][:: sides[1]]):
            core = grown((range(top, top + sides[0]), range(left, left + sides[1])), 0, wide)
            piece = grown(core, _PIECE_HALO, whole)
            shifts = {lag: refined(s, followed, _SCENE.spacing, piece) for lag, s in scene.items()}
            sheet = Sheet(piece, place, units, taps_reach(_AREA))
            results = self._mean(sheet, piece, frames, shifts)
            for target, buffer in zip((change, share), results, strict=True):
                target[inside(core, wide)] = sheet.get(buffer)[inside(core, piece)]
            sheet.tile.release()
        sheet = Sheet(wide, place, units, taps_reach(_WIDE))
        results = self._keeping_regions(sheet, frames[0].values[wide], change, share)
        change, share = map(sheet.get, results)
        sheet.tile.release()
        steady = self.frame_noise.steady
        staying = steady * (_PATTERN_LEFT if self.pattern_is_gone else 1)
        share = np.sqrt(np.float32(1 - steady) * np.square(share) + np.float32(staying))
        return change[inside(box, wide)], share[inside(box, wide)]

    def _guide(self, sheet: Sheet, values: Buffer) -> Buffer:
        """A light blur whose noise is 1 at every level."""
        guide = to_unit_noise(sheet.tile, self.noise, sheet.blur(values, _GUIDE))
        guide /= np.float32(self.frame_noise.blurred[0])
        return guide

    def _scales(self, tile: Tile) -> Buffer:
        return self.noise.variation.scales(tile.origin, tile.shape, tile.extent, tile.stack)[0]

    def _mean(
        self, sheet: Sheet, box: Box, frames: Mapping[int, Frame], scene: Mapping[int, Buffer]
    ) -> tuple[Buffer, Buffer]:
        own, tile = frames[0], sheet.tile
        scales = sheet.put(self._scales(tile)) if self.noise.variation.is_uneven else None

        def guide(values: Buffer) -> Buffer:
            return (
                self._guide(sheet, values)
                if scales is None
                else self._guide(sheet, values) / scales
            )

        values = {0: sheet.put(own.values[box])}
        values |= {lag: sheet.put(moved(frames[lag].values, scene[lag], box)) for lag in scene}
        guides = {lag: guide(each) for lag, each in values.items()}
        background = _background(values, guides)
        spots = _follow_spots(sheet, box, guides, guide(background))
        totals = sums, weights, variances = tile.full(0), tile.full(1), tile.full(1)
        for lag in scene:
            frame, followed = frames[lag], values[lag]
            variance = (frame.scale / own.scale) ** 2
            first = second = _mismatch(sheet, guides[lag] - guides[0], variance)
            area = sheet.blur(np.minimum(first, np.float32(_AREA_MOST)), _AREA)
            if lag in spots:
                rest = Plane(sheet.get(values[lag] - background), box, _SPOTS.halo, True)
                followed = sheet.put(moved(rest, spots[lag], box), tile.scratch)
                followed += background
                second = _mismatch(sheet, guide(followed) - guides[0], variance)
            if frame.known:
                known = moved(frame.known, scene[lag], box)
                sheet.get(first)[known < 0.5] = np.inf
                if lag in spots:
                    known = moved(Plane(known, box, _SPOTS.halo, True), spots[lag], box)
                    sheet.get(second)[known < 0.5] = np.inf
            # A quieter frame is not preferred, since the result is to show this one.
            trust = self.trust / (1 + (lag / _HALF_AT) ** 2) / max(variance, 1)
            matches, mismatches = (values[lag], followed), (first, second, area)
            merging.add_matches(values[0], matches, mismatches, _LIMITS, trust, variance, totals)
        return floats(sums / weights), floats(np.sqrt(variances) / weights)

    def _keeping_regions(
        self, sheet: Sheet, own: Buffer, changes: Buffer, shares: Buffer
    ) -> tuple[Buffer, Buffer]:
        """Undo a change that moves a region's mean, though it is too faint to see in a spot."""
        change, share = sheet.put(changes), sheet.put(shares)
        sigma = local_sigma(sheet.tile, self.noise, sheet.blur(sheet.put(own) + change, _REGION))
        sigma += sheet.tile.units.scaled(self.noise.sigma / 100)
        lost = sheet.blur(change, _REGION) / (sigma * np.float32(self.frame_noise.blurred[1]))
        excess = np.maximum(np.square(lost) - np.float32(_REGION_CHANCE), 0)
        kept = 1 / (1 + np.square(sheet.blur(excess, _REGION) / np.float32(_REGION_SOFTNESS)))
        change *= kept
        # The noise that the merge took goes back in the same proportion.
        share = np.sqrt(np.square(1 - kept) * (1 - np.square(share)) + np.square(share))
        # Where the frame was left alone, it stays so.
        room = sigma * (np.float32(1.001) - share)
        change -= lost_flux(sheet.tile, change, room, _WIDE, NOWHERE)
        share -= _FLASH_ALLOWANCE * np.maximum(share - sheet.blur(share, _WIDE), 0)
        return change, share


def _background(values: Mapping[int, Buffer], guides: Mapping[int, Buffer]) -> Buffer:
    """The mean over time, without the bright things that pass through."""
    usual, sums, weights = np.zeros((3, len(values[0])), np.float32)
    for guide in guides.values():
        usual += guide
    usual /= len(guides)
    for lag, guide in guides.items():
        merging.add_unless_passing(values[lag], guide, usual, _PASSING, sums, weights)
    return sums / weights


def _follow_spots(sheet: Sheet, box: Box, guides: Mapping[int, Buffer], still: Buffer) -> Shifts:
    """Follow what stands out from the ``still`` scene, where the middle frame has any of it."""
    passing = {
        lag: Plane(sheet.get(guide - still), box, _SPOTS.halo, False)
        for lag, guide in guides.items()
        if abs(lag) <= _SPOT_FRAMES
    }
    energy = sheet.get(sheet.blur(np.square(guides[0] - still), _SPOT_WINDOW))
    rows, columns = (
        (places - part.start).clip(0, len(part) - 1)
        for places, part in zip(nodes(box, _SPOTS.spacing), box, strict=True)
    )
    return follow(passing, box, _SPOTS, energy[np.ix_(rows, columns)] > _SPOT_ENERGY)


def _mismatch(sheet: Sheet, difference: Buffer, variance: float) -> Buffer:
    """About 1 where two guides differ by their noise alone, the second's having this variance."""
    return sheet.blur(np.square(difference) / np.float32(1 + variance), _POOL)
