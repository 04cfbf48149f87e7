"""The Try all tab: every filter on a part of the view, best first."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from magicgui.widgets import Select
from napari.layers import Image
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QAbstractItemView

from ... import __version__
from ...batch.recipe import Step
from ...engine.layout import Region
from ...engine.threads import Progress
from ...plan.declare import Values
from ..canvas import axes, layers
from ..canvas.measurements import measurements_of
from ..dock.opener import open_widget
from ..dock.panel import group
from ..dock.tasks import Task
from .base import Choices, is_click
from .ranking import ORIGINAL, Attempt, busiest_part, candidates, try_all

# The part that is tried is at least this wide, in pixels, so that its error can be estimated.
_MIN_SIDE = 160
_MOST_SEARCHED_PIXELS = 1 << 22


class TrialTab:
    def __init__(self, panel: Choices) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._source: Image | None = None
        self._attempts: list[Attempt] = []
        self._list = Select(name="attempts", choices=self._choices)
        self._list.native.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self._list.native.itemDoubleClicked.connect(lambda _: self._open())
        where = "On the most detailed visible part of the first chosen layer."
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
        view = axes.visible_plane(source, self._viewer, _MOST_SEARCHED_PIXELS)
        layout, data = axes.layout_keywords(source, self._viewer), axes.levels_of(source)[0]
        measurements = measurements_of(source, self._viewer)
        reference = panel.reference_reader(source)
        # The part that is tried fits a cell of the grid, at about one image pixel per screen pixel.
        room = np.array(panel.grid.room_for(len(candidates()) + 1))
        room = room * max(_MIN_SIDE / room.min(), 1)
        sides = dict(zip(view.axes, room.astype(int).tolist(), strict=True))

        def work(progress: Progress) -> tuple[Region, list[Attempt], list[str]]:
            region = busiest_part(data, view.region, sides)
            return region, *try_all(data, measurements, reference, region, layout, progress)

        return work, partial(self._show, source)

    def _show(self, source: Image, result: tuple[Region, list[Attempt], list[str]]) -> None:
        (region, attempts, refused), panel, made = result, self._panel, []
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
        basis = (
            "Ranked by the error estimated from this image, as a percentage of the noise. Close "
            "figures are ties."
            if attempts[0].psnr is None
            else "Ranked by PSNR against the reference."
        )
        panel.status.value = (
            f"{basis} Click an image to open its filter, or the original to go back.{skipped}"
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
