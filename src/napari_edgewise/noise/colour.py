"""Whether the red, green and blue of an image share their noise.

They do in a grey scan stored as colour, and after a colour camera's demosaicing, colour correction
or compression. The channels of a fluorescence microscope do not, even where they show the same
structure. The numbers here are judged by ``scripts/benchmark series``.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..engine.colours import TO_RGB, as_deviation
from ..engine.sample import Sample
from .estimate import measure
from .model import NoiseModel, times
from .statistics import Floats

_BLOCK = 8
# With fewer blocks than this, chance could pass the tests below.
_FEWEST_BLOCKS = 16
# Two channels share their noise above this correlation, whichever its sign.
_SHARED = 0.2
# In a channel that was demosaiced, one of the four pixels of a Bayer cell was measured, and its
# finest detail has at least this many times the amplitude that the smoothest of the four has.
_BAYER_CONTRAST = 1.25


# Returns a sample in which the image's padding is read as missing pixels.
Unpadded = Callable[[Sample], Sample]


def share_noise(samples: Sequence[Sample], unpadded: Unpadded) -> bool:
    """Whether red, green and blue share their noise, given a sample of each."""
    return samples[0].remember("shared noise", lambda: _share_noise(samples, unpadded))


def in_rgb(models: Sequence[NoiseModel]) -> list[NoiseModel]:
    """The noise of red, green and blue, from that of the brightness and the colour differences."""
    brightness, sigmas = models[0], np.array([model.sigma for model in models[:3]])

    def scaled(sigma: float) -> NoiseModel:
        return (
            times(brightness, sigma / brightness.sigma)
            if brightness.sigma
            else NoiseModel(sigma=sigma)
        )

    return [*(scaled(float(as_deviation(row, sigmas))) for row in TO_RGB), *models[3:]]


def _share_noise(samples: Sequence[Sample], unpadded: Unpadded) -> bool:
    blocks = _flat_blocks(np.array([sample.planes for sample in samples]))
    if blocks.shape[1] < _FEWEST_BLOCKS:
        return False
    return _is_demosaiced(blocks) or (
        _detail_is_shared(blocks) and _noise_is_shared(samples, unpadded)
    )


def _flat_blocks(planes: Floats) -> Floats:
    """The half of the blocks that hold least structure, as (channel, block, y, x)."""
    rows, columns = (side // _BLOCK for side in planes.shape[2:])
    cut = planes[..., : rows * _BLOCK, : columns * _BLOCK]
    blocks = cut.reshape(*planes.shape[:2], rows, _BLOCK, columns, _BLOCK).swapaxes(3, 4)
    blocks = blocks.reshape(len(planes), -1, _BLOCK, _BLOCK)
    # Constant blocks have no noise to look at. This also drops those with missing pixels.
    blocks = blocks[:, (np.ptp(blocks, axis=(2, 3)) > 0).all(axis=0)]
    structure = _cells(blocks).mean(axis=-1).var(axis=-1).sum(axis=0)
    return blocks[:, np.argsort(structure)[: len(structure) // 2]]


def _cells(blocks: Floats) -> Floats:
    """(..., y, x) as (..., cell of 2 x 2 pixels, pixel)."""
    corners = [blocks[..., y::2, x::2] for y in (0, 1) for x in (0, 1)]
    return np.stack(corners, -1).reshape(*blocks.shape[:-2], blocks.shape[-1] ** 2 // 4, 4)


def _is_demosaiced(blocks: Floats) -> bool:
    """Whether red and blue show a Bayer pattern, with their detail on opposite corners of cells."""
    corners = []
    for channel in blocks[0], blocks[2]:
        detail = np.abs(np.diff(np.diff(channel, 2, axis=1), 2, axis=2))
        amplitudes = _cells(detail).mean(axis=(0, 1))
        if not amplitudes.max() > _BAYER_CONTRAST * amplitudes.min():
            return False
        corners.append(amplitudes.argmax())
    return bool(sum(corners) == 3)


def _detail_is_shared(blocks: Floats) -> bool:
    """Whether fine detail correlates in every pair of channels. Shared texture passes this too."""
    cells = _cells(blocks)
    detail = cells - cells.mean(axis=-1, keepdims=True)
    detail -= detail.mean(axis=-2, keepdims=True)  # which takes out a slope
    detail /= np.sqrt(np.sum(detail**2, axis=(2, 3), keepdims=True)) + 1e-300
    pairs = itertools.combinations(detail, 2)
    return all(abs(np.median(np.sum(a * b, axis=(1, 2)))) > _SHARED for a, b in pairs)


def _noise_is_shared(samples: Sequence[Sample], unpadded: Unpadded) -> bool:
    """A slower test with the noise estimator, which can tell shared noise from shared texture.

    Independent noise, of any strength in each channel, has the same variance in the brightness as
    on average in the two colour differences, once all three are scaled to unit vectors.
    """
    opponents = [sample.in_opponent_colours() for sample in samples]
    sigmas = [measure(unpadded(each)).model.sigma for each in opponents]
    common, own = 3 * sigmas[0] ** 2, (2 * sigmas[1] ** 2 + 8 / 3 * sigmas[2] ** 2) / 2
    correlation = (common - own) / (common + 2 * own + 1e-300)
    return abs(correlation) > _SHARED or _is_grey(opponents)


def _is_grey(opponents: Sequence[Sample]) -> bool:
    """Whether most pixels are grey. A coloured overlay on a grey scan would mislead the test."""
    _, first, second = (each.planes for each in opponents)
    return bool(np.mean((first == 0) & (second == 0)) > 0.5)
