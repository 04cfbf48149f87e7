"""The table of a batch's results. A click on a row opens that image beside its result."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QAbstractItemView

from ... import files
from ...batch.outcome import Outcome, flagged_first
from ...batch.report.table import rows_of
from ...batch.scenes import scenes_of
from ...files import Picture
from ...files.picture import Metadata
from ...filters import find
from ..canvas.layers import discard
from ..canvas.record import record_of
from ..compare.grid import SideBySide
from ..dock import tables
from ..dock.panel import Panel
from ..dock.tasks import Task
from ..opening.layers import layer_data

# The CSV's columns that fit the panel, with their headings and formats here.
_COLUMNS = {
    "noise_before": ("noise before", ".3g"),
    "noise_after": ("noise after", ".2g"),
    "mean_change_percent": ("mean change %", "+.2f"),
}
# The image fills this fraction of its half of the canvas.
_FILL = 0.95


class Results:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._grid = panel, SideBySide(panel.viewer, lambda: self.leave())
        self._rows: list[tuple[Outcome, int]] = []
        self._opened: list[Image] = []
        self.table = tables.table("results")
        self.table.tooltip = "Click a row to see that image beside its result."
        native = self.table.native
        native.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        native.cellClicked.connect(self._open)
        native.verticalHeader().sectionClicked.connect(self._open)

    def show(self, outcomes: Sequence[Outcome]) -> None:
        """A row for each image and channel, the flagged ones first."""
        self._rows, shown = [], []
        for outcome in flagged_first(outcomes):
            rows = rows_of(outcome)
            for channel, row in enumerate(rows):
                state = (
                    "failed"
                    if outcome.status == "failed"
                    else "warning"
                    if row["warnings"]
                    else "ok"
                )
                name = outcome.name + f" - {row['channel_name'] or channel}" * (len(rows) > 1)
                figures = {
                    heading: format(row[key], form)
                    for key, (heading, form) in _COLUMNS.items()
                    if row[key] != ""
                }
                shown.append({"file": name, "state": state} | figures)
                self._rows.append((outcome, channel))
        if shown:
            tables.fill(self.table, shown)
        else:
            self.table.clear()

    def leave(self) -> None:
        self._grid.leave()

    def _open(self, row: int) -> None:
        outcome, channel = self._rows[row]
        said = "\n".join(filter(None, [outcome.name, *outcome.problems, outcome.account.summary]))
        if (target := outcome.target) is None:
            self._panel.status.value = said
            return

        def read(_: object) -> list[tuple[Picture, Metadata]]:
            scene = list(scenes_of(outcome.source))[outcome.number - 1]
            return [(scene.loaded(), scene.record), (files.read(target), files.read_record(target))]

        def show(images: list[tuple[Picture, Metadata]]) -> None:
            self._show_pair(outcome, channel, images)
            self._panel.status.value = said

        task: Task = read, show
        self._panel.launch(lambda: task, doing="Opening...")

    def _show_pair(
        self, outcome: Outcome, channel: int, images: list[tuple[Picture, Metadata]]
    ) -> None:
        """Show an image and its result in place of the last pair, so that memory does not fill."""
        viewer = self._panel.viewer
        self.leave()
        for layer in self._opened:
            discard(viewer, layer)
        self._opened = []
        # As in the reader, a layer is not named after a medical file: that is often the patient.
        stem = images[0][0].name if images[0][0].native.get("private") else outcome.name
        for (picture, record), name in zip(images, (stem, f"result of {stem}"), strict=True):
            every = layer_data(picture, name, record)
            data, options, _ = every[min(channel, len(every) - 1)]
            self._opened.append(viewer.add_image(data, **options))
        source, result = self._opened
        record_of(result).update(source=source.name, source_id=str(source.unique_id))
        if made := find(outcome.resolved[-1].filter).result:
            record_of(result)["legend"] = made.help  # a map keeps its own contrast
        low, high = source.extent.world[:, -2:]
        camera = viewer.scene.camera
        camera.center = (0, *(low + high) / 2)
        camera.zoom = _FILL * min(np.divide(viewer.canvas.size, high - low + source.scale[-2:]))
        self._grid.enter(self._opened)
