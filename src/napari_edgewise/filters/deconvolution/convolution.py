"""Convolution with a PSF on a tile, and its exact adjoint."""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Reach, Taps
from ...engine.tile import NOTHING, NOWHERE, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer

Kernel = NDArray[np.float64]
Real = TypeVar("Real", np.float32, np.float64)

# Up to this many taps, for one separable term and for a sum of them, filtering along each axis is
# quicker than a transform.
_MOST_TAPS, _MOST_TAPS_IN_ALL = 200, 175
# A flat PSF up to this side costs so little padding that the Fourier transform is the quicker.
_SMALL_SIDE = 25
# Only with more values than this, as in a volume, does a matrix product repay its threads.
_WORTH_BLAS = 50_000
# A PSF counts as separable or symmetric if it departs from that by under this fraction of its sum.
_TOLERANCE = 1e-6
# A large transform takes this many values at a time, which then stay in the cache.
_SLAB_VALUES = 1 << 17


def _separable_terms(psf: Kernel) -> list[Taps] | None:
    """The PSF as a sum of a few short, symmetric blurs along each axis in turn, if it is one."""
    if sum(psf.shape) > _MOST_TAPS or not _is_symmetric(psf):
        return None
    taps = [psf.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    taps[0] /= psf.sum() ** 2
    if np.abs(reduce(np.multiply.outer, taps) - psf).sum() < _TOLERANCE:
        # A single tap along z is not applied, so the rows carry its weight.
        return [[taps[0] / taps[0].sum(), taps[1] * taps[0].sum(), taps[2]]]
    if len(psf) > 1:
        return None
    columns, sizes, rows = np.linalg.svd(psf[0])
    count = int(np.sum(sizes > _TOLERANCE * sizes[0]))
    if count * sum(psf.shape) > _MOST_TAPS_IN_ALL:
        return None
    return [[np.ones(1), columns[:, k] * sizes[k], rows[k]] for k in range(count)]


def _is_symmetric(psf: Kernel) -> bool:
    return all(np.abs(psf - np.flip(psf, axis)).sum() < _TOLERANCE for axis in range(3))


def _takes_cosines(psf: Kernel) -> bool:
    """Whether to use the cosine transform, which needs no padding but may get a slow length."""
    return _is_symmetric(psf) and not (len(psf) == 1 and max(psf.shape) <= _SMALL_SIDE)


def blur_pad(psf: Kernel) -> Reach:
    """The padding that a tile needs for this blur. The transforms bring their own."""
    return NOWHERE if _separable_terms(psf) is None else np.array(psf.shape) // 2


def blur_buffers(psf: Kernel, sides: Reach) -> int:
    """About how many buffers' worth of memory the blur holds, on a tile of these sides."""
    if _separable_terms(psf) is not None:
        return 1
    return (
        3 if _takes_cosines(psf) else round(5 * float(np.prod(1 + (psf.shape - sides**0) / sides)))
    )


def blur_of(tile: Tile, psf: Kernel) -> "Blur":
    """The fastest way to apply this PSF, with the tile mirrored at its borders."""
    if (terms := _separable_terms(psf)) is not None:
        return _Separable(tile, terms)
    return _Cosine(tile, psf) if _takes_cosines(psf) else _Fourier(tile, psf)


def fast_length(length: int, reach: int) -> int:
    """The side for a cosine transform of this length, under a filter that reaches so far.

    A length with a large prime factor is slow. A longer one must hold the filter's reach.
    """
    from scipy import fft

    as_it_is = reach == 0 or reach > length or fft.next_fast_len(length) == length
    return length if as_it_is else fft.next_fast_len(length + reach, real=True)


def projected(values: NDArray[Real], waves: NDArray[Real]) -> NDArray[Real]:
    """Replace the first axis by a last one, of its products with each column of ``waves``."""
    if values.size > _WORTH_BLAS:
        return np.tensordot(values, waves, (0, 0))
    # A matrix product would wake BLAS's threads, which then spin and slow the tiles by a third.
    return np.einsum("k...,kn->...n", values, waves, order="C")


class Blur:
    """Both methods take a mirrored buffer, and fill and mirror another."""

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        raise NotImplementedError

    def adjoint(self, source: Buffer, target: Buffer) -> Buffer:
        # With mirrored borders, a blur that is symmetric along each axis is its own adjoint.
        return self.forward(source, target)


class Confined(Blur):
    """A blur that sends no flux to the tile's missing pixels, and takes none from them.

    What would be lost stays where it was, so both the total and a uniform level are kept.
    """

    def __init__(self, tile: Tile, optics: Blur) -> None:
        self._optics, self.seen = optics, tile.full(1)
        tile.view(self.seen)[tile.filled] = 0
        self._stays = 1 - optics.adjoint(tile.mirror(self.seen), tile.empty())

    def _confine(
        self, apply: Callable[[Buffer, Buffer], Buffer], source: Buffer, target: Buffer
    ) -> Buffer:
        apply(source * self.seen, target)
        target += source * self._stays
        return np.multiply(target, self.seen, out=target)

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        return self._confine(self._optics.forward, source, target)

    def adjoint(self, source: Buffer, target: Buffer) -> Buffer:
        return self._confine(self._optics.adjoint, source, target)


class ZeroExtended(Blur):
    """A blur by ``scale`` times the PSF with nothing beyond the tile, which suits a large PSF.

    It maps the whole tile to the frame, which is the tile less its ``margin``, and its adjoint maps
    back. Its results are not mirrored. The transforms skip the planes that hold only zeros.
    """

    def __init__(self, tile: Tile, psf: Kernel, margin: Reach, scale: np.float32) -> None:
        from scipy import fft

        self._tile, self._fft = tile, fft
        self._whole = slice(0, tile.shape[0])
        self._frame = slice(margin[0], tile.shape[0] - margin[0])
        centre = np.array(psf.shape) // 2
        radii = np.minimum(centre, tile.shape - margin - 1)
        # What wraps around then falls on the margin alone.
        sides = np.maximum(tile.shape + radii - margin, tile.shape)
        self._size = [fft.next_fast_len(side, real=True) for side in sides.tolist()]
        kernel = np.zeros(self._size, np.float32)
        lags = [np.arange(-radius, radius + 1) for radius in radii]
        kernel[np.ix_(*lags)] = psf[tuple(map(slice, centre - radii, centre + radii + 1))] * scale
        spectrum = fft.rfftn(kernel, workers=tile.threads)
        is_real = np.array_equal(psf, np.flip(psf))
        self._spectrum = np.ascontiguousarray(spectrum.real) if is_real else spectrum

    def _filter(self, source: Buffer, target: Buffer, backwards: bool) -> Buffer:
        tile, fft, (depth, height, width) = self._tile, self._fft, self._size
        read, written = (self._frame, self._whole) if backwards else (self._whole, self._frame)
        _, rows, columns = tile.shape.tolist()
        waves = np.zeros((self._whole.stop, height, width // 2 + 1), np.complex64)
        step = max(_SLAB_VALUES * tile.threads // (depth * waves.shape[2]), 1)

        def groups(planes: slice) -> list[slice]:
            count = max(_SLAB_VALUES * tile.threads // waves[0].size, 1)
            starts = range(planes.start, planes.stop, count)
            return [slice(start, min(start + count, planes.stop)) for start in starts]

        with fft.set_workers(tile.threads):
            for part in groups(read):
                waves[part] = fft.fft(fft.rfft(tile.view(source)[part], width), height, 1)
            for start in range(0, height, step):
                tile.check()
                spectrum = self._spectrum[:, start : start + step]
                slab = fft.fft(waves[:, start : start + step], depth, 0)
                slab *= spectrum.conj() if backwards else spectrum
                slab = fft.ifft(slab, axis=0, overwrite_x=True)
                waves[written, start : start + step] = slab[written]
            tile.view(target)[: written.start] = tile.view(target)[written.stop :] = 0
            for part in groups(written):
                along_rows = fft.ifft(waves[part], axis=1, overwrite_x=True)[:, :rows]
                tile.view(target)[part] = fft.irfft(along_rows, width)[..., :columns]
        return target

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        return self._filter(source, target, backwards=False)

    def adjoint(self, source: Buffer, target: Buffer) -> Buffer:
        return self._filter(source, target, backwards=True)


class _Separable(Blur):
    def __init__(self, tile: Tile, terms: list[Taps]) -> None:
        self._tile, self._terms = tile, terms
        self._term = tile.empty() if len(terms) > 1 else NOTHING

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        tile, (first, *others) = self._tile, self._terms
        blur(tile, source, first, tile.shape, target)
        for taps in others:
            target += blur(tile, source, taps, tile.shape, self._term)
        return target


class _Cosine(Blur):
    """The cosine transform mirrors by itself, so a symmetric PSF of any size needs no margin."""

    def __init__(self, tile: Tile, psf: Kernel) -> None:
        from scipy import fft

        self._tile, self._fft, self._margins = tile, fft, []
        self._axes = [axis for axis in range(3) if psf.shape[axis] > 1]
        spectrum = psf
        for length, taps in zip(tile.shape.tolist(), psf.shape, strict=True):
            radius = taps // 2
            size = fast_length(length, radius)
            self._margins.append((0, size - length))
            phases = np.outer(np.arange(taps) - radius, np.arange(size if radius else 1) / size)
            spectrum = projected(spectrum, np.cos(np.pi * phases))
        self._spectrum = spectrum.astype(np.float32)

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        tile = self._tile
        tile.check()
        canvas = np.pad(tile.view(source), self._margins, "symmetric")
        canvas = self._fft.dctn(canvas, axes=self._axes, overwrite_x=True)
        canvas *= self._spectrum
        canvas = self._fft.idctn(canvas, axes=self._axes, overwrite_x=True)
        tile.view(target)[...] = canvas[tuple(map(slice, tile.shape))]
        return tile.mirror(target)


class _Fourier(Blur):
    def __init__(self, tile: Tile, psf: Kernel) -> None:
        from scipy import fft

        self._tile, self._fft, self._radii = tile, fft, np.array(psf.shape) // 2
        self._sides = tile.shape + 2 * self._radii
        self._size = [fft.next_fast_len(int(side), real=True) for side in self._sides]
        self._axes = [axis for axis in range(3) if self._size[axis] > 1 or axis == 2]
        self._spectrum = fft.rfftn(psf.astype(np.float32), self._size)

    def _filter(self, canvas: Buffer, backwards: bool) -> Buffer:
        self._tile.check()
        product = self._fft.rfftn(canvas, axes=self._axes)
        product *= self._spectrum.conj() if backwards else self._spectrum
        lengths = [self._size[axis] for axis in self._axes]
        return self._fft.irfftn(product, lengths, self._axes, overwrite_x=True)

    def forward(self, source: Buffer, target: Buffer) -> Buffer:
        tile = self._tile
        margins = np.stack([self._radii, self._size - tile.shape - self._radii], axis=1)
        blurred = self._filter(np.pad(tile.view(source), margins, "symmetric"), backwards=False)
        tile.view(target)[...] = blurred[tuple(map(slice, 2 * self._radii, self._sides))]
        return tile.mirror(target)

    def adjoint(self, source: Buffer, target: Buffer) -> Buffer:
        tile, canvas = self._tile, np.zeros(self._size, np.float32)
        canvas[tuple(map(slice, 2 * self._radii, self._sides))] = tile.view(source)
        spread = self._filter(canvas, backwards=True)[tuple(map(slice, self._sides))]
        # What fell on the mirrored margin goes back to the pixels that it was copied from.
        for axis, (radius, length) in enumerate(zip(self._radii, tile.shape, strict=True)):
            along = np.moveaxis(spread, axis, 0)
            origins = np.pad(np.arange(length), radius, "symmetric") + radius
            for position in (*range(radius), *range(radius + length, len(along))):
                along[origins[position]] += along[position]
            spread = np.moveaxis(along[radius : radius + length], 0, axis)
        tile.view(target)[...] = spread
        return tile.mirror(target)
