"""The Compare widget."""

from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtWidgets import QTabWidget

from ..dock.panel import MessageArea, scrolling
from .base import Choices
from .objects_tab import ObjectsTab
from .profiles import ProfileTab
from .scores import ScoresTab
from .sections import SectionsTab
from .traces import TraceTab
from .trial import TrialTab
from .views import ViewsTab
from .wipe import WipeTab


class Compare(Choices):
    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.wiper, self.measured, self.scores = WipeTab(self), ObjectsTab(self), ScoresTab(self)
        self.profile, self.views, self.trial = ProfileTab(self), ViewsTab(self), TrialTab(self)
        self.trace, self.sections = TraceTab(self), SectionsTab(self)
        pages = {
            "Wipe": self.wiper.page,
            "Objects": self.measured.page,
            "Time": self.trace.page,
            "Depth": self.sections.page,
            "Scores": self.scores.page,
            "Profile": self.profile.page,
            "Views": self.views.page,
            "Try all": self.trial.page,
        }
        self.extend(pages.values())
        self.add_activity(self.apply, self.try_all, self.measure_objects, self.trace_each)
        self.tabs = QTabWidget()
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 4px; }")  # so that all are in view
        for title, page in pages.items():
            page.margins = (4, 4, 4, 4)
            self.tabs.addTab(scrolling(page.native), title)
        status = MessageArea([self.compiling.native, self.status.native])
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
        of_pair = title in ("Wipe", "Objects", "Time", "Depth")
        self.pair.visible, self.several.visible = of_pair, not of_pair
        self.scoring_against.visible = title in ("Scores", "Try all")
        first = next(iter(self.ticked()), None)
        self.axes_box.follow(None if title == "Wipe" else self.before.value if of_pair else first)

    def _listen_for_points(self) -> None:
        title = self.tabs.tabText(self.tabs.currentIndex())
        self.trace.listen(self.is_in_front and title == "Time")
        self.sections.listen(self.is_in_front and title == "Depth")

    def compare_objects(self, before: Image, after: Image) -> None:
        self.before.value, self.after.value = before, after
        self.tabs.setCurrentIndex(1)
        self.measured.measure()

    def on_front_changed(self) -> None:
        self.wiper.update()
        self._listen_for_points()

    def shut(self) -> None:
        super().shut()
        self.profile.runner.cancel()
        self.trace.listen(False)
        self.sections.listen(False)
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
