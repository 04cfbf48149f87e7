"""Images whose pixels are indices into a palette: photographs, or the ids of a segmentation."""

from dataclasses import replace

import numpy as np

from .picture import Picture

# A photograph needs more colours than this.
_FEW_COLOURS = 16
# In a segmentation most pixels equal their neighbour. Noise and dithering prevent that in a photo.
_FLAT_FRACTION = 0.7
_SAMPLE_SIDE = 2048


def holds_labels(picture: Picture) -> bool:
    """Whether the indices look like a segmentation, judged on the centre of the middle plane."""
    middle = tuple(
        slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2) if a in "YX" else n // 2
        for a, n in zip(picture.axes, picture.data.shape, strict=True)
    )
    plane = np.asarray(picture.data[middle])
    indices, counts = np.unique(plane, return_counts=True)
    if len(indices) <= _FEW_COLOURS:
        return True
    # A photograph's background may be flat too, so the commonest index does not count.
    is_flat = (plane[:, 1:] == plane[:, :-1])[plane[:, 1:] != indices[counts.argmax()]]
    return bool(is_flat.sum() > _FLAT_FRACTION * is_flat.size)


def as_labels(picture: Picture, table: np.ndarray) -> Picture:
    """``table`` is the palette, as (entries, 3) bytes."""
    picture = replace(picture, labels=True, native=picture.native | {"palette": table})
    return picture.noting("it has a palette and flat regions, so its values are kept as label ids")
