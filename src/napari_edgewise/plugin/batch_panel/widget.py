"""The Batch widget."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import napari
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, PushButton, TextEdit
from qtpy.QtCore import QObject, QUrl, Signal
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QTabWidget

from ... import files
from ...batch import recipe, report
from ...batch.outcome import tally
from ...batch.recipe import Step
from ...batch.runner import Batch
from ...batch.sources import expand
from ...engine.threads import Progress
from ...filters import NAMES, find
from ..dock.panel import Panel, chooser, column, group, scrolling
from ..dock.tasks import Task
from .results import Results

_FOLDER = FileDialogMode.EXISTING_DIRECTORY
_STATUS_HEIGHT = 84


class _Log(QObject):
    line = Signal(str)


def _keeping_type(step: Step) -> Step:
    is_image = find(step.filter).result is None
    return replace(step, params=step.params | {"preserve_dtype": True}) if is_image else step


class BatchWidget(Panel):
    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        filters = [*((find(name).title, name) for name in NAMES), ("a recipe file", "")]
        formats = [("as the input", None), *((f.title, name) for name, f in files.FORMATS.items())]
        fields = [
            FileEdit(
                name="input_folder", mode=_FOLDER, label="images", tooltip="A folder of images."
            ),
            CheckBox(
                name="recursive", text="include subfolders", tooltip="The results mirror them."
            ),
            FileEdit(
                name="output_folder",
                mode=_FOLDER,
                label="results",
                tooltip="No input is overwritten.",
            ),
            chooser(
                "filter", filters, tooltip="A filter with automatic settings, or a saved recipe."
            ),
            FileEdit(name="recipe", filter="*.json", tooltip="Saved from any filter's widget."),
            CheckBox(
                name="alike",
                value=True,
                text="treat all files alike",
                tooltip="One noise model and one set of settings for the whole folder, so that "
                "control and treated can be compared. Untick it to measure each file on its own.",
            ),
            CheckBox(
                name="volume", text="filter stacks as volumes", tooltip="Where a file has a z axis."
            ),
            CheckBox(
                name="use_frames",
                text="use neighbouring frames",
                tooltip="Where a file has a time axis.",
            ),
            CheckBox(
                name="preserve_dtype",
                text="keep the data type",
                tooltip="Round and clip to the input's type, instead of writing floats.",
            ),
            chooser("format", formats, tooltip="PNG and DICOM hold whole numbers only."),
            CheckBox(
                name="write_report",
                value=True,
                text="write a report",
                tooltip="A page with each file before and after, and a table for a spreadsheet.",
            ),
        ]
        form = group("main", fields, labels=True)
        buttons = [
            PushButton(name="apply", text="Run"),
            PushButton(name="open_report", text="Open the report", enabled=False),
        ]
        self.extend([form, group("running", buttons, "horizontal")])
        self.add_activity(self.apply)
        self._results, self._page = Results(self), Path()
        self.extend([self._results.table, TextEdit(name="log")])
        self.log.read_only = True
        # The form scrolls and the rest share tabs, so that all of it fits a small screen.
        self.native.layout().insertWidget(0, scrolling(column([form.native])), 3)
        self._tabs = QTabWidget()
        self._tabs.addTab(self.results.native, "Results")
        self._tabs.addTab(self.log.native, "Log")
        self.native.layout().addWidget(self._tabs, 2)
        # A fixed height, or the table would move under the mouse as the text changes.
        status = scrolling(column([self.status.native]))
        status.setFixedHeight(_STATUS_HEIGHT)
        self.native.layout().addWidget(status)
        self.native.setMinimumWidth(320)
        self._log = _Log(self.native)
        self._log.line.connect(self.log.native.insertPlainText)
        self.open_report.changed.connect(self._open_report)
        self.apply.changed.connect(self._run)
        self.filter.changed.connect(self._show_fields)
        self.recipe.changed.connect(self._use_recipe)
        self._show_fields()

    def _use_recipe(self) -> None:
        self.filter.value = ""

    def _show_fields(self) -> None:
        name = self.filter.value
        self.volume.enabled = bool(name)
        self.use_frames.enabled = bool(name) and "time_axis" in find(name).options
        self.preserve_dtype.enabled = not name or find(name).result is None

    def _path(self, field: FileEdit, what: str) -> Path:
        if not field.line_edit.value.strip():
            raise ValueError(f"Choose {what}.")
        return Path(str(field.value))

    def _run(self) -> None:
        self.launch(self._prepare, doing="Filtering the files...")

    def _prepare(self) -> Task:
        folder = self._path(self.input_folder, "the folder of images")
        output = self._path(self.output_folder, "a folder for the results")
        if name := self.filter.value:
            uses_frames = self.use_frames.value and "time_axis" in find(name).options
            params = {"time_axis": recipe.FILE_TIME} if uses_frames else {}
            steps = [Step(name, params, volume=self.volume.value)]
        else:
            steps = recipe.load(self._path(self.recipe, "a recipe file"))
        if self.preserve_dtype.value:
            steps = [_keeping_type(step) for step in steps]
        batch = Batch(
            steps, output, self.format.value,
            noise_from="all" if self.alike.value else "each", report=self.write_report.value,
        )  # fmt: skip
        recursive, self.log.value, self.open_report.enabled = self.recursive.value, "", False
        self._results.show([])
        self._tabs.setCurrentWidget(self.log.native)

        def work(progress: Progress) -> str:
            outcomes, listing = [], expand([folder], output, recursive)
            for outcome in batch.run(listing, progress):
                outcomes.append(outcome)
                self._log.line.emit(f"{outcome}\n")
            lines = batch.finish(listing)
            self._log.line.emit("".join(f"{line}\n" for line in lines))
            left_out = sum(line.startswith("left out") for line in lines)
            return tally(outcomes) + f", {left_out} left out" * bool(left_out) + "."

        return work, partial(self._finish, batch)

    def _finish(self, batch: Batch, counts: str) -> None:
        self._page, self.open_report.enabled = batch.folder / report.PAGE, batch.report
        self._results.show(batch.outcomes)
        self._tabs.setCurrentWidget(self.results.native)
        self.status.value = f"{counts} Click a row to see it."
        if any(outcome.status == "failed" for outcome in batch.outcomes):
            self.refuse(f"{counts} Click a row to see why.")

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._page.absolute())))

    def shut(self) -> None:
        super().shut()
        self._results.leave()
