"""A Shapes or Labels layer as a mask, or as numbered objects, on an image's pixels."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Image, Labels, Shapes
from napari.types import ArrayLike

from ...engine.job import read, require_memory
from .axes import level_factors, levels_of

# For the index of a plane: the number, row and column of each pixel that lies in an object.
ObjectPixels = tuple[np.ndarray, np.ndarray, np.ndarray]
Objects = Callable[[tuple[int, ...]], ObjectPixels]


def _to_pixels(
    region: Labels | Shapes, source: Image, level: int, ndim: int
) -> Callable[[np.ndarray], np.ndarray]:
    """From the last ``ndim`` coordinates of a region's layer to the source's pixels."""
    factors = level_factors(source, level)[-ndim:]

    def convert(point: np.ndarray) -> np.ndarray:
        world = region.data_to_world(point)[-ndim:]
        whole = np.zeros(source.ndim)
        whole[-ndim:] = world
        return (np.array(source.world_to_data(whole))[-ndim:] + 0.5) / factors - 0.5

    return convert


def _mapping(
    convert: Callable[[np.ndarray], np.ndarray], ndim: int
) -> tuple[np.ndarray, np.ndarray]:
    origin = convert(np.zeros(ndim))
    return np.transpose([convert(unit) - origin for unit in np.eye(ndim)]), origin


def mask_maker(region: Labels | Shapes, source: Image, level: int) -> Callable[[], ArrayLike]:
    """Read the layers now; the function returned draws the mask, on any thread.

    A region of fewer dimensions holds for every plane.
    """
    if region.ndim > source.ndim:
        raise ValueError("The region has more dimensions than the image.")
    ndim = region.ndim
    shape = levels_of(source)[level].shape[source.ndim - ndim : source.ndim]
    convert = _to_pixels(region, source, level, ndim)
    if isinstance(region, Shapes):
        require_memory(5 * math.prod(shape), "Draw the region in a 2-D Shapes layer.")
        outlines = [np.array([convert(vertex) for vertex in each]) for each in region.data]
        # A layer of our own, which no viewer touches.
        shapes = (
            Shapes(outlines, shape_type=list(region.shape_type), ndim=ndim) if outlines else None
        )
        draw = lambda: shapes.to_labels(shape) if shapes else np.zeros(shape, bool)  # noqa: E731
    else:
        draw = partial(_resampled, levels_of(region)[0], *_mapping(convert, ndim), shape)
    rgb = source.rgb

    def make() -> ArrayLike:
        mask = draw() != 0
        if isinstance(mask, np.ndarray) and not mask.any():
            raise ValueError("The region covers no pixel of the image. Draw in it, or choose none.")
        return mask[..., None] if rgb else mask

    return make


def _resampled(
    labels: ArrayLike, matrix: np.ndarray, origin: np.ndarray, shape: tuple[int, ...]
) -> ArrayLike:
    if labels.shape == shape and np.allclose(matrix, np.eye(len(shape))) and np.allclose(origin, 0):
        return labels if hasattr(labels, "dask") else np.asarray(labels)
    from scipy.ndimage import affine_transform

    require_memory(9 * (math.prod(shape) + labels.size), "Use a region on the image's own grid.")
    back = np.linalg.inv(matrix)
    numbers = np.asarray(labels)
    return affine_transform(numbers, back, -back @ origin, shape, order=0, mode="grid-constant")


def objects_maker(region: Labels | Shapes, source: Image, level: int = 0) -> Callable[[], Objects]:
    """Read the layers now; the function returned finds the objects' pixels, on any thread.

    Labels keep their numbers. Shapes count from 1, and may overlap.
    """
    if region.ndim > source.ndim:
        raise ValueError("The objects have more dimensions than the image.")
    ndim = region.ndim
    shape = levels_of(source)[level].shape[source.ndim - ndim : source.ndim]
    convert = _to_pixels(region, source, level, ndim)
    if isinstance(region, Shapes):
        outlines = [np.array([convert(vertex) for vertex in each]) for each in region.data]
        return partial(_drawn_objects, outlines, list(region.shape_type), shape)
    return partial(_painted_objects, levels_of(region)[0], *_mapping(convert, ndim), shape)


def _own_index(plane: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    return plane[len(plane) - len(shape) + 2 :]


def _painted_objects(
    labels: ArrayLike, matrix: np.ndarray, origin: np.ndarray, shape: tuple[int, ...]
) -> Objects:
    numbers = _resampled(labels, matrix, origin, shape)

    def in_plane(plane: tuple[int, ...]) -> ObjectPixels:
        region = tuple(slice(index, index + 1) for index in _own_index(plane, shape))
        part = read(numbers, region).reshape(shape[-2:])
        rows, columns = np.nonzero(part)
        return part[rows, columns], rows, columns

    return in_plane


def _drawn_objects(outlines: list[np.ndarray], kinds: list[str], shape: tuple[int, ...]) -> Objects:
    found = [np.empty((len(shape) + 1, 0), np.int64)]
    for number, (outline, kind) in enumerate(zip(outlines, kinds, strict=True), 1):
        # Each in its own box, since a mask of the whole image for each would not fit in memory.
        start = np.maximum(np.floor(outline.min(axis=0)), 0).astype(int)
        stop = np.minimum(np.ceil(outline.max(axis=0)) + 1, shape).astype(int)
        if (stop > start).all():
            alone = Shapes([outline - start], shape_type=kind, ndim=len(shape))
            pixels = np.argwhere(alone.to_masks(stop - start)[0]) + start
            found.append(np.vstack([np.full(len(pixels), number), pixels.T]))
    table = np.hstack(found)

    def in_plane(plane: tuple[int, ...]) -> ObjectPixels:
        here = np.equal(table[1:-2].T, _own_index(plane, shape)).all(axis=1)
        return table[0, here], table[-2, here], table[-1, here]

    return in_plane
