"""Giving a layer that was drawn on a scan, such as a mask, the scan's place in the body."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from ...files import Picture, geometry
from ...files.picture import Metadata
from ..opening.provenance import provenance_of
from .pictures import NOT_SAVED, Snapshot, snapshot

# In voxels. Transforms that differ by less are the same but for rounding.
_TOLERANCE = 1e-3


def _to_world(state: Metadata, count: int) -> np.ndarray:
    """The layer's homogeneous matrix for its last ``count`` axes."""
    own = CompositeAffine(**{key: state[key] for key in ("scale", "translate", "rotate", "shear")})
    return (np.asarray(state["affine"]) @ own.affine_matrix)[-count - 1 :, -count - 1 :]


def _spatial_shape(picture: Picture, count: int) -> tuple[int, ...]:
    return picture.data.shape[: len(picture.axes) - picture.rgb][-count:]


def _voxel_map(
    own: Picture, state: Metadata, scan: Picture, scan_state: Metadata
) -> np.ndarray | None:
    """The matrix from the layer's voxels to the scan's, or ``None`` if it is not on that scan."""
    count = sum(letter in "ZYX" for letter in scan.axes)
    shape, scan_shape = _spatial_shape(own, count), _spatial_shape(scan, count)
    if len(shape) < count:
        return None
    matrix = np.linalg.solve(_to_world(scan_state, count), _to_world(state, count))
    corners = np.array([[*c, 1] for c in itertools.product(*((0, n - 1) for n in shape))])
    mapped = (corners @ matrix.T)[:, :-1]
    low, high, last = mapped.min(axis=0), mapped.max(axis=0), np.subtract(scan_shape, 1)
    if np.abs([low, high - last]).max() < _TOLERANCE and shape == scan_shape:
        return matrix
    if not own.labels:
        return None
    if shape == scan_shape:  # computed from the scan's array, and added without its scale
        return np.eye(count + 1)
    return matrix if scan.orientation and (low <= last).all() and (high >= 0).all() else None


def _on_scan(own: Picture, scan: Picture, matrix: np.ndarray) -> Picture:
    count = len(matrix) - 1
    letters = ("Q" * len(own.axes) + scan.axes.replace("S", ""))[own.rgb - len(own.axes) :]
    placed = replace(
        own, axes=letters + "S" * own.rgb, sizes=scan.sizes, units=scan.units, origin={},
        orientation=scan.orientation, keep_type=False,
        remarks=tuple(remark for remark in own.remarks if remark != NOT_SAVED),
    )  # fmt: skip
    if np.allclose(matrix, np.eye(count + 1), atol=_TOLERANCE):
        # Reusing the scan's NIfTI header gives the mask exactly its transforms (sform, qform).
        header = {key: value for key, value in scan.native.items() if key == "nifti"}
        return replace(placed, native=own.native | header)
    in_xyz, order = np.eye(4), [*reversed(range(count)), 3]
    in_xyz[np.ix_(order, order)] = matrix
    affine = geometry.affine(scan)[0] @ in_xyz
    sides = geometry.voxel_sides(affine)
    return replace(
        placed,
        sizes=scan.sizes | dict(zip("XYZ", sides, strict=True)),
        units=scan.units | dict.fromkeys("XYZ", "mm"),
        orientation=geometry.orientation(affine, sides, "mm"),
    )


def placed(layer: Snapshot, state: Metadata, others: Iterable[Layer]) -> Snapshot:
    """A layer that came from no file takes the geometry of the scan among ``others`` under it.

    Of several scans, it takes one of its own shape, then the one that it is named after, then a
    visible one, and then the topmost.
    """
    if layer.provenance:
        return layer
    found = []
    for height, other in enumerate(others):
        source = provenance_of(other.metadata)
        if source and (source.picture.orientation or "nifti" in source.picture.native):
            data, scan_state, _ = other.as_layer_data_tuple()
            scan = snapshot(data, scan_state).picture
            if (matrix := _voxel_map(layer.picture, state, scan, scan_state)) is not None:
                shapes = {_spatial_shape(each, len(matrix) - 1) for each in (scan, layer.picture)}
                rank = len(shapes) == 1, layer.name.startswith(other.name), other.visible, height
                found.append((rank, other.name, scan, matrix))
    if not found:
        return layer
    _, name, scan, matrix = max(found, key=lambda each: each[0])
    picture = _on_scan(layer.picture, scan, matrix)
    return replace(layer, picture=picture.noting(f"it has the position and orientation of {name}"))
