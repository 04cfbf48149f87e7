"""A blur with mirrored borders on a tile, and its exact adjoint."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ...engine.tile import Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer

# Up to here, filtering along each axis in turn beats a Fourier transform.
_MOST_TAPS = 200


class Blur:
    """Both methods take a mirrored buffer and return one, which need not be ``target``."""

    def __init__(self, tile: Tile, psf: NDArray[np.float64]) -> None:
        self._tile, self._radii = tile, np.array(psf.shape) // 2
        self._taps = [psf.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        even = [(taps + taps[::-1]) / 2 for taps in self._taps]
        # With mirrored borders, a blur that is symmetric along each axis is its own adjoint.
        error = np.abs(reduce(np.multiply.outer, even) - psf).sum()
        self._direct = error < 1e-6 and sum(psf.shape) <= _MOST_TAPS
        if not self._direct:
            from scipy import fft

            self._fft, self._sides = fft, tile.shape + 2 * self._radii
            self._size = [fft.next_fast_len(int(side), real=True) for side in self._sides]
            self._spectrum = fft.rfftn(psf.astype(np.float32), self._size)
            self._conjugate = self._spectrum.conj()
            self._canvas = np.zeros(self._size, np.float32)

    def _filter(self, spectrum: NDArray[np.complex64]) -> Buffer:
        self._tile.check()
        axes = [axis for axis in range(3) if self._size[axis] > 1 or axis == 2]
        product = self._fft.rfftn(self._canvas, axes=axes)
        product *= spectrum
        return self._fft.irfftn(product, [self._size[a] for a in axes], axes, overwrite_x=True)

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        tile = self._tile
        if self._direct:
            return blur(tile, source, self._taps, tile.shape, target)
        start = tile.pad - self._radii
        padded = tile.padded(source)[tuple(map(slice, start, start + self._sides))]
        self._canvas[tuple(map(slice, self._sides))] = padded
        blurred = self._filter(self._spectrum)
        tile.view(target)[...] = blurred[tuple(map(slice, 2 * self._radii, self._sides))]
        return tile.mirror(target)

    def adjoint(self, source: Buffer, target: Buffer) -> Buffer:
        tile = self._tile
        if self._direct:
            return self.forward(source, target)
        self._canvas.fill(0)
        self._canvas[tuple(map(slice, 2 * self._radii, self._sides))] = tile.view(source)
        spread = self._filter(self._conjugate)[tuple(map(slice, self._sides))]
        # What fell on the mirrored margin goes back to the pixels that it was copied from.
        for axis, (radius, length) in enumerate(zip(self._radii, tile.shape, strict=True)):
            along = np.moveaxis(spread, axis, 0)
            origins = np.pad(np.arange(length), radius, "symmetric") + radius
            for position in (*range(radius), *range(radius + length, len(along))):
                along[origins[position]] += along[position]
            spread = np.moveaxis(along[radius : radius + length], 0, axis)
        tile.view(target)[...] = spread
        return tile.mirror(target)
