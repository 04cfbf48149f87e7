"""The Batch widget."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, PushButton, TextEdit
from qtpy.QtCore import QObject, Signal

from ... import files
from ...batch import recipe
from ...batch.recipe import Step
from ...batch.runner import Batch, Outcome, tally
from ...batch.sources import expand
from ...engine.threads import Progress
from ...filters import NAMES, find
from ..dock.panel import Panel, chooser, group

_FOLDER = FileDialogMode.EXISTING_DIRECTORY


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
        name = self.filter.value
        self.volume.enabled = bool(name)
        self.use_frames.enabled = bool(name) and "time_axis" in find(name).options
        self.preserve_dtype.enabled = not name or find(name).result is None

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
            uses_frames = self.use_frames.value and "time_axis" in find(name).options
            params = {"time_axis": recipe.FILE_TIME} if uses_frames else {}
            steps = [Step(name, params, volume=self.volume.value)]
        else:
            steps = recipe.load(self._path(self.recipe, "a recipe file"))
        if self.preserve_dtype.value:
            steps = [_keeping_type(step) for step in steps]
        batch, self.log.value = Batch(steps, output, self.format.value), ""
        recursive = self.recursive.value

        def work(progress: Progress) -> tuple[list[Outcome], int]:
            outcomes, listing = [], expand([folder], output, recursive)
            for outcome in batch.run(listing.sources, progress):
                outcomes.append(outcome)
                self._log.line.emit(f"{outcome}\n")
            left_out = listing.report(batch.used)
            self._log.line.emit("".join(f"{line}\n" for line in left_out))
            return outcomes, len(left_out)

        return work, self._report

    def _report(self, done: tuple[list[Outcome], int]) -> None:
        outcomes, left_out = done
        self.status.value = tally(outcomes) + f", {left_out} left out" * bool(left_out) + "."
        if any(outcome.status == "failed" for outcome in outcomes):
            self.refuse(f"{self.status.value} The log says why.")
