"""The light that crosses an image's border.

A specimen goes on beyond the frame, and its blur reaches in. Taken for a mirror image of the
inside, that light has a kink at the border which no blurred scene can have, and undoing the blur
turns the kink into ripples. So the solver also estimates a margin, in which it has no data.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Reach
from ...engine.sample import Sample
from ...engine.tile import Tile
from ...kernels.jit import Buffer

Floats = NDArray[np.float64]

# A margin holds this share of the blur's light along its axis, within these bounds in pixels.
_MARGIN_LIGHT, _MARGINS = 0.8, (2, 8)
# A confocal or Gaussian blur seldom needs this much along all three axes.
_HAZY_MARGIN = 5
# A border is judged on profiles that run up to this far inwards, and at least the second number.
_DEPTH, _LEAST_DEPTH = 20, 4
# Each is the mean of a band this many pixels wide, which averages noise away.
_BAND = 16
# A scene's power falls with the square of frequency, beyond this many radians per pixel.
_CORNER = 0.1
# The variances of the scene that are tried, beside that of the noise.
_CONTRASTS = np.geomspace(0.01, 1e7, 12)
# A far border matters no more than one this many pixels away.
_FAR = 64
# The logarithm of the odds that a mirror needs. Under one open scene in a hundred reaches it.
_CLEAR_ODDS = 10.0
# Odds across the planes count by this share, and at most this much. Real stacks often level off in
# their outer planes, and the cones of bright points fit neither model.
_ACROSS_SHARE, _MOST_ACROSS = 0.25, 4.0


def reach_of(psf: Floats, share: float) -> Reach:
    """The distance that holds this share of the blur's light, along each axis."""
    reach = []
    for others in (1, 2), (0, 2), (0, 1):
        along = psf.sum(axis=others)
        distances = np.abs(np.arange(len(along)) - len(along) // 2)
        reach.append(np.searchsorted(np.bincount(distances, along).cumsum(), share))
    return np.array(reach)


def margin_of(psf: Floats) -> Reach:
    return np.clip(reach_of(psf, _MARGIN_LIGHT), *_MARGINS) * (np.array(psf.shape) > 1)


def is_hazy(psf: Floats) -> bool:
    """Whether much of its light crosses the border of any stack, as a widefield cone's does."""
    return bool(margin_of(psf).min() >= _HAZY_MARGIN)


def with_margin(
    tile: Tile,
    source: Buffer,
    margin: Reach,
    is_mirrored: bool,
    apply: Callable[[Tile, Buffer], dict[str, Buffer]],
) -> dict[str, Buffer]:
    """Apply on a tile with a margin of missing pixels. Beyond a cut, the scene always goes on."""
    is_cut = np.stack([tile.origin > 0, tile.origin + tile.shape < tile.extent], axis=1)
    outer = margin * (not is_mirrored)
    margins = np.where(is_cut, margin[:, None], outer[:, None])
    before = margins[:, 0]
    seen = tuple(map(slice, before, before + tile.shape))
    if not margins.any():
        return apply(tile, source)
    core = tuple(slice(p.start + n, p.stop + n) for p, n in zip(tile.core, before, strict=True))
    shape, origin = tile.shape + margins.sum(axis=1), tile.origin + outer - before
    wide = tile.child(shape, core, origin, tile.pad)
    wide.filled = np.ones(shape, bool)
    wide.filled[seen] = False if tile.filled is None else tile.filled
    data, results = wide.empty(), {}
    wide.view(data)[...] = np.pad(tile.view(source), margins, "symmetric")
    for name, buffer in apply(wide, wide.mirror(data)).items():
        results[name] = tile.empty()
        tile.view(results[name])[...] = wide.view(buffer)[seen]
        tile.mirror(results[name])
    wide.release()
    return results


def _profiles(corners: list[Floats], axis: int) -> Floats:
    """The steps from pixel to pixel, inwards from the border: (band, step)."""
    faces = np.moveaxis(np.stack(corners), axis + 1, -1)[..., :_DEPTH]
    count, *sides, depth = faces.shape
    rows, columns = np.minimum(sides, _BAND)
    faces = faces[:, : sides[0] // rows * rows, : sides[1] // columns * columns]
    bands = faces.reshape(count, -1, rows, sides[1] // columns, columns, depth).mean(axis=(2, 4))
    steps = np.diff(bands.reshape(-1, depth))
    sizes = np.abs(steps).max(axis=1)
    return steps[sizes > 0] / sizes[sizes > 0, None]


def _covariances(psf: Floats, axis: int, depth: int, length: int) -> Floats:
    """Of a blurred scene's steps, beside an open border and between mirrors this far apart."""
    lines = np.moveaxis(psf, axis, 0)
    for other in 1, 2:
        lines = np.add.reduceat(lines, np.arange(0, lines.shape[other], _BAND), other)

    def waves(count: int) -> NDArray[np.complex128]:
        frequencies = np.pi / count * np.arange(1, count)[:, None]
        passed = np.einsum("wk,kyx->wyx", np.exp(1j * frequencies * np.arange(len(lines))), lines)
        power = np.sum(np.abs(passed) ** 2, axis=(1, 2))[:, None] / (frequencies**2 + _CORNER**2)
        return np.diff(np.exp(1j * frequencies * (np.arange(depth) + 0.5))) * np.sqrt(power / count)

    # Mirrors admit cosines alone, and only those that fit between them.
    free, cosines = waves(_FAR), waves(min(length, _FAR)).real
    return np.array([(free.T @ free.conj()).real, 2 * cosines.T @ cosines]) / np.sum(lines**2)


def _odds(steps: Floats, covariances: Floats) -> float:
    """The logarithm of how much likelier the profiles are beside a mirror."""
    count = steps.shape[1]
    noise = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    models = covariances[:, None] * _CONTRASTS[:, None, None] + noise
    misfits = np.einsum("mcij,pi,pj->mcp", np.linalg.inv(models), steps, steps)
    # Each profile has a scale of its own, so no measure of the noise is needed.
    likelihoods = -(np.linalg.slogdet(models)[1][..., None] + count * np.log(misfits)) / 2
    free, mirrored = np.logaddexp.reduce(likelihoods, axis=1)
    return float(np.sum(mirrored - free))


def looks_mirrored(psf: Floats, sample: Sample, across: int) -> bool:
    """Whether a volume was clearly blurred between mirrors, as simulated ones often are.

    Knowing that is worth much in a volume, and next to nothing in a plane.
    """
    if sample.geometry.ndim == 2:
        return False
    first, last = sample.corners if len(sample.corners) else sample.crops[[0, 0]]
    odds = np.zeros(3)
    for axis, length in enumerate(sample.layout.zyx(sample.layout.shape, 1).tolist()):
        if psf.shape[axis] > 1 and length >= _LEAST_DEPTH:
            is_shared = not len(sample.corners) and length <= _DEPTH
            steps = _profiles([first] if is_shared else [first, np.flip(last)], axis)
            odds[axis] = _odds(steps, _covariances(psf, axis, steps.shape[1] + 1, length))
    odds[across] = min(_ACROSS_SHARE * odds[across], _MOST_ACROSS)
    return bool(odds.sum() > _CLEAR_ODDS)
