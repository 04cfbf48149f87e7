"""The Compare widget."""

from napari.viewer import Viewer
from qtpy.QtWidgets import QTabWidget

from ..dock.panel import column, scrolling
from .base import Choices
from .objects_tab import ObjectsTab
from .profiles import ProfileTab
from .scores import ScoresTab
from .traces import TraceTab
from .trial import TrialTab
from .views import ViewsTab
from .wipe import WipeTab

_STATUS_HEIGHT = 56


class Compare(Choices):
    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.wiper, self.measured, self.scores = WipeTab(self), ObjectsTab(self), ScoresTab(self)
        self.profile, self.views, self.trial = ProfileTab(self), ViewsTab(self), TrialTab(self)
        self.trace = TraceTab(self)
        pages = {
            "Wipe": self.wiper.page,
            "Objects": self.measured.page,
            "Time": self.trace.page,
            "Scores": self.scores.page,
            "Profile": self.profile.page,
            "Views": self.views.page,
            "Try all": self.trial.page,
        }
        self.extend(pages.values())
        self.add_activity(self.apply, self.try_all, self.measure_objects)
        self.tabs = QTabWidget()
        for title, page in pages.items():
            page.margins = (4, 4, 4, 4)
            self.tabs.addTab(scrolling(page.native), title)
        status = scrolling(column([self.compiling.native, self.status.native]))
        status.setFixedHeight(_STATUS_HEIGHT)
        layout = self.native.layout()
        layout.insertWidget(layout.indexOf(self.activity.native), self.tabs, 1)
        layout.addWidget(status)
        self.native.setMinimumWidth(420)
        self.side_by_side.changed.connect(self._toggle_grid)
        self.show_wipe.changed.connect(self._on_wipe_toggled)
        self.layers.changed.connect(self._on_choice_changed)
        self.before.changed.connect(self._on_tab_changed)
        self.tabs.currentChanged.connect(self._on_tab_changed)
        self.choose_the_obvious()
        self._on_tab_changed()

    def _on_tab_changed(self) -> None:
        title = self.tabs.tabText(self.tabs.currentIndex())
        self._listen_for_points()
        of_pair = title in ("Wipe", "Objects", "Time")
        self.pair.visible, self.several.visible = of_pair, not of_pair
        self.scoring_against.visible = title in ("Scores", "Try all")
        first = next(iter(self.ticked()), None)
        self.axes_box.follow(None if title == "Wipe" else self.before.value if of_pair else first)

    def _listen_for_points(self) -> None:
        self.trace.listen(
            self.is_in_front and self.tabs.tabText(self.tabs.currentIndex()) == "Time"
        )

    def on_front_changed(self) -> None:
        self.wiper.update()
        self._listen_for_points()

    def shut(self) -> None:
        super().shut()
        self.profile.runner.cancel()
        self.trace.listen(False)
        if not self.is_deleted():
            self.side_by_side.value = self.show_wipe.value = False

    def _on_choice_changed(self) -> None:
        self._on_tab_changed()
        if self.side_by_side.value and not self.trial.is_shown:
            self._toggle_grid()
        self.profile.update()

    def _on_wipe_toggled(self) -> None:
        if self.show_wipe.value:
            self.side_by_side.value = False

    def _toggle_grid(self) -> None:
        self.trial.forget()
        if self.side_by_side.value and self.ticked():
            self.show_wipe.value = False
            self.grid.enter(self.chosen())
        else:
            self.grid.leave()
