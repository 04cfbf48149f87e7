"""Rescaling a deconvolved image so that each region keeps its measured flux (total intensity).

`conserve_flux` and `conserve_flux_under_haze` each make one pass of Richardson-Lucy on local means,
against the solver's input. Such a pass makes the total that of the data, whatever the estimate, and
keeps it positive. `level_empty_regions` may run before them.
"""

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.steps import Step, Work
from ...engine.windows import blur, tent
from ...kernels.jit import Buffer
from .background import is_empty
from .convolution import Confined, Kernel, blur_of, blur_pad
from .separable import symmetrised

# The radius over which flux is compared, in a plane and in a volume. It is wide, so that the
# data's own noise stays out of the result.
_RADIUS = {2: 12, 3: 4}
# Under a hazy PSF it is compared through the whole depth, over a Gaussian this many pixels wide.
_HAZY_WINDOW = 32
# A flux under this fraction of the tile's brightest is a transform's rounding error.
_ROUNDING = 1e-6
# Under a hazy PSF, a region with less than this fraction of the mean flux keeps its scale.
_FAINT = 1e-3


def _measured(work: Work) -> Buffer:
    """The solver's input, with saturated pixels as bright as the solver found them to be."""
    return work.maps.pop("unsaturated", work.saved.pop())


def level_empty_regions(geometry: Geometry, dark: float, level: float) -> Step:
    """Set data and result to ``level`` where nothing stands out from noise of sigma ``dark``."""

    def apply(work: Work, reach: Reach) -> None:
        tile, source = work.tile, work.tile.copy(_measured(work))
        signal = tile.view(source) - tile.units.level(0)
        empty = is_empty(signal, float(tile.units.scaled(dark)), geometry)
        tile.view(source)[empty] = tile.view(work.image)[empty] = tile.units.level(level)
        work.saved.append(tile.mirror(source))

    return Step("level the empty regions", apply, buffers=1)


def conserve_flux(psf: Kernel, geometry: Geometry, dark: float) -> Step:
    """A step that matches the result's local flux to the data's.

    Where the background scatters around 0 with sigma ``dark``, a positive estimate leaves a faint
    glow. That is removed first, or the objects in it would be dimmed to make up for it.
    """
    radii = geometry.radii(_RADIUS[geometry.ndim])
    taps = tent(radii)

    def apply(work: Work, reach: Reach) -> None:
        tile, source, estimate = work.tile, _measured(work), work.image
        black, optics = tile.units.level(0), blur_of(tile, psf)
        first, second = tile.empty(), tile.empty()
        if tile.filled is not None:
            optics = confined = Confined(tile, optics)
            source = source * confined.seen

        def rescale(part: Buffer, most: float) -> None:
            """Scale this part of the estimate to fit the data, by a factor from 0 to 1 + most."""
            lacking = blur(tile, source - optics.forward(estimate, first), taps, tile.shape, second)
            flux = blur(tile, optics.forward(part, first).copy(), taps, tile.shape, first)
            np.maximum(flux, 0, out=flux)
            flux += np.float32(_ROUNDING * tile.view(flux).max() + np.finfo(np.float32).tiny)
            change = blur(tile, np.clip(lacking / flux, -1, most), taps, tile.shape, first)
            np.maximum(estimate + part * optics.adjoint(change, second), black, out=estimate)

        if dark:
            rescale(np.minimum(estimate - black, tile.units.scaled(dark)), 0)
        rescale(estimate - black, 1 / _ROUNDING)

    return Step("conserve flux", apply, pad=np.maximum(radii, blur_pad(psf)), buffers=3)


def conserve_flux_under_haze(psf: Kernel, optical_axis: int, background: float) -> Step:
    """A step that matches the result's flux to the data's, both summed along the optical axis.

    Much of the haze leaves the stack. A factor that varied along that axis would put it back.
    """

    def apply(work: Work, reach: Reach) -> None:
        from scipy import ndimage, signal

        tile, level = work.tile, work.tile.units.level(background)
        half = np.minimum(np.array(psf.shape), tile.extent)[optical_axis] // 2
        planes = psf.shape[optical_axis] // 2 + np.arange(-half, half + 1)
        kernel = symmetrised(psf.take(planes, optical_axis).sum(optical_axis))
        margins = [(side // 2,) * 2 for side in kernel.shape]

        def spread(sums: Kernel) -> Kernel:
            sums = ndimage.gaussian_filter(sums, _HAZY_WINDOW)
            return signal.fftconvolve(
                np.pad(sums, margins, "symmetric"), kernel / kernel.sum(), "valid"
            )

        seen = True if tile.filled is None else ~tile.filled
        estimate = tile.view(work.image)
        estimate -= level
        data, found = (
            each.sum(optical_axis, np.float64, where=seen)
            for each in (tile.view(_measured(work)) - level, estimate)
        )
        faint = _FAINT * np.abs(found).mean() + np.finfo(np.float32).tiny
        wanted = np.maximum(ndimage.gaussian_filter(data, _HAZY_WINDOW), 0)
        scale = spread((wanted + faint) / (np.maximum(spread(found), 0) + faint))
        estimate *= np.expand_dims(scale, optical_axis).astype(np.float32)
        np.maximum(estimate + level, tile.units.level(0), out=estimate)

    return Step("conserve flux", apply)
