"""The Objects tab: did filtering change my measurements?"""

from functools import partial

from napari.layers import Image, Labels, Layer, Shapes

from ..canvas import axes
from ..canvas.masks import objects_maker
from ..canvas.meaning import meaning_of
from ..canvas.record import record_of
from ..dock.panel import Entries, chooser, group
from ..dock.plot import Plot
from ..dock.tasks import Task
from . import objects, tables
from .base import Choices

# Qt takes seconds to fill a longer table. The plot and the CSV have every row.
_MOST_ROWS = 500
_NOUNS = {"T": "time point", "C": "channel", "Z": "plane"}


class ObjectsTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self.plot = panel, Plot(panel.viewer)
        self.rows: tables.Rows = []
        self._regions = chooser("objects", self._choices, tooltip="A Labels or Shapes layer.")
        self._table = tables.table("object_table")
        self.measure = panel.button(
            "measure_objects", "Did it change my measurements?", self._measure
        )
        export = panel.button(
            "export_objects", "Export CSV...", lambda: panel.export_rows(self.rows, "objects.csv")
        )
        self.page = group(
            "objects_page",
            [
                group("choosing_objects", [self._regions], labels=True),
                group("measuring", [self.measure, export], "horizontal"),
                self._table,
            ],
        )
        self.page.native.layout().setStretch(2, 1)
        self.page.native.layout().addWidget(self.plot.native, 1)

    def _choices(self, _: object) -> Entries:
        return [pair for pair in self._panel.layers_of(Labels, Shapes) if not record_of(pair[1])]

    def _measure(self) -> None:
        panel = self._panel
        needs = [panel.before.value, panel.after.value, self._regions.value]
        panel.launch(partial(self._prepare, *needs), needs, "Measuring...")

    def _prepare(self, before: Layer, after: Layer, regions: Labels | Shapes | None) -> Task:
        if regions is None:
            raise ValueError("Mark the objects in a Labels or Shapes layer first.")
        if not isinstance(before, Image) or not isinstance(after, Image) or before == after:
            raise ValueError("Choose two images, as before and after.")
        images = [axes.levels_of(layer)[0] for layer in (before, after)]
        if images[0].shape != images[1].shape:
            raise ValueError(
                f"Before and after differ in shape: {images[0].shape} and {images[1].shape}."
            )
        meaning = meaning_of(before, self._panel.viewer)
        # Only depth is summed over, and only where the objects themselves have depth.
        solid = (
            meaning.only_possible_depth
            if "Z" not in meaning.letters
            else meaning.letters.index("Z")
        )
        apart = {
            axis: _NOUNS.get(meaning.letters[axis], f"axis {axis}")
            for axis in meaning.stacked
            if axis != solid or axis < before.ndim - regions.ndim
        }
        if len(set(apart.values())) < len(apart):
            apart = {axis: f"axis {axis}" for axis in apart}
        make = objects_maker(regions, before)
        return partial(objects.measure, images, bool(before.rgb), apart, make), self._show

    def _show(self, rows: tables.Rows) -> None:
        self.rows = rows
        tables.fill(self._table, rows[:_MOST_ROWS])
        self.plot.show(partial(objects.draw, rows))
        cut = f" The table shows {_MOST_ROWS} rows; the CSV has all." * (len(rows) > _MOST_ROWS)
        self._panel.status.value = objects.verdict(rows) + cut
