"""Where a volume's voxels lie in the body, as the affine matrix that medical formats store.

The matrix takes a voxel's indices (x, y, z, 1) to millimetres in the right-anterior-superior
(RAS) frame of NIfTI. DICOM and ITK use left-posterior-superior (LPS) instead.
"""

import numpy as np

from . import units
from .picture import Picture

# Multiplying the rows of an affine by these signs turns LPS into RAS, and RAS into LPS.
LPS = np.array([[-1.0], [-1.0], [1.0]])


def has_length_unit(picture: Picture) -> bool:
    return units.is_length(picture.units.get("X", ""))


def affine(picture: Picture) -> tuple[np.ndarray, list[float]]:
    """The 3 x 4 matrix and the voxel's sides, in millimetres if the picture has a unit.

    A picture with no orientation lies along the axes of the frame.
    """
    picture = picture.in_one_unit()
    factor = units.convert(1.0, picture.units["X"], "mm") if has_length_unit(picture) else 1.0
    sides = [factor * picture.sizes[a] if a in picture.sizes else 1.0 for a in "XYZ"]
    corner = [factor * picture.origin.get(axis, 0.0) for axis in "XYZ"]
    return np.array(picture.orientation or np.c_[np.eye(3), corner]) * [*sides, 1], sides


def voxel_sides(matrix: np.ndarray) -> np.ndarray:
    """Where slices are sheared, as by a tilted gantry, Z is the distance between their planes."""
    return np.abs(np.diag(np.linalg.qr(matrix[:, :3])[1]))


def orientation(matrix: np.ndarray, sides: np.ndarray, unit: str) -> list[list[float]]:
    """`Picture.orientation`, from a 3 x 4 matrix and the voxel's sides in ``unit``."""
    to_millimetres = units.convert(1.0, unit, "mm") if units.is_length(unit) else 1.0
    return (matrix / [*np.where(sides > 0, sides, 1), 1 / to_millimetres]).tolist()
