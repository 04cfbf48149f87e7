"""Intensities along a line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from ...engine.job import read
from ..canvas import axes

_MOST_SAMPLES = 2000


@dataclass(frozen=True)
class Profile:
    """A line's samples in one layer's pixels. Made on the GUI thread, and read on any."""

    name: str
    data: Any
    points: np.ndarray
    distances: np.ndarray

    @classmethod
    def along(cls, line: Any, layer: Any, viewer: Any) -> "Profile":
        """Along the last shape of a Shapes layer, in the current slice."""
        shown = list(viewer.dims.displayed)
        vertices = np.tile(np.array(viewer.dims.point, float), (len(line.data[-1]), 1))
        for vertex, drawn in zip(vertices, line.data[-1], strict=True):
            world = vertex.copy()
            world[-line.ndim :] = line.data_to_world(drawn)
            vertex[shown] = world[shown]
        corners = np.array([layer.world_to_data(vertex) for vertex in vertices])
        sliced = [
            axis for axis in range(layer.ndim) if axis - layer.ndim + viewer.dims.ndim not in shown
        ]
        corners[:, sliced] = corners[:, sliced].round()
        reached = np.cumsum([0, *np.linalg.norm(np.diff(vertices, axis=0), axis=1)])
        count = int(
            np.clip(
                round(np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()) + 1, 2, _MOST_SAMPLES
            )
        )
        distances = np.linspace(0, reached[-1], count)
        points = np.array([np.interp(distances, reached, column) for column in corners.T])
        return cls(layer.name, axes.levels_of(layer)[0], points, distances)

    def values(self) -> np.ndarray:
        """NaN outside the image. Colours are averaged."""
        last = np.array(self.data.shape[: len(self.points)])[:, None] - 1
        inside = ((self.points >= -0.5) & (self.points <= last + 0.5)).all(axis=0)
        values = np.full(len(inside), np.nan)
        # In pieces, so that a long diagonal does not read the whole rectangle around it.
        for piece in np.array_split(np.flatnonzero(inside), 8):
            if len(piece):
                points = self.points[:, piece].clip(0, last)
                start, stop = (
                    np.floor(points.min(axis=1)).astype(int),
                    np.ceil(points.max(axis=1)).astype(int) + 1,
                )
                box = np.asarray(read(self.data, tuple(map(slice, start, stop))), np.float64)
                box = box[..., :3].mean(axis=-1) if box.ndim > len(points) else box
                values[piece] = map_coordinates(
                    box, points - start[:, None], order=1, mode="nearest"
                )
        return values


def draw(profiles: list[Profile], values: list[np.ndarray], unit: str, plot: Any) -> None:
    lines = [
        plot.plot(p.distances, v, linewidth=1)[0] for p, v in zip(profiles, values, strict=True)
    ]
    plot.set(xlabel=f"distance ({unit})", ylabel="intensity")
    # The space keeps a name that starts with an underscore in the legend.
    plot.legend(lines, [f" {profile.name}" for profile in profiles]).set_in_layout(False)
