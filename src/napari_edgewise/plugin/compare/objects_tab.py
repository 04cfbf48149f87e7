"""The Objects tab: did filtering change my measurements?"""

import math
from functools import partial

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Image, Labels, Layer, Points, Shapes

from ... import __version__
from ...engine.job import read_floats, require_memory
from ...engine.layout import Region, extent
from ...engine.threads import Progress
from ..canvas import axes, layers
from ..canvas.masks import objects_maker
from ..canvas.meaning import meaning_of
from ..canvas.regions import separate_axes
from ..dock import tables
from ..dock.panel import chooser, group
from ..dock.plot import Plot
from ..dock.tasks import Task
from . import objects
from .base import Choices
from .counts import APPEARED, VANISHED, Census
from .finding import NUCLEI, SPOTS, find_objects

# Qt takes seconds to fill a longer table. The plot and the CSV have every row.
_MOST_ROWS = 500
# Objects are found in a whole plane or volume up to this size, and otherwise in the visible part.
_MOST_PIXELS = 1 << 25
_BYTES_PER_PIXEL = 100
_MARK_COLOURS = {APPEARED: "cyan", VANISHED: "orangered"}


class ObjectsTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer, self.plot = panel, panel.viewer, Plot(panel.viewer)
        self.rows: tables.Rows = []
        self._marks: list[Layer] = []
        self._regions = chooser("objects", self._choices)
        self._regions.tooltip = (
            "A Labels or Shapes layer, or bright objects that are found for you."
        )
        self._size = FloatSpinBox(name="object_size", label="diameter (px)", max=2000, step=1)
        self._size.native.setSpecialValueText("automatic")
        self._table = tables.table("object_table")
        export = partial(panel.export_rows, lambda: self.rows, "objects.csv")
        buttons = [
            panel.button("measure_objects", "Did it change my measurements?", self.measure),
            panel.button("export_objects", "Export CSV...", export),
        ]
        choosing = group("choosing_objects", [self._regions, self._size], labels=True)
        self.page = group(
            "objects_page", [choosing, group("measuring", buttons, "horizontal"), self._table]
        )
        self.page.native.layout().setStretch(2, 1)
        self.page.native.layout().addWidget(self.plot.native, 1)
        self._regions.changed.connect(self._on_choice)
        self._on_choice()

    def _choices(self, _: object) -> list[tuple[str, Layer | str | None]]:
        return [*self._panel.object_layers(), (NUCLEI, NUCLEI), (SPOTS, SPOTS)]

    def _on_choice(self) -> None:
        self._size.value, self._size.enabled = 0, isinstance(self._regions.value, str)

    def measure(self) -> None:
        panel, choice = self._panel, self._regions.value
        needs = [panel.before.value, panel.after.value, *[choice] * (not isinstance(choice, str))]
        prepare = self._prepare_finding if isinstance(choice, str) else self._prepare
        panel.launch(partial(prepare, choice), needs, "Measuring...")

    def _prepare(self, regions: Labels | Shapes) -> Task:
        before, _ = pair = self._panel.image_pair()
        images = [axes.levels_of(layer)[0] for layer in pair]
        apart, make = separate_axes(before, regions, self._viewer), objects_maker(regions, before)
        pooled = [axis for axis in range(before.ndim) if axis not in apart]
        voxel, unit = self._voxel(before, [axis for axis in pooled if images[0].shape[axis] > 1])

        def show(rows: tables.Rows) -> None:
            if unit != "px":
                heading = (
                    f"{'volume' if len(voxel) == 3 else 'area'} ({unit}{'¹²³'[len(voxel) - 1]})"
                )
                rows = [row | {heading: row["pixels"] * math.prod(voxel)} for row in rows]
            self.plot.show(partial(objects.draw, rows))
            self._show(rows, objects.verdict(rows))

        return partial(objects.measure, images, bool(before.rgb), apart, make), show

    def _voxel(self, layer: Image, along: list[int]) -> tuple[list[float], str]:
        """The pixel's sides, in a physical unit if all are known, and else in the finest side."""
        sizes = [meaning_of(layer, self._viewer).sizes[axis] or (1, "") for axis in along]
        if len({unit for _, unit in sizes}) == 1 and sizes[0][1]:
            return [size for size, _ in sizes], sizes[0][1]
        spacing = axes.spacing(layer, self._viewer, along)
        return [size / min(spacing) for size in spacing], "px"

    def _searched_part(self, layer: Image) -> tuple[Region, list[int], str]:
        """The plane or volume at the sliders' position, its axes, and what to say of that."""
        viewer, shape = self._viewer, axes.levels_of(layer)[0].shape[: layer.ndim]
        along = axes.layout_keywords(layer, viewer, axes.usual_depth(layer, viewer))["axes"]
        here = np.clip(np.rint(layer.world_to_data(viewer.dims.point)), 0, np.subtract(shape, 1))
        region = tuple(
            slice(0, shape[axis]) if axis in along else slice(int(at), int(at) + 1)
            for axis, at in enumerate(here)
        )
        if math.prod(extent(region)) <= _MOST_PIXELS:
            part = "volume" if len(along) == 3 else "plane"
            return (
                region,
                along,
                f" Only the current {part} was searched." * (extent(region) != shape),
            )
        view = axes.visible_plane(layer, viewer, _MOST_PIXELS)
        return view.region[: layer.ndim], sorted(view.axes), " Only the part in view was searched."

    def _prepare_finding(self, kind: str) -> Task:
        before, after = pair = self._panel.image_pair()
        region, along, remark = self._searched_part(before)
        (voxel, unit), asked = self._voxel(before, along), self._size.value
        require_memory(_BYTES_PER_PIXEL * math.prod(extent(region)), "Crop the image first.")
        arrays, rgb = [axes.levels_of(layer)[0] for layer in pair], before.rgb
        shape = [extent(region)[axis] for axis in along]

        def work(progress: Progress) -> tuple[Census, float]:
            parts = [read_floats(a, region) for a in arrays]
            images = [(p[..., :3].mean(axis=-1) if rgb else p).reshape(shape) for p in parts]
            progress(0.0)
            labels, size = find_objects(kind, images, asked, np.divide(voxel, min(voxel)))
            return Census.of(images, labels, math.prod(voxel), unit), size

        def show(result: tuple[Census, float]) -> None:
            census, size = result
            self._mark(census, after, region, along, size)
            self.plot.show(census.draw)
            physical = f" ({size * min(voxel):.3g} {unit})" * (unit != "px")
            used = f" The diameter was taken as {size:.0f} px{physical}."
            self._show(census.rows, census.verdict() + used + remark)

        return work, show

    def _mark(
        self, census: Census, on: Image, region: Region, along: list[int], size: float
    ) -> None:
        """Outlines of what was found, and rings where objects appeared or vanished."""
        for layer in self._marks:
            layers.discard(self._viewer, layer)
        record = {"filter": "compare", "role": "objects", "params": {}, "version": __version__}
        place = layers.placement(on, 0, region)
        outlines = census.labels.reshape(extent(region))
        name = layers.name_of(None, "objects", on, self._viewer)
        self._marks = [layers.make_layer([outlines], name, "regions", record, place, {})]
        self._marks[0].contour, self._marks[0].opacity = 1 + int(size // 50), 1
        for status, colour in _MARK_COLOURS.items():
            if rows := census.having(status):
                centres = np.zeros((len(rows), on.ndim))
                centres[:, along] = census.centres[rows]
                looks = {"face_color": "transparent", "border_color": colour, "border_width": 0.1}
                own = {"name": status, "metadata": {layers.KEY: record | {"role": status}}}
                self._marks.append(Points(centres, size=2 * size + 4, **own, **looks, **place))
        for layer in self._marks:
            layers.add_quietly(self._viewer, layer)

    def _show(self, rows: tables.Rows, verdict: str) -> None:
        self.rows = rows
        tables.fill(self._table, rows[:_MOST_ROWS])
        cut = f" The table shows {_MOST_ROWS} rows; the CSV has all." * (len(rows) > _MOST_ROWS)
        self._panel.status.value = verdict + cut
