"""The specimen beyond the frame, whose blur reaches into the image.

If the image were taken to be mirrored at its border, it would have a kink there that no blurred
scene can have, and deconvolution would turn the kink into ripples. So the solvers also estimate a
margin around the image, in which they have no data.
"""

from collections.abc import Callable

import numpy as np

from ...engine.geometry import Reach
from ...engine.tile import Tile
from ...kernels.jit import Buffer
from .convolution import Kernel

# A margin holds this fraction of the PSF along its axis, within these bounds in pixels, for a
# plane and for a volume.
_MARGIN_FRACTION, _MARGINS = 0.8, {2: (2, 8), 3: (2, 16)}
# A PSF has haze if over _HAZE_FRACTION of it lies in voxels under _FAINT times its peak.
_HAZE_FRACTION, _FAINT = 0.4, 0.01


def reach_of(psf: Kernel, fraction: float) -> Reach:
    """The distance that holds this fraction of the PSF, along each axis."""
    reach = []
    for others in (1, 2), (0, 2), (0, 1):
        along = psf.sum(axis=others)
        distances = np.abs(np.arange(len(along)) - len(along) // 2)
        reach.append(np.searchsorted(np.bincount(distances, along).cumsum(), fraction))
    return np.array(reach)


def margin_of(psf: Kernel, ndim: int) -> Reach:
    return np.clip(reach_of(psf, _MARGIN_FRACTION), *_MARGINS[ndim]) * (np.array(psf.shape) > 1)


def is_hazy(psf: Kernel) -> bool:
    """Whether much of it is spread thinly and far, as in a widefield microscope's cone."""
    return min(psf.shape) > 1 and psf.sum(where=psf < _FAINT * psf.max()) > _HAZE_FRACTION


def with_margin(
    tile: Tile,
    source: Buffer,
    margin: Reach,
    is_mirrored: bool,
    apply: Callable[[Tile, Buffer], dict[str, Buffer]],
) -> dict[str, Buffer]:
    """Apply on the tile plus a margin of missing pixels. A mirrored image border gets no margin."""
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
