"""The Depth tab: XZ and YZ sections through a clicked point, before beside after."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from napari.layers import Image
from napari.types import ArrayLike
from napari.viewer import Viewer

from ...engine.job import read_floats
from ...engine.layout import Region, grow
from ...engine.threads import Progress
from ..canvas import axes
from ..canvas.meaning import meaning_of
from ..canvas.record import record_of
from ..dock.panel import group, note
from ..dock.tasks import Task
from ..opening import anatomy
from .base import Choices
from .point_tab import PointTab, pixel_at

# A section reaches this many pixels to each side of the point, about what the plot can show.
_REACH = 128


@dataclass(frozen=True)
class _Side:
    """One axis of a section. ``reversed`` says that its indices run up, or to the left."""

    axis: int
    label: str
    size: float
    reversed: bool


@dataclass(frozen=True)
class Section:
    """An XZ or YZ cut through a layer. Made on the GUI thread, and read on any."""

    data: ArrayLike
    region: Region
    pixel: list[int]
    vertical: _Side
    horizontal: _Side

    @classmethod
    def through(cls, point: Sequence[float], layer: Image, viewer: Viewer) -> list["Section"]:
        """The two sections at right angles to the plane on screen."""
        meaning, plane = meaning_of(layer, viewer), axes.plane_axes(layer, viewer)
        depths = [a for a in axes.depth_axes(layer, viewer) if meaning.letters[a] != "T"]
        if not depths:
            raise ValueError(f"{layer.name} has no axis of depth.")
        pixel, directions = pixel_at(point, layer), anatomy.patient_directions(layer)
        sizes = dict(
            zip(all3 := [depths[0], *plane], axes.spacing(layer, viewer, all3), strict=True)
        )
        known = [meaning.sizes[axis] or (1, "") for axis in all3]
        unit = known[0][1] if len({unit for _, unit in known}) == 1 else ""

        def side(axis: int, is_vertical: bool) -> _Side:
            name = meaning.letters[axis].replace("Q", "Z").lower()
            size, is_reversed = sizes[axis] / (1 if unit else min(sizes.values())), False
            if (direction := directions.get(axis)) is not None:
                is_forward = (anatomy.points_up if is_vertical else anatomy.points_right)(direction)
                is_reversed, end = is_forward == is_vertical, direction * (1 if is_forward else -1)
                name = f"{anatomy.side_letter(-end)} to {anatomy.side_letter(end)}"
            return _Side(axis, f"{name} ({unit or 'px'})", size, is_reversed)

        sections = []
        for across in reversed(plane):
            pair = [depths[0], across]
            if {*pair} <= directions.keys() and anatomy.is_sideways(*(directions[a] for a in pair)):
                pair.reverse()
            margins = [_REACH * (axis in pair) for axis in range(layer.ndim)]
            region = grow(tuple(slice(at, at + 1) for at in pixel), margins, meaning.shape)
            sides = side(pair[0], True), side(pair[1], False)
            sections.append(cls(axes.levels_of(layer)[0], region, pixel, *sides))
        return sections

    def values(self) -> np.ndarray:
        """The section as a 2-D array, with colours averaged."""
        part = read_floats(self.data, self.region)
        part = part[..., :3].mean(axis=-1) if part.ndim > len(self.region) else part
        part = np.moveaxis(part, [self.vertical.axis, self.horizontal.axis], [-2, -1])
        return part.reshape(part.shape[-2:])

    def draw(self, plot: Axes, values: np.ndarray, limits: Sequence[float]) -> None:
        (left, right), (top, bottom) = (
            (np.array([self.region[s.axis].start, self.region[s.axis].stop]) - 0.5) * s.size
            for s in (self.horizontal, self.vertical)
        )
        low, high = limits
        extent = left, right, bottom, top
        plot.imshow(values, "gray", vmin=low, vmax=high, extent=extent, interpolation="nearest")
        x, y = (self.pixel[s.axis] * s.size for s in (self.horizontal, self.vertical))
        plot.plot([x, left], [top, y], "o", color="orange", ms=3, clip_on=False)
        plot.set(xlabel=self.horizontal.label, ylabel=self.vertical.label)
        plot.set_xlim((right, left) if self.horizontal.reversed else (left, right))
        plot.set_ylim((top, bottom) if self.vertical.reversed else (bottom, top))


def _draw(
    columns: list[list[Section]],
    values: list[list[np.ndarray]],
    limits: list[list[float]],
    plot: Axes,
) -> None:
    figure = plot.figure
    plot.remove()
    grid = figure.subplots(2, len(columns), squeeze=False).T
    for index, plots in enumerate(grid):
        for own, section, image in zip(plots, columns[index], values[index], strict=True):
            section.draw(own, image, limits[index])
            if index:
                own.set(ylabel="", yticklabels=[])
        plots[0].set_title(("before", "after")[index] * (len(columns) > 1))


class SectionsTab(PointTab):
    def __init__(self, panel: Choices) -> None:
        super().__init__(panel)
        about = note("about_sections", "Click a point of a stack to see XZ and YZ through it.")
        self.page = group("sections_page", [about])
        self.page.native.layout().addWidget(self.plot.native, 1)

    def prepare(self, point: Sequence[float], layers: list[Image]) -> Task:
        columns = [Section.through(point, layer, self._viewer) for layer in layers]
        # A deconvolved image is much brighter at its peaks, and would be burnt out.
        is_deblurred = record_of(layers[-1]).get("params", {}).get("psf") is not None
        limits = [list((each if is_deblurred else layers[0]).contrast_limits) for each in layers]
        remark = (
            "Each has its own contrast." if is_deblurred else "Both have the contrast of before."
        )

        def work(progress: Progress) -> list[list[np.ndarray]]:
            values = []
            for done, sections in enumerate(columns):
                progress(done / len(columns))
                values.append([section.values() for section in sections])
            return values

        def show(values: list[list[np.ndarray]]) -> None:
            self._panel.status.value = remark
            self.plot.show(partial(_draw, columns, values, limits))

        return work, show
