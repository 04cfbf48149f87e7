"""What the network of Kuan restoration is shown. The trainer calls this too.

The network knows no PSF. It sees the solver's estimate, and what Wiener filters of several
strengths would add to it and take from it. Every input is a difference of intensity, and the
network has no biases, so the image's units do not matter. A change here needs new weights.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Reach
from ...kernels.jit import Buffer
from .blur import on_waves, quick_side

# In a plane and in a volume: the share of the power that the blur passes where each Wiener filter
# gives up. A volume's blur passes far less, so its ladder reaches further.
_DAMPINGS = {2: (0.1, 0.01, 0.001), 3: (0.03, 2e-3, 2e-4, 2e-5)}
# The band that is also followed across a volume's planes: what the second filter would add.
_FOLLOWED = 3
# In pixels: the estimate is shown less a Gaussian blur this wide, within each plane.
_WIDE = 6.0
# In sigmas: how far the estimate's height above its floor is shown.
_MOST_HEIGHT = 3
# Channels that describe the blur and the noise's grain. The kernels need a multiple of 16 in all.
_FACTS = 7
# The blur is described on a grid no larger than training had, and the same one for every tile.
_GRID = {2: (1, 144, 144), 3: (24, 72, 72)}
# In pixels: about how far the filters reach.
_REACH = 24
# In pixels: in a volume they know the blur only through a Gaussian window this wide. A cone's
# filters would else reach across the whole tile, and carry streaks from whatever is bright.
_WINDOW = 20


@dataclass(frozen=True)
class Evidence:
    """Each array is (plane, row, column). ``facts`` are shown as multiples of ``sigma``."""

    estimate: Buffer
    bands: list[Buffer]
    sigma: Buffer
    height: Buffer
    facts: Buffer
    is_volume: bool

    def planes(self, index: int) -> list[Buffer]:
        """What `stacked` takes, for one plane."""
        planes = [band[index] for band in self.bands]
        if self.is_volume:
            # The network sees one plane, so it is shown the bend and the slope across the planes.
            for values, far in (self.estimate, 1), (self.estimate, 2), (self.bands[_FOLLOWED], 1):
                before, own, after = values.take([index - far, index, index + far], 0, mode="clip")
                planes += [before + after - 2 * own, after - before]
        return [*planes, self.height[index], self.sigma[index]]

    def stacked(self, planes: list[Buffer]) -> Buffer:
        """The channels of each 2 x 2 block, last, from `planes` cut to even sides."""
        *fine, height, sigma = (
            [plane[y::2, x::2] for y in (0, 1) for x in (0, 1)] for plane in planes
        )
        noise = sum(sigma) / 4
        facts = (noise * fact for fact in self.facts)
        return np.moveaxis(np.array([*itertools.chain(*fine), sum(height) / 4, *facts]), 0, -1)


def _passed_power(psf: NDArray[np.float64], sides: list[int]) -> Buffer:
    """At the frequencies of a cosine transform. For a lopsided blur, the mean of its mirrorings."""
    parts = [psf.astype(np.float32)]
    for side, taps in zip(sides, psf.shape, strict=True):
        phases = np.pi * np.outer(np.arange(taps) - taps // 2, np.arange(side) / side)
        cosines, sines = np.cos(phases, dtype=np.float32), np.sin(phases, dtype=np.float32)
        is_even = np.allclose(parts[0], parts[0][::-1], 0, 1e-6 * np.abs(parts[0]).max())
        waves = [cosines] if is_even and len(parts) == 1 else [cosines, sines]
        parts = [on_waves(part, wave) for part in parts for wave in waves]
    return sum((np.square(part, out=part) for part in parts[1:]), np.square(parts[0]))


def _facts(psf: NDArray[np.float64], ndim: int, extent: Reach, grain: float) -> Buffer:
    """How far each filter's band reaches, and how much noise it holds."""
    power, shares, gains = _passed_power(psf, np.minimum(extent, _GRID[ndim]).tolist()), [], []
    for damping in _DAMPINGS[ndim]:
        kept = power / (power + damping)
        shares.append(float(kept.mean()) ** (1 / ndim))
        gains.append(2 * float(np.mean(kept * (1 - kept))) ** 0.5)
    return np.array([1, 1 - grain**-0.5, *shares, *gains[1:]], np.float32)[:_FACTS]


def gathered(
    psf: NDArray[np.float64],
    ndim: int,
    extent: Reach,
    *,
    estimate: Buffer,
    floor: Buffer,
    pull: Buffer,
    sigma: Buffer,
    grain: float,
    told: float,
) -> Evidence:
    """``pull`` is the misfit in units of the local ``sigma``, through the blur's adjoint.

    The arrays are a part of an image of size ``extent``. The network is told of a noise that is
    ``told`` times the measured.
    """
    from scipy import fft, ndimage

    shape = estimate.shape
    sides = [quick_side(side, _REACH) for side in shape]
    axes = [axis for axis in range(3) if sides[axis] > 1] or [0]

    def spectrum(values: Buffer) -> Buffer:
        margins = [(0, more) for more in np.subtract(sides, shape)]
        return fft.dctn(np.pad(values, margins, "symmetric"), axes=axes, overwrite_x=True)

    def band(values: Buffer) -> Buffer:
        return fft.idctn(values, axes=axes, overwrite_x=True)[tuple(map(slice, shape))]

    power, pulls = _passed_power(psf, sides), spectrum(pull)
    if ndim == 3:
        widths = np.divide(sides[1:], np.pi * _WINDOW)
        power = ndimage.gaussian_filter(power, (0, *widths), mode="mirror")
    image = spectrum(estimate - estimate.mean())
    down, along = (
        np.exp(-0.5 * (np.pi * _WIDE / side * np.arange(side, dtype=np.float32)) ** 2)
        for side in sides[1:]
    )
    bands = [band(image * (1 - np.outer(down, along)))]
    for damping in _DAMPINGS[ndim]:
        lost = damping / (power + damping)
        bands.append(band(pulls * lost) * (sigma / np.float32(damping**0.5)))
        if damping > _DAMPINGS[ndim][-1]:
            # No band may hold the mean, which differs from tile to tile.
            bands.append(band(image * (lost - lost.flat[0])))
    sigma = sigma * np.float32(told * grain**0.5)
    height = np.minimum(estimate - floor, _MOST_HEIGHT * sigma)
    return Evidence(estimate, bands, sigma, height, _facts(psf, ndim, extent, grain), ndim == 3)
