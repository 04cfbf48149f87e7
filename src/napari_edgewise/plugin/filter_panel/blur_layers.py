"""What layers know of a blur: their voxels, their optics and their beads."""

import numpy as np
from napari.layers import Layer
from napari.types import ArrayLike
from napari.viewer import Viewer
from numpy.typing import NDArray

from ...files.picture import METRES
from ...filters.psf.beads import psf_from_beads
from ...plan.declare import Values
from ..canvas import axes
from ..canvas.meaning import meaning_of

_MICROMETRES = 1e6


def optics_of(layer: Layer | None) -> Values:
    optics = None if layer is None else layer.metadata.get("edgewise_optics")
    return optics if isinstance(optics, dict) else {}


def voxel_of(
    layer: Layer, viewer: Viewer, along: list[int], unitless: bool = False
) -> list[float | None]:
    """In micrometres, or ``None``. With ``unitless``, a scale that has no unit counts too."""
    # Dots per inch are for printing, and say nothing of the specimen.
    factors = {unit: metres * _MICROMETRES for unit, metres in METRES.items() if unit != "in"}
    sizes = [meaning_of(layer, viewer).sizes[axis] or (1.0, None) for axis in along]
    factors = {"": 1.0} if unitless else factors
    return [size * factors[unit] if unit in factors else None for size, unit in sizes]


def depth_first(layer: Layer, viewer: Viewer, along: list[int]) -> list[int]:
    """These axes with z in front, as a PSF has them."""
    letters = axes.letters(layer, viewer)
    return sorted(along, key=lambda axis: letters[axis] in "YX")


class Beads:
    """The PSF of a layer, kept since a preview asks for it at every move of the slider."""

    def __init__(self) -> None:
        self._data: ArrayLike | None = None
        self._found: tuple[NDArray[np.float64], int] = np.ones((1, 1)), 0

    @property
    def count(self) -> int:
        """How many beads were averaged; 0 if the layer was a PSF already."""
        return self._found[1]

    def of(self, layer: Layer, viewer: Viewer) -> tuple[NDArray[np.float64], list[int]]:
        """The PSF, and the layer's axes that it runs along."""
        meaning, data = meaning_of(layer, viewer), axes.levels_of(layer)[0]
        if layer.rgb or any(meaning.letters[axis] in "TCN" for axis in meaning.stacked):
            raise ValueError("The PSF layer must hold one channel at one time.")
        if data is not self._data:
            self._found, self._data = psf_from_beads(data), data
        along = [axis for axis, length in enumerate(data.shape) if length > 1]
        along = along if len(along) > 1 else [data.ndim - 2, data.ndim - 1]
        order = depth_first(layer, viewer, along)
        return self._found[0].transpose([along.index(axis) for axis in order]), order
