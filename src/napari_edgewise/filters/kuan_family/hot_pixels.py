"""Keeping hot pixels from the solver, which would make each a brilliant spot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...defects.impulses import replace_hot_pixels
from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import Step, Work, chain
from ...engine.tile import Stage
from ...kernels.jit import floats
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
    def on_slopes(work: Work, reach: Reach) -> None:
        sigma = local_sigma(work.tile, noise, work.image)
        level_spikes(work.tile.view(work.image), work.tile.view(sigma))

    clumps = replace_hot_pixels("keep", noise, geometry, "certain")
    stage = chain([*clumps, Step("replace hot pixels on slopes", on_slopes, buffers=4)])
    assert stage is not None
    return stage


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
    steps: list[Step], noise: NoiseModel, geometry: Geometry, *, kept: bool, mapped: bool
) -> list[Step]:
    """If they are ``kept`` they get their values back. Else ``"replaced"`` can mark them."""
    repair = _repair(noise, geometry)

    def remove(work: Work, reach: Reach) -> None:
        source = work.image
        work.image = repair.apply(work.tile, source, work.tile.shape)["image"]
        if kept:
            work.saved += source, work.image
        elif mapped:
            work.maps["replaced"] = floats(work.image != source)

    def put_back(work: Work, reach: Reach) -> None:
        corrected, source = work.saved.pop(), work.saved.pop()
        np.copyto(work.image, source, where=corrected != source)

    first = Step("replace hot pixels", remove, pad=repair.pad, buffers=2)
    return [first, *steps, *[Step("put the hot pixels back", put_back)] * kept]
