"""The Batch widget."""

from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import CheckBox, FileEdit, PushButton, TextEdit
from qtpy.QtCore import QObject, Signal

from ... import files
from ...batch import recipe
from ...batch.recipe import Step
from ...batch.runner import Batch, Outcome, expand, tally
from ...engine.threads import Progress
from ...filters import NAMES, find
from ..dock.panel import Panel, chooser, group


class _Log(QObject):
    line = Signal(str)


class BatchWidget(Panel):
    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        filters = [*((find(name).title, name) for name in NAMES), ("a recipe file", "")]
        formats = [("as the input", None), *((name, name) for name in files.FORMATS)]
        fields = [
            FileEdit(name="input_folder", mode="d", label="images", tooltip="A folder of images."),
            FileEdit(
                name="output_folder", mode="d", label="results", tooltip="No input is overwritten."
            ),
            chooser(
                "filter", filters, tooltip="A filter with automatic settings, or a saved recipe."
            ),
            FileEdit(name="recipe", filter="*.json", tooltip="Saved from any filter's widget."),
            CheckBox(
                name="volume", text="filter stacks as volumes", tooltip="Where a file has a z axis."
            ),
            chooser("format", formats, tooltip="PNG holds whole numbers only."),
        ]
        self.extend([group("main", fields, labels=True), PushButton(name="apply", text="Run")])
        self.add_activity(self.apply)
        self.append(TextEdit(name="log"))
        self.log.read_only = True
        self.native.setMinimumWidth(320)
        self._log = _Log(self.native)
        self._log.line.connect(self.log.native.insertPlainText)
        self.apply.changed.connect(self._run)
        self.filter.changed.connect(self._show_fields)
        self.recipe.changed.connect(self._use_recipe)
        self._show_fields()

    def _use_recipe(self) -> None:
        self.filter.value = ""

    def _show_fields(self) -> None:
        self.volume.enabled = bool(self.filter.value)

    def _path(self, field: Any, what: str) -> Path:
        if not field.line_edit.value.strip():
            raise ValueError(f"Choose {what}.")
        return Path(field.value)

    def _run(self) -> None:
        self.launch(self._prepare, doing="Filtering the files...")

    def _prepare(self) -> tuple[Any, Any]:
        folder = self._path(self.input_folder, "the folder of images")
        output = self._path(self.output_folder, "a folder for the results")
        if name := self.filter.value:
            steps = [Step(name, volume=self.volume.value)]
        else:
            steps = recipe.load(self._path(self.recipe, "a recipe file"))
        batch, self.log.value = Batch(steps, output, self.format.value), ""

        def work(progress: Progress) -> list[Outcome]:
            outcomes = []
            for outcome in batch.run(expand([folder], output), progress):
                outcomes.append(outcome)
                self._log.line.emit(f"{outcome}\n")
            return outcomes

        return work, self._report

    def _report(self, outcomes: list[Outcome]) -> None:
        self.status.value = tally(outcomes) + "."
        if any(outcome.status == "failed" for outcome in outcomes):
            self.refuse(f"{self.status.value} The log says why.")
