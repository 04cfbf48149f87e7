"""All that depends on Dask's internals. If those change, filtering is slower but still right."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import dask.array as da


def zarr_behind(image: "da.Array") -> object | None:
    """The Zarr array that ``dask.array.from_zarr`` was given, if ``image`` is that call's result.

    Dask has no public way to ask. Its graph has one layer for the store and one for the reads.
    """
    with suppress(AttributeError, KeyError, TypeError):
        layers, original = image.dask.layers, f"original-{image.name}"
        if len(layers) == 2 and image.name.startswith("from-zarr"):
            store = layers[original][original]
            return store if store.shape == image.shape else None
    return None


def may_be_masked(image: object) -> bool:
    """Whether an array is a NumPy masked array, or is a Dask array whose chunks may be."""
    if hasattr(image, "__dask_graph__"):
        return np.ma.isMaskedArray(getattr(image, "_meta", np.ma.masked))
    return np.ma.isMaskedArray(image)
