"""The Try all tab: every filter on the visible region."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from magicgui.widgets import Select
from napari.layers import Image
from napari.types import ArrayLike
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QAbstractItemView

from ... import __version__
from ...batch.recipe import Step
from ...engine.job import read
from ...engine.layout import Region, as_image
from ...engine.threads import Progress
from ...filters import NAMES, find
from ...metrics import compare
from ...plan.declare import Values
from ...plan.plan import Plan
from ...plan.resolve import resolve
from ..canvas import axes, layers
from ..canvas.measurements import Measurements, measurements_of
from ..dock.opener import open_widget
from ..dock.panel import group
from ..dock.tasks import Task
from .base import Choices, is_click
from .views import visible_plane

ORIGINAL = "original"


@dataclass(frozen=True)
class Attempt:
    """The original has no plan."""

    plan: Plan | None
    image: ArrayLike
    seconds: float
    psnr: float | None

    @property
    def name(self) -> str:
        return self.plan.name if self.plan else ORIGINAL

    @property
    def caption(self) -> str:
        figures = [f"{self.seconds * 1e3:.0f} ms"] * bool(self.plan)
        figures += [] if self.psnr is None else [f"{self.psnr:.1f} dB"]
        title = find(self.plan.name).title if self.plan else "Original"
        return f"{title}\n{', '.join(figures)}".strip()


def try_all(
    data: ArrayLike,
    measurements: Measurements,
    reference: Callable[[Region], np.ndarray] | None,
    region: Region,
    layout: Values,
    progress: Progress,
) -> tuple[list[Attempt], list[str]]:
    """The results with automatic settings, and the titles of the filters that refuse the data."""
    image = as_image(data)
    specs = [spec for spec in map(find, NAMES) if spec.result is None]
    clean = None if reference is None else reference(region)

    def psnr(result: np.ndarray) -> float | None:
        channel_axis = layout.get("channel_axis")
        return None if clean is None else compare(result, clean, channel_axis=channel_axis)["psnr"]

    original = read(image, region)
    attempts, refused = [Attempt(None, original, 0, psnr(original))], []
    for index, spec in enumerate(specs):

        def report(fraction: float, done: int = index) -> None:
            progress((done + fraction) / len(specs))

        try:
            with measurements.lent(report) as samples:
                plan = resolve(spec, image, layout, progress=report, samples=samples, in_parts=True)
        except ValueError:
            refused.append(spec.title)
            continue
        # One pixel first, so that the time leaves out compiling.
        plan.apply_part(
            image, tuple(slice(part.start, part.start + 1) for part in region), None, report
        )
        start = time.perf_counter()
        result = plan.apply_part(image, region, None, report)["image"]
        seconds = time.perf_counter() - start
        attempts.append(Attempt(plan, result, seconds, psnr(result)))
    return attempts, refused


class TrialTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._source: Image | None = None
        self._attempts: list[Attempt] = []
        self._list = Select(name="attempts", choices=self._choices)
        self._list.native.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self._list.native.itemDoubleClicked.connect(lambda _: self._open())
        where = "On the visible part of the first chosen layer."
        start = panel.button("try_all", "Try all filters", partial(panel.run, self._prepare), where)
        pick = panel.button("open_attempt", "Open the chosen filter", self._open)
        self.page = group("trial_page", [start, self._list, pick])

    @property
    def is_shown(self) -> bool:
        return bool(self._attempts)

    def _choices(self, _: object) -> list[tuple[str, str]]:
        return [(each.caption.replace("\n", ": "), each.name) for each in self._attempts]

    def forget(self) -> None:
        if self.is_shown:
            self._attempts, self._source, self._panel.status.value = [], None, ""
            self._viewer.mouse_drag_callbacks.remove(self._click)
            self._list.reset_choices()

    def _prepare(self) -> Task:
        panel = self._panel
        panel.side_by_side.value = panel.show_wipe.value = False
        source = panel.chosen()[0]
        region = visible_plane(source, self._viewer, 1 << 20).region
        layout, data = axes.layout_keywords(source, self._viewer), axes.levels_of(source)[0]
        measurements = measurements_of(source, self._viewer)
        work = partial(try_all, data, measurements, panel.reference_reader(source), region, layout)
        return work, partial(self._show, source, region)

    def _show(self, source: Image, region: Region, result: tuple[list[Attempt], list[str]]) -> None:
        (attempts, refused), panel, made = result, self._panel, []
        place, looks = layers.placement(source, 0, region), layers.appearance(source, "filtered")
        for attempt in attempts:
            record: Values = {"filter": attempt.name, "role": "preview", "version": __version__}
            record["params"] = attempt.plan.params if attempt.plan else {}
            record["caption"], name = attempt.caption, attempt.caption.replace("\n", ": ")
            made.append(layers.make_layer([attempt.image], name, "", record, place, looks))
        with panel.side_by_side.changed.blocked():
            panel.side_by_side.value = True
        self._source, self._attempts = source, attempts
        panel.grid.enter(made, temporary=True)
        self._list.reset_choices()
        self._viewer.mouse_drag_callbacks.append(self._click)
        skipped = f" Not for this data: {', '.join(refused)}." if refused else ""
        panel.status.value = (
            f"Click an image to open its filter, or the original to go back.{skipped}"
        )

    def _click(self, viewer: Viewer, event: Event) -> Iterator[None]:
        cell = event.viewbox
        has_moved = not (yield from is_click(event))
        shown = viewer.canvas.grid.contents_at(tuple(cell), viewer.layers) if cell else ()
        names = [layers.record_of(viewer.layers[index]).get("filter") for index in shown]
        if not has_moved and names and names[0] in self._list.choices:
            self._list.value = names[:1]
            QTimer.singleShot(0, self._open)  # napari is still handling the click in this grid

    def _open(self) -> None:
        if not self._list.value:
            self._panel.refuse("Press Try all filters, then click an image.")
            return
        source, name = self._source, self._list.value[0]
        self._panel.side_by_side.value = False
        if name != ORIGINAL:
            open_widget(self._viewer, Step(name), source).preview.value = True
