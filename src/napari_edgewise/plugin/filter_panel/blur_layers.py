"""Reading a layer's voxel size, optics and beads, to build a point spread function (PSF)."""

import numpy as np
from napari.layers import Image, Layer
from napari.types import ArrayLike
from napari.viewer import Viewer
from numpy.typing import NDArray

from ...files.picture import METRES
from ...filters.psf.beads import psf_from_beads
from ...plan.declare import Values
from ..canvas import axes
from ..canvas.meaning import meaning_of

_MICROMETRES, _UNIT = 1e6, "micrometer"


def optics_of(layer: Layer | None) -> Values:
    optics = None if layer is None else layer.metadata.get("edgewise_optics")
    return optics if isinstance(optics, dict) else {}


def voxel_of(
    layer: Layer, viewer: Viewer, along: list[int], unitless: bool = False
) -> list[float | None]:
    """Voxel sizes in micrometres, or ``None``. ``unitless`` reads scales that have no unit."""
    # Dots per inch are for printing, and say nothing of the specimen.
    factors = {unit: metres * _MICROMETRES for unit, metres in METRES.items() if unit != "in"}
    sizes = [meaning_of(layer, viewer).sizes[axis] or (1.0, None) for axis in along]
    factors = {"": 1.0} if unitless else factors
    return [size * factors[unit] if unit in factors else None for size, unit in sizes]


def calibrate(source: Layer, viewer: Viewer, sizes: dict[int, float]) -> bool:
    """Set sizes in micrometres along some axes, and say whether that changed anything.

    The other layers on the same grid, such as channels and regions, get them too, so that they
    stay in place.
    """
    sizes = {axis - source.ndim: size for axis, size in sizes.items()}
    old = {axis: (source.scale[axis], source.units[axis]) for axis in sizes}
    if all(abs(scale) == sizes[a] and str(unit) == _UNIT for a, (scale, unit) in old.items()):
        return False
    step = viewer.dims.current_step
    for layer in viewer.layers:
        own = [axis for axis in sizes if -axis <= layer.ndim]
        is_alike = all((layer.scale[axis], layer.units[axis]) == old[axis] for axis in own)
        # An image of another size, such as one of beads, may well have other voxels.
        is_other = isinstance(layer, Image) and any(
            layer.level_shapes[0][: layer.ndim][a] != source.level_shapes[0][: source.ndim][a]
            for a in own
        )
        if is_alike and not is_other:
            ratios, units = np.ones(layer.ndim), list(layer.units)
            for axis in own:
                ratios[axis], units[axis] = sizes[axis] / abs(old[axis][0]), _UNIT
            layer.scale, layer.translate = layer.scale * ratios, layer.translate * ratios
            layer.units = units
    viewer.dims.current_step = step
    viewer.reset_view()
    return True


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
