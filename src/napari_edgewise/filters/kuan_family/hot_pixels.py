"""Keeping hot pixels from the solver, which would make each a brilliant spot."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...defects.impulses import after_impulses
from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.tile import UNCHANGED, Stage, Tile
from ...kernels.jit import Buffer, floats
from ...noise.local import local_sigma
from ...noise.model import NoiseModel

# A blurred point must lift the pixels beside it by this share, or it looks like a hot pixel.
_LEAST_SHOULDER = 0.15
# If what looks hot holds more than this share of the light, it may be the picture.
_MOST_LIGHT = 0.01
# A spike lies above the curve through its neighbours by this many of its sigmas, and by this many
# times that curve's own bend, which the sharpest real spot does not.
_SPIKE_SIGMAS, _SPIKE_BENDS = 6.0, 6.0
# In case the noise was underrated, the mean second difference in the rows beside it counts as
# at most this many sigmas. For white noise it is 1.95.
_ROUGH_SIGMAS = 1.2


def level_spikes(values: NDArray[Any], sigma: NDArray[Any]) -> None:
    """In place, on planes. The rule for clumps needs level ground, but this works on slopes."""
    wide = np.pad(values, [(0, 0), (3, 3), (3, 3)], "reflect")
    rise = values - (wide[:, 3:-3, 2:-4] + wide[:, 3:-3, 4:-2]) / 2
    places = np.argwhere(rise > _SPIKE_SIGMAS * sigma)
    if not len(places):
        return
    squares = np.lib.stride_tricks.sliding_window_view(wide, (7, 7), (1, 2))[*places.T]
    rough = np.abs(np.diff(np.delete(squares, 3, 1), 2)).mean(axis=(1, 2)) / _ROUGH_SIGMAS
    lines = np.stack([squares[:, 3], squares[:, :, 3]]).transpose(2, 0, 1)
    near, far = (lines[2] + lines[4]) / 2, (lines[1] + lines[5]) / 2
    curve = near + (near - far) / 3
    least = _SPIKE_SIGMAS * np.maximum(sigma[*places.T], rough)
    is_spike = (lines[3] - curve > np.maximum(least, _SPIKE_BENDS * (near - far))).all(axis=0)
    values[*places[is_spike].T] = curve.mean(axis=0)[is_spike]


def _repair(noise: NoiseModel, geometry: Geometry) -> Stage:
    clumps = after_impulses(None, "keep", noise, geometry, "certain") or UNCHANGED

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        image = tile.copy(clumps.apply(tile, source, reach)["image"])
        level_spikes(tile.view(image), tile.view(local_sigma(tile, noise, image)))
        return {"image": tile.mirror(image)}

    return replace(clumps, apply=apply, buffers=clumps.buffers + 3)


def repaired_sample(sample: Sample, noise: NoiseModel) -> Sample:
    def repaired() -> NDArray[np.float64]:
        return sample.run(_repair(noise, sample.geometry), sample.crops)

    return sample.with_crops(("repaired", noise), repaired)


def rule_for_hot_pixels(psf: NDArray[np.float64], sample: Sample, noise: NoiseModel) -> str:
    plane, row, column = np.unravel_index(psf.argmax(), psf.shape)
    around = np.pad(psf[plane], 1)[row : row + 3, column : column + 3]
    if noise.sigma == 0 or around.ravel()[1::2].min() < _LEAST_SHOULDER * psf.max():
        return "ignore"
    lost = abs(np.nansum(repaired_sample(sample, noise).crops - sample.crops))
    return "replace" if lost <= _MOST_LIGHT * np.abs(sample.values).sum() else "keep"


def without_hot_pixels(
    stage: Stage, noise: NoiseModel, geometry: Geometry, *, kept: bool, mapped: bool
) -> Stage:
    """If they are ``kept`` they get their values back. Else ``"replaced"`` can mark them."""
    repair = _repair(noise, geometry)

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        repaired = repair.apply(tile, source, tile.shape)["image"]
        results = stage.apply(tile, repaired, reach)
        if kept:
            np.copyto(results["image"], source, where=repaired != source)
        elif mapped:
            results["replaced"] = floats(repaired != source)
        return results

    pad = np.maximum(stage.pad, repair.pad)
    return replace(stage, apply=apply, pad=pad, buffers=stage.buffers + 2)
