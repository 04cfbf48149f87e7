"""Scans in radiological convention, with the patient's sides marked at the edges of the canvas.

Only the camera and the order of the displayed axes change. Every layer therefore turns together,
and a mask that is painted on a scan still matches the scan's array.
"""

from contextlib import suppress

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, QRectF
from qtpy.QtGui import QPainter

from ..canvas.screen import Screen, centred_plate, screen_of
from ..canvas.timers import single_shot
from .provenance import provenance_of

# Directions are in NIfTI's frame, whose axes point to the patient's right, anterior and superior.
_LETTERS = "LR", "PA", "IS"
_EDGE = 16


def patient_directions(layer: Layer) -> dict[int, np.ndarray]:
    """Where in the patient each spatial axis of a layer points, if its file says so."""
    origin = provenance_of(layer.metadata)
    if origin is None or origin.picture.orientation is None:
        return {}
    columns = dict(zip("xyz", np.array(origin.picture.orientation).T, strict=False))
    return {a: columns[label] for a, label in enumerate(layer.axis_labels) if label in columns}


def _dominant(direction: np.ndarray) -> int:
    return int(np.abs(direction).argmax())


def side_letter(direction: np.ndarray) -> str:
    return _LETTERS[_dominant(direction)][int(direction[_dominant(direction)] > 0)]


def is_sideways(vertical: np.ndarray, horizontal: np.ndarray) -> bool:
    """The vertical axis should be inferior-superior, or failing that posterior-anterior."""
    return _dominant(vertical) < _dominant(horizontal)


def points_up(direction: np.ndarray) -> bool:
    """Superior and anterior are up."""
    return side_letter(direction) in "SAR"


def points_right(direction: np.ndarray) -> bool:
    """The patient's left is on the right, as is the posterior in a sagittal view."""
    return side_letter(direction) in "LPI"


class _Orienter(QObject):
    def __init__(self, viewer: Viewer, screen: Screen) -> None:
        super().__init__(screen)
        self._viewer, self._screen = viewer, screen
        screen.orienter = self  # Qt alone would not keep its Python half alive
        self._letters: object = None
        self._usual_camera = viewer.scene.camera.orientation
        self._order: tuple[int, ...] = ()
        self._swapped: dict[int, int] = {}
        # napari is still in the middle of its own change when these events arrive.
        self._timer = single_shot(screen, self._update)
        layers, dims = viewer.layers.events, viewer.dims.events
        for event in layers.inserted, layers.removed, layers.moved, dims.order, dims.ndisplay:
            event.connect(self.update_soon)
        layers.inserted.connect(self._follow_visibility)
        self._follow_visibility()

    def _follow_visibility(self) -> None:
        for layer in filter(patient_directions, self._viewer.layers):
            layer.events.visible.connect(self.update_soon)

    def update_soon(self) -> None:
        with suppress(RuntimeError):  # the window is closed
            self._timer.start(0)

    def _scan(self) -> Layer | None:
        """The top visible scan, or else the top one."""
        scans = filter(patient_directions, reversed(self._viewer.layers))
        return max(scans, key=lambda layer: layer.visible, default=None)

    def _directions(self, scan: Layer) -> dict[int, np.ndarray]:
        """Where in the patient each viewer axis points, after the layer's flips and rotation."""
        own, offset = patient_directions(scan), self._viewer.dims.ndim - scan.ndim
        start = np.array(scan.world_to_data(np.zeros(scan.ndim)))
        steps = {a: (scan.world_to_data(np.eye(scan.ndim)[a]) - start) for a in own}
        return {
            axis + offset: np.sum([step[a] * abs(scan.scale[a]) * own[a] for a in own], axis=0)
            for axis, step in steps.items()
        }

    def _update(self) -> None:
        scan, camera = self._scan(), self._viewer.scene.camera
        self._screen.mark("sides", None if scan is None else self._paint)
        letters = scan and {a: side_letter(d) for a, d in self._directions(scan).items()}
        is_new, was_off = letters != self._letters, self._letters is None
        self._letters = letters
        if scan is None:
            if is_new:
                camera.orientation = self._usual_camera
                self._viewer.dims.order = self._unswapped(self._viewer.dims.order)
                self._swapped = {}
        elif is_new or self._viewer.dims.order != self._order:
            if was_off:
                self._usual_camera = camera.orientation
            self._orient(self._directions(scan), is_new)

    def _unswapped(self, order: tuple[int, ...]) -> tuple[int, ...]:
        is_valid = self._swapped.keys() <= set(order) and len(order) == len(self._order)
        return tuple(self._swapped.get(axis, axis) for axis in order) if is_valid else order

    def _orient(self, directions: dict[int, np.ndarray], is_new: bool) -> None:
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        order = dims.order
        if order == (*self._order[-1:], *self._order[:-1]):
            # Otherwise napari's roll button would alternate between two of the three views.
            order = self._unswapped(order)
        *others, down, across = order
        self._swapped = {}
        if {down, across} <= directions.keys():
            was_transposed = not is_new and {down, across} == set(self._order[-2:])
            if is_sideways(directions[down], directions[across]) and not was_transposed:
                self._swapped, down, across = {down: across, across: down}, across, down
            up, right = points_up(directions[down]), points_right(directions[across])
            # In 3-D, this choice of depth keeps the patient from being mirrored.
            towards = np.cross(directions[across], directions[down]) * (1 if up == right else -1)
            depth = [directions[axis] for axis in others if axis in directions]
            camera.orientation = (
                "away" if depth and depth[-1] @ towards < 0 else "towards",
                "up" if up else "down",
                "right" if right else "left",
            )
        dims.order = self._order = (*others, down, across)

    def _paint(self, painter: QPainter) -> None:
        scan = self._scan()
        if scan is None or self._viewer.canvas.grid.enabled:
            return
        own = patient_directions(scan)
        on_screen = np.array([self._screen.direction(scan, axis) for axis in own])
        right, up = on_screen.T @ np.array(list(own.values()))
        box = QRectF(self._screen.rect()).adjusted(_EDGE, _EDGE, -_EDGE, -_EDGE)
        x, y = box.center().x(), box.center().y()
        places = (box.right(), y), (box.left(), y), (x, box.top()), (x, box.bottom())
        for direction, place in zip((right, -right, up, -up), places, strict=True):
            if direction.any():
                centred_plate(painter, *place, side_letter(direction))


def orient_scans(viewer: Viewer) -> None:
    """From now on, show this viewer's scans in radiological convention."""
    screen = screen_of(viewer)
    (screen.findChild(_Orienter) or _Orienter(viewer, screen)).update_soon()
