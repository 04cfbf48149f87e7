"""The Compare widget."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from magicgui.widgets import CheckBox, PushButton, Select, Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QStyledItemDelegate, QTabWidget

from ... import __version__
from ...batch.recipe import Step
from ...engine.job import read
from ...engine.layout import Region, is_lazy
from ...engine.threads import Progress
from ...filters import find
from ..canvas import axes, layers
from ..canvas.meaning import Meaning, meaning_of
from ..dock.axes_box import AxesBox
from ..dock.opener import open_widget
from ..dock.panel import Panel, chooser, group, note
from ..dock.plot import Plot
from ..dock.tasks import Runner
from . import profiles, scores, views
from .grid import SideBySide
from .trial import Attempt, try_all

FRAME_MEAN = "mean of the first layer's frames"
_WHOLE_PIXELS = 1 << 25


def _button(name: str, text: str, action: Callable[[], Any], tooltip: str = "") -> PushButton:
    button = PushButton(name=name, text=text, tooltip=tooltip)
    button.changed.connect(lambda: action())
    return button


def _frame_axis(meaning: Meaning) -> int:
    """Time, or the only axis that can be. A mean of depths or channels is no reference."""
    if "T" in meaning.letters:
        return meaning.letters.index("T")
    if meaning.only_possible_depth is None:
        raise ValueError("The mean of frames needs an axis of time. Say above which axis that is.")
    return meaning.only_possible_depth


class Compare(Panel):
    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        self.grid, self.plot = SideBySide(self.viewer), Plot(self.viewer)
        self.rows: dict[str, scores.Scores] = {}
        self.line: Any = None
        self.surface_viewer: Any = None
        self._tried: Any = None
        self._profiler = Runner()
        self._build()
        self.side_by_side.changed.connect(self._toggle_grid)
        self.layers.changed.connect(self._on_choice_changed)
        self._profiler.failed.connect(self._status.native.setText)
        pictures = [
            layer
            for layer in self.layers.choices
            if layers.record_of(layer).get("role", "filtered") == "filtered"
        ]
        self.layers.value = [layer for layer in pictures if layer.visible]

    def _build(self) -> None:
        def references(_: Any) -> list[tuple[str, Any]]:
            return [("none", None), (FRAME_MEAN, FRAME_MEAN), *self.layers_of()]

        chosen = Select(
            name="layers",
            choices=lambda _: self.layers_of(),
            tooltip="Ctrl-click to choose several.",
        )
        chosen.native.setMaximumHeight(90)
        reference = chooser("reference", references, tooltip="The clean image to score against.")
        self.axes_box = AxesBox(self.viewer)
        self.extend([chosen, self.axes_box.widget, group("main", [reference], labels=True)])
        self.append(CheckBox(name="side_by_side", text="side by side, with linked contrast"))
        measure = _button("apply", "Measure", partial(self._launch, self._prepare_scores))
        attempt = _button(
            "try_all",
            "Try all filters",
            partial(self._launch, self._prepare_trial),
            "On the visible part of the first chosen layer.",
        )
        view = partial(self._launch, self._prepare_views)
        pages = {
            "Scores": [
                group(
                    "scoring",
                    [measure, _button("export", "Export CSV...", self._export)],
                    "horizontal",
                ),
                Table(name="table"),
            ],
            "Profile": [_button("draw_line", "Draw a line", self._start_line)],
            "Views": [
                note("about_views", "Each adds a layer for the visible part of the chosen ones."),
                _button(
                    "bands",
                    "Iso-intensity bands",
                    partial(view, "bands"),
                    "A random palette shows staircases.",
                ),
                _button("edges", "Edge overlays", partial(view, "edges")),
                _button(
                    "surface",
                    "3-D surface",
                    partial(view, "surface"),
                    "The centre of the view, in a new window.",
                ),
            ],
            "Try all": [
                attempt,
                Select(name="attempts", choices=lambda _: self._attempt_choices()),
                _button("open_attempt", "Open the chosen filter", self._open_attempt),
            ],
        }
        self.add_activity(measure, attempt)
        self.tabs = QTabWidget()
        boxes = [group(f"page_{i}", widgets) for i, widgets in enumerate(pages.values())]
        self.extend(boxes)
        for title, page in zip(pages, boxes, strict=True):
            self.tabs.addTab(page.native, title)
        self.table.read_only, table = True, self.table.native
        table.setItemDelegate(QStyledItemDelegate(table))  # magicgui's pads numbers with zeros
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.verticalHeader().setMaximumWidth(110)
        table.verticalHeader().setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.tabs.widget(1).layout().addWidget(self.plot.native, 1)
        self.tabs.widget(2).layout().addStretch()
        self.attempts.native.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.attempts.native.itemDoubleClicked.connect(lambda _: self._open_attempt())
        self.native.layout().addWidget(self.tabs, 1)
        self.native.setMinimumWidth(420)

    def _chosen(self) -> list[Any]:
        if not self.layers.value:
            raise ValueError("Choose the image layers to compare.")
        return [layer for _, layer in self.layers_of() if layer in self.layers.value]

    def _launch(self, prepare: Callable[..., Any], *arguments: Any) -> None:
        self.launch(partial(prepare, *arguments), self.layers.value)

    def shut(self) -> None:
        super().shut()
        self._profiler.cancel()
        self.side_by_side.value = False

    def _on_choice_changed(self) -> None:
        self.axes_box.follow(self._chosen()[0] if self.layers.value else None)
        if self.side_by_side.value and self._tried is None:
            self._toggle_grid()
        self._update_profile()

    def _toggle_grid(self) -> None:
        if self._tried is not None:
            self.status.value = ""
        self._tried = None
        if self.side_by_side.value and self.layers.value:
            self.grid.enter(self._chosen())
        else:
            self.grid.leave()

    def _reference_reader(self, like: Any) -> Callable[[Region], Any] | None:
        """Reads the reference for a region of a layer. A single image stands for every frame."""
        choice, shape = self.reference.value, axes.levels_of(like)[0].shape
        if choice is None:
            return None
        averaged = isinstance(choice, str)
        source = self._chosen()[0] if averaged else choice
        data = axes.levels_of(source)[0]
        if averaged and source.ndim < 3:
            raise ValueError("The mean of frames needs a stack as the first chosen layer.")
        frames = _frame_axis(meaning_of(source, self.viewer)) if averaged else 0
        if data.shape[-len(shape) :] != shape[-data.ndim :] or data.ndim - averaged > len(shape):
            raise ValueError(f"The reference's shape {data.shape} does not fit a layer's {shape}.")

        def read_reference(region: Region) -> Any:
            own = [*[slice(None)] * (data.ndim - len(region)), *region[-data.ndim :]]
            if averaged:
                own[frames] = slice(None)
            part = read(data, tuple(own))
            if averaged:
                part = part.mean(axis=frames, keepdims=data.ndim <= len(shape), dtype=np.float64)
            return np.broadcast_to(part, [each.stop - each.start for each in region], subok=True)

        return read_reference

    def _prepare_scores(self) -> tuple[Any, Any]:
        jobs, by_name, partial_scores = [], dict(self.layers_of()), False
        for layer in self._chosen():
            data = axes.levels_of(layer)[0]
            region: Region = tuple(slice(0, n) for n in data.shape)
            if is_lazy(data) or math.prod(data.shape) > _WHOLE_PIXELS:
                region, partial_scores = (
                    views.visible_plane(layer, self.viewer, 1 << 22).region,
                    True,
                )
            origin = by_name.get(layers.record_of(layer).get("source", ""))
            noisy = None if origin is None else axes.levels_of(origin)[0]
            noisy = noisy if noisy is not None and noisy.shape == data.shape else None
            layout = axes.layout_keywords(layer, self.viewer)
            jobs.append((layer.name, data, noisy, self._reference_reader(layer), region, layout))

        def work(progress: Progress) -> dict[str, scores.Scores]:
            rows: dict[str, scores.Scores] = {}
            for name, data, noisy, reference, region, layout in jobs:
                progress(len(rows) / len(jobs))
                before = None if noisy is None else read(noisy, region)
                rows[name] = scores.score(
                    read(data, region), reference and reference(region), before, layout
                )
            return rows

        return work, partial(self._show_scores, partial_scores)

    def _show_scores(self, partial_scores: bool, rows: dict[str, scores.Scores]) -> None:
        self.rows, keys = rows, scores.columns(rows)
        self.table.value = {
            "data": [
                [
                    f"{row[key]:.{3 if abs(row[key]) < 1 else 4}g}" if key in row else ""
                    for key in keys
                ]
                for row in rows.values()
            ],
            "index": list(rows),
            "columns": [scores.HEADINGS[key].replace(" ", "\n", 1) for key in keys],
        }
        self.status.value = "Large layers were scored on their visible part." * partial_scores

    def _export(self) -> None:
        if not self.rows:
            self.refuse("Press Measure first: there are no scores to export.")
        elif path := self.ask_path("Export scores", "CSV (*.csv)", "scores.csv"):
            try:
                scores.write_csv(self.rows, Path(path))
            except OSError as error:
                self.refuse(str(error))

    def _start_line(self) -> None:
        if not self.layers.value:
            self.refuse("Choose the image layers to compare.")
            return
        if self.line is None or self.line not in self.viewer.layers:
            first = self._chosen()[0]
            self.line = self.viewer.add_shapes(
                name="profile line", ndim=first.ndim, edge_color="orange", **layers.placement(first)
            )
            self.line.events.set_data.connect(self._update_profile)
            self.viewer.dims.events.point.connect(self._update_profile)
        stack = self.viewer.layers
        stack.move(stack.index(self.line), len(stack))
        stack.selection.active = self.line
        self.line.mode = "add_line"
        self.status.value = "Drag a line across the image."

    def _update_profile(self) -> None:
        with suppress(RuntimeError):  # Qt has deleted the widget already
            if (
                self.line is None
                or self.line not in self.viewer.layers
                or not len(self.line.data)
                or not self.layers.value
            ):
                return
            lines = [
                profiles.Profile.along(self.line, layer, self.viewer) for layer in self._chosen()
            ]
            unit = str(
                self.viewer.dims.units[self.viewer.dims.displayed[-1]]
                if self.viewer.dims.units
                else "pixel"
            )
            self._profiler.start(
                lambda progress: [line.values() for line in lines],
                lambda values: self.plot.show(partial(profiles.draw, lines, values, unit)),
            )

    def _prepare_views(self, kind: str) -> tuple[Any, Any]:
        chosen = self._chosen()
        parts = [
            views.prepare_view(kind, layer, self.viewer, chosen[0].contrast_limits)
            for layer in chosen
        ]

        def show(results: list[Any]) -> None:
            self.status.value = ""
            made = [make(result) for (_, make), result in zip(parts, results, strict=True)]
            if kind == "surface":  # its axes are not the image's, so it has a window of its own
                self.surface_viewer = views.show_surfaces(made)
                return
            for layer in made:
                self.viewer.add_layer(layer)

        return lambda progress: [work(progress) for work, _ in parts], show

    def _attempt_choices(self) -> list[tuple[str, str]]:
        return [] if self._tried is None else self._tried[1]

    def _prepare_trial(self) -> tuple[Any, Any]:
        self.side_by_side.value = False
        source = self._chosen()[0]
        region = views.visible_plane(source, self.viewer, 1 << 20).region
        layout = axes.layout_keywords(source, self.viewer)
        work = partial(
            try_all, axes.levels_of(source)[0], self._reference_reader(source), region, layout
        )
        return work, partial(self._show_trial, source, region)

    def _show_trial(
        self, source: Any, region: Region, result: tuple[list[Attempt], list[str]]
    ) -> None:
        (attempts, refused), made, choices = result, [], []
        for attempt in attempts:
            plan = attempt.plan
            psnr = "" if attempt.psnr is None else f", {attempt.psnr:.1f} dB"
            name = f"{find(plan.name).title}\n{attempt.seconds * 1e3:.0f} ms{psnr}"
            record = {
                "filter": plan.name,
                "role": "preview",
                "params": plan.params,
                "version": __version__,
            }
            looks = layers.appearance(source, "filtered")
            made.append(
                layers.make_layer(
                    [attempt.image], name, "", record, layers.placement(source, 0, region), looks
                )
            )
            choices.append((name.replace("\n", ": "), plan.name))
        with self.side_by_side.changed.blocked():
            self.side_by_side.value = True
        self._tried = source, choices
        self.grid.enter(made, temporary=True)
        self.attempts.reset_choices()
        skipped = f" Not for this data: {', '.join(refused)}." if refused else ""
        self.status.value = f"Untick 'side by side' to go back.{skipped}"

    def _open_attempt(self) -> None:
        if self._tried is None or not self.attempts.value:
            self.refuse("Press Try all filters, then choose one from the list.")
            return
        source, name = self._tried[0], self.attempts.value[0]
        self.side_by_side.value = False
        open_widget(self.viewer, Step(name), source)
