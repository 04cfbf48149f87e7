"""A Shapes or Labels layer as a mask on an image's pixels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Shapes

from ...engine.job import require_memory
from .axes import level_factors, levels_of


def _to_pixels(region: Any, source: Any, level: int, ndim: int) -> Callable[[Any], Any]:
    """From the last ``ndim`` coordinates of a region's layer to the source's pixels."""
    factors = level_factors(source, level)[-ndim:]

    def convert(point: Any) -> Any:
        world = region.data_to_world(point)[-ndim:]
        whole = np.zeros(source.ndim)
        whole[-ndim:] = world
        return (np.array(source.world_to_data(whole))[-ndim:] + 0.5) / factors - 0.5

    return convert


def mask_maker(region: Any, source: Any, level: int) -> Callable[[], Any]:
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
        origin = convert(np.zeros(ndim))
        matrix = np.transpose([convert(unit) - origin for unit in np.eye(ndim)])
        labels = levels_of(region)[0]
        draw = lambda: _resampled(labels, matrix, origin, shape)  # noqa: E731
    rgb = source.rgb

    def make() -> Any:
        mask = draw() != 0
        if isinstance(mask, np.ndarray) and not mask.any():
            raise ValueError("The region covers no pixel of the image. Draw in it, or choose none.")
        return mask[..., None] if rgb else mask

    return make


def _resampled(labels: Any, matrix: np.ndarray, origin: np.ndarray, shape: tuple[int, ...]) -> Any:
    if labels.shape == shape and np.allclose(matrix, np.eye(len(shape))) and np.allclose(origin, 0):
        return labels if hasattr(labels, "dask") else np.asarray(labels)
    from scipy.ndimage import affine_transform

    require_memory(2 * math.prod(shape) + 9 * labels.size, "Use a region on the image's own grid.")
    back = np.linalg.inv(matrix)
    inside = (np.asarray(labels) != 0).view(np.uint8)
    return affine_transform(inside, back, -back @ origin, shape, order=0, mode="grid-constant")
