"""What all the widgets share: a layer chooser, a run with progress and cancel, and closing."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Image, Labels, Layer, Shapes
from napari.utils.events import Event
from napari.utils.notifications import show_error
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFileDialog,
    QFrame,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ...batch.spreadsheet import Rows, write_csv
from ..canvas.record import record_of, source_of
from ..canvas.screen import screen_of
from ..compiling.notice import compile_ahead
from ..opening.anatomy import orient_scans
from . import tabs
from .keywords import without_keywords
from .tasks import Runner, Task

_LEAST_HEIGHT = 240
# The entries of a combo box of layers: the text shown, and the layer if there is one.
Entries = list[tuple[str, Layer | None]]


def note(name: str, text: str = "") -> Label:
    """Wrapped text, never read as markup."""
    label = Label(name=name, value=text, gui_only=True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy = label.native.sizePolicy()
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


def group(
    name: str, widgets: Sequence[Widget], layout: str = "vertical", labels: bool = False
) -> Container:
    container = Container(name=name, widgets=widgets, layout=layout, labels=labels)
    container.margins = (0, 0, 0, 0)
    return container


def chooser(name: str, choices: Any, **options: Any) -> ComboBox:
    """A combo box that long entries do not widen."""
    box = ComboBox(name=name, choices=choices, **options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    box.native.wheelEvent = lambda event: event.ignore()  # the wheel scrolls the panel instead
    box.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return box


def scrolling(content: QWidget, area: QScrollArea | None = None) -> QScrollArea:
    area = QScrollArea() if area is None else area
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def column(natives: Sequence[QWidget]) -> QWidget:
    """Widgets one below the other, from the top."""
    box = QWidget()
    layout = QVBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for native in natives:
        layout.addWidget(native)
    layout.addStretch()
    return box


class MessageArea(QScrollArea):
    """An area as tall as its messages, which scroll once they would fill half of the panel."""

    def __init__(self, natives: Sequence[QWidget]) -> None:
        super().__init__()
        scrolling(column(natives), self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        is_due = event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize)
        if is_due and watched is self.widget() and self.parentWidget() is not None:
            frame = self.height() - self.viewport().height()
            needed = max(watched.heightForWidth(self.viewport().width()), 0) + frame
            self.setFixedHeight(min(needed, self.parentWidget().height() // 2))
        return super().eventFilter(watched, event)


def fold(title: str, content: Widget) -> QCollapsible:
    folder = QCollapsible(title)
    folder.setDuration(0)
    folder.layout().setContentsMargins(0, 0, 0, 0)
    folder.content().layout().setContentsMargins(0, 0, 0, 0)
    folder.addWidget(content.native)
    return folder


def _descendants(widgets: Container) -> Iterator[Widget]:
    for widget in widgets:
        yield widget
        if isinstance(widget, Container):
            yield from _descendants(widget)


class _CloseWatcher(QObject):
    """Notices when a panel is closed. napari can do that through several different Qt events."""

    # Qt may still call after the garbage collector has emptied the instance.
    _panel: Callable[[], "Panel | None"] = staticmethod(lambda: None)

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel.native)
        self._panel = weakref.ref(panel)
        panel.native.installEventFilter(self)

    def _on_visibility(self, is_in_front: bool) -> None:
        """Tell the panel that it was shown or hidden, unless the whole window is closing."""
        panel, dock = self._panel(), self.sender()
        if (
            panel is not None
            and dock.parentWidget() is not None
            and dock.parentWidget().isVisible()
        ):
            panel.is_in_front = is_in_front
            panel.on_front_changed()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind, panel = event.type(), self._panel()
        if panel is None:
            return False
        moved = kind == QEvent.Type.ParentChange and watched is self.parent()
        if moved and watched.parent() is not None:
            watched.parent().installEventFilter(self)
            if isinstance(watched.parent(), QDockWidget):
                watched.parent().visibilityChanged.connect(self._on_visibility)
        elif kind == QEvent.Type.Show and watched is not self.parent():
            tabs.share_with_other_panels(watched)
        elif moved or kind == QEvent.Type.Close:
            panel.shut()
        elif kind == QEvent.Type.Hide and not watched.window().isVisible():
            panel.stop()  # the whole window is going, and its layers must be left alone
        return False


class Panel(Container):
    """A docked widget, which runs its work under ``progress``, ``cancel`` and ``status``."""

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(labels=False)
        self.viewer = napari_viewer or napari.current_viewer()
        if self.viewer is None:
            raise ValueError("Edgewise widgets need a napari viewer.")
        self.runner, self.is_in_front = Runner(), True
        self.screen = screen_of(self.viewer)
        self._needed: list[Layer] = []
        self._blocked: list[Widget] = []
        self._progress = ProgressBar(name="progress", min=0, max=100)
        self._cancel = PushButton(name="cancel", text="Cancel")
        self._activity = group("activity", [self._progress, self._cancel], "horizontal")
        self._status = note("status")
        self._compiling = note("compiling")
        compile_ahead(self.first_filter, self._compiling)
        self._cancel.changed.connect(self.stop)
        self.runner.progressed.connect(self._show_progress)
        self.runner.busy_changed.connect(self._show_busy)
        self.runner.failed.connect(self.refuse)
        self.runner.cancelled.connect(self._on_cancelled)
        orient_scans(self.viewer)
        tabs.mark(self.native)
        # A new panel is stacked under the others for a moment, before it becomes a tab. If it
        # insisted on its full height then, the window would grow and stay so.
        self.native.setMinimumHeight(_LEAST_HEIGHT)
        self._watcher = _CloseWatcher(self)
        self.viewer.layers.events.inserted.connect(self._on_layers_changed)
        self.viewer.layers.events.removed.connect(self._on_layers_changed)
        self.viewer.layers.events.renamed.connect(self._on_layers_changed)

    @property
    def first_filter(self) -> str:
        """The filter to compile first. Auto denoise also covers the code that measures noise."""
        return "denoise"

    def __getattr__(self, name: str) -> Any:
        """Controls are found by name, however deep they sit."""
        for widget in () if name.startswith("_") else _descendants(self):
            if widget.name == name:
                return widget
        return object.__getattribute__(self, name)

    def add_activity(self, *blocked: Widget) -> None:
        """Place the progress bar and the status here. ``blocked`` are disabled during a run."""
        self._blocked = list(blocked)
        self.extend([self._activity, self._compiling, self._status])
        self._show_busy(False)

    def layers_of(self, *kinds: type[Layer]) -> Entries:
        return [
            (layer.name, layer)
            for layer in self.viewer.layers
            if record_of(layer).get("role") != "preview" and isinstance(layer, kinds or Image)
        ]

    def object_layers(self) -> Entries:
        """The layers that can mark objects: the user's Labels and Shapes, and our regions."""
        entries = self.layers_of(Labels, Shapes)
        return [each for each in entries if record_of(each[1]).get("role", "regions") == "regions"]

    def image_chooser(self) -> ComboBox:
        box = chooser("image", lambda _: self.layers_of(), tooltip="The layer to work on.")
        selected = [layer for layer in box.choices if layer in self.viewer.layers.selection]
        active = self.viewer.layers.selection.active or next(iter(selected), None)
        # After Apply the result is selected, but the next filter is seldom meant to go on top.
        source = (source_of(active, self.viewer) if active is not None else None) or active
        if source in box.choices:
            box.value = source
        return box

    def launch(
        self,
        prepare: Callable[[], Task],
        needs: Sequence[Layer] = (),
        doing: str = "Working...",
        writes: bool = False,
    ) -> None:
        """``prepare`` gives the work and what receives its result. Removing a layer that it
        ``needs`` cancels it."""
        try:
            work, deliver = prepare()
        except (ValueError, TypeError, OSError) as error:
            self.refuse(str(error))
            return
        self._needed, self._status.value = list(needs), doing
        self.runner.start(work, deliver, writes)

    def button(
        self, name: str, text: str, action: Callable[[], object], tooltip: str = ""
    ) -> PushButton:
        """A button that shows its action's errors about bad input in the panel."""

        def guarded() -> None:
            try:
                action()
            except (ValueError, TypeError, OSError) as error:
                self.refuse(str(error))

        button = PushButton(name=name, text=text, tooltip=tooltip)
        button.changed.connect(guarded)
        return button

    def refuse(self, reason: str) -> None:
        self._status.value = reason = without_keywords(reason)
        show_error(reason)

    def export_rows(self, rows: Callable[[], Rows], suggestion: str) -> None:
        if not rows():
            raise ValueError("Measure first: there is nothing to export.")
        if path := self.ask_path("Export the table", "CSV (*.csv)", suggestion):
            write_csv(rows(), Path(path))

    # Of the patterns that the last dialog for saving offered, the one that the user picked.
    chosen_pattern = ""

    def ask_path(self, title: str, pattern: str, suggestion: str | None = None) -> str:
        """Ask for a file to save, if a name is suggested, or else for one to open."""
        if suggestion is None:
            return QFileDialog.getOpenFileName(self.native, title, "", pattern)[0]
        safe = "".join(c if c.isalnum() or c in " .-_" else "_" for c in suggestion)
        path, self.chosen_pattern = QFileDialog.getSaveFileName(self.native, title, safe, pattern)
        if not path or Path(path).suffix:
            return path
        # Add the missing suffix, unless a file has that name: the dialog did not ask to replace it.
        completed = Path(path).with_suffix(Path(safe).suffix)
        return path if completed.exists() else str(completed)

    def on_front_changed(self) -> None:
        """``is_in_front`` has changed, as the panel was hidden, shown or chosen among the tabs."""

    def is_deleted(self) -> bool:
        """Whether Qt has deleted the widget, though the viewer's events still reach it."""
        try:
            self.native.objectName()
        except RuntimeError:
            return True
        return False

    def shut(self) -> None:
        """Stop all work, and remove any temporary layers from the viewer."""
        self.stop()

    def stop(self) -> None:
        """Cancel the run, if there is one."""
        if self.runner.busy:
            self._say("Stopping...")
            self.runner.cancel()

    def _say(self, text: str) -> None:
        with suppress(RuntimeError):  # Qt has deleted the widget already
            self._status.value = text

    def _on_cancelled(self) -> None:
        self._say("Cancelled.")

    def _on_layers_changed(self, event: Event) -> None:
        if record_of(getattr(event, "value", None)).get("role") == "preview":
            return  # no list shows those
        if any(layer not in self.viewer.layers for layer in self._needed):
            self._needed = []
            self.stop()
        with suppress(RuntimeError):  # Qt has deleted the widget already
            self.reset_choices()

    def _show_progress(self, fraction: float) -> None:
        self._progress.native.setRange(0, 100 if fraction else 0)
        self._progress.native.setValue(round(100 * fraction))

    def _show_busy(self, busy: bool) -> None:
        self._activity.visible = self._cancel.enabled = busy
        for widget in self._blocked:
            widget.enabled = not busy
