"""What a filter returns when asked for everything."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    """A filter's output with ``full_output=True``.

    Attributes
    ----------
    image : ndarray or dask.array.Array
        What the filter returns without ``full_output``.
    maps : dict of str to array
        The maps that explain it, each of the image's shape.
    params : dict
        Every setting as resolved, in plain JSON data. Passed back as keywords, it gives the same
        pixels with nothing estimated. A value that differs between channels is a list.
    summary : str
        One sentence on what was found and done.
    warnings : tuple of str
        Sentences on what may have gone wrong on this image, and what to try. Empty on a good run.
    """

    image: Any
    maps: dict[str, Any]
    params: dict[str, Any]
    summary: str
    warnings: tuple[str, ...] = ()
