"""The buttons that save and reuse results."""

from pathlib import Path

from magicgui.widgets import CheckBox
from napari.layers import Image, Labels
from napari.utils.events import Event
from qtpy.QtWidgets import QApplication

from ...batch import recipe
from ...batch.recipe import Recipe, Step
from ...files import FORMATS
from ...files.formats import Format
from ..canvas.layers import record_of
from ..dock.opener import open_widget
from ..dock.panel import Entries, chooser, group
from ..saving import save
from . import reuse
from .form import FilterForm

_RECIPES = "Edgewise recipes (*.json)"


class ResultActions:
    """The buttons are in ``box``. The panel moves ``save`` out of it, to sit beside Apply."""

    def __init__(self, widget: FilterForm) -> None:
        self._widget = widget
        self.result = chooser("result", self._results, tooltip="The output layer to save or reuse.")
        self._frozen = CheckBox(name="freeze", text="Freeze automatic values in recipes")
        self._frozen.tooltip = "Use this image's values on every file, instead of measuring each."
        self.save = widget.button("save_result", "Save result...", self._save_result)
        self.save.tooltip = "All channels in one file, with axes, calibration and recipe."
        formats = [
            (f"save as {each.title}", name) for name, each in FORMATS.items() if name != "tiff"
        ]
        self._format = chooser(
            "save_format", formats, tooltip="A suffix that you type overrules it."
        )
        widget.viewer.layers.events.inserted.connect(self._on_inserted)
        rows = [
            [
                widget.button("load_settings", "Load settings", self._load_settings),
                widget.button("copy_as_python", "Copy as Python", self._copy),
            ],
            [
                widget.button("save_layer_recipe", "Save its recipe...", self._save_layer_recipe),
                widget.button("save_zarr", "Save to OME-Zarr...", self._save_zarr),
            ],
            [
                widget.button("save_recipe", "Save these settings...", self._save_own_recipe),
                widget.button("load_recipe", "Load recipe...", self._load_recipe),
            ],
        ]
        first, second, third = (group(f"row_{i}", row, "horizontal") for i, row in enumerate(rows))
        self.box = group(
            "results", [self.save, self.result, self._format, first, second, self._frozen, third]
        )

    def _results(self, _: object) -> Entries:
        return [
            pair for pair in self._widget.layers_of(Image, Labels) if "recipe" in record_of(pair[1])
        ]

    def _open(self, step: Step, source: Image | None = None) -> None:
        if step.filter == self._widget.spec.name:
            self._widget.load(step, source)
        else:
            open_widget(self._widget.viewer, step, source)

    def _load_settings(self) -> None:
        layer, all_layers = self.result.value, self._widget.viewer.layers
        step, name = reuse.recipe_of(layer, self._frozen.value)[-1], record_of(layer)["source"]
        self._open(step, next((each for each in all_layers if each.name == name), None))

    def _copy(self) -> None:
        QApplication.clipboard().setText(reuse.snippet(self.result.value))
        self._widget.status.value = "Copied. Paste it into napari's console."

    def _save(self, path: str, steps: Recipe) -> None:
        recipe.save(steps, Path(path))
        self._widget.status.value = f"Saved {Path(path).name}."

    def _ask_recipe_path(self) -> str:
        return self._widget.ask_path("Save recipe", _RECIPES, "recipe.json")

    def _save_layer_recipe(self) -> None:
        steps = reuse.recipe_of(self.result.value, self._frozen.value)
        if path := self._ask_recipe_path():
            self._save(path, steps)

    def _save_own_recipe(self) -> None:
        widget = self._widget
        request, to_step = widget.request(), widget.step_maker()
        if not (path := self._ask_recipe_path()):
            return
        if not self._frozen.value:
            self._save(path, [to_step(request.settings)])
            return
        widget.launch(
            lambda: (request.resolved, lambda params: self._save(path, [to_step(params)])),
            doing="Measuring the image...",
        )

    def _load_recipe(self) -> None:
        if path := self._widget.ask_path("Load recipe", _RECIPES):
            first, *rest = recipe.load(Path(path))
            self._open(first)
            if rest:
                self._widget.status.value = (
                    f"Loaded the first of {len(rest) + 1} steps. The Batch widget runs them all."
                )

    def _on_inserted(self, event: Event) -> None:
        save.remember_origin(event.value, self._widget.viewer.layers)

    def _save_result(self) -> None:
        self._save_as(FORMATS[self._format.value], overwrite=True)

    def _save_zarr(self) -> None:
        self._save_as(FORMATS["zarr"], overwrite=False)

    def _save_as(self, wanted: Format, overwrite: bool) -> None:
        widget, layer = self._widget, self.result.value
        if layer is None:
            raise ValueError("There is no result to save yet. Press Apply first.")
        layers, remarks = save.with_other_channels(layer, widget.viewer)
        suitable = save.suitable_formats(layers)
        choices = {
            f"{each.title} ({' '.join(f'*{suffix}' for suffix in each.suffixes)})": each
            for each in (wanted, *suitable)
        }
        # With no suffix, since the dialog would complete a bare name with only half of ".ome.tif".
        suggestion = save.suggested_stem(layers).replace(".", "_")
        if path := widget.ask_path("Save result", ";;".join(choices), suggestion):
            wanted = choices.get(widget.chosen_pattern, wanted)
            work = save.saver(layers, Path(path), wanted, overwrite)

            def report(written: tuple[Path, list[str]]) -> None:
                widget.status.value = save.report(written[0], remarks + written[1])

            widget.launch(lambda: (work, report), doing="Computing and saving...", writes=True)
