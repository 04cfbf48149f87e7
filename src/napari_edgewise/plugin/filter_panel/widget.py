"""The panel of every filter: its form, joined to the preview, Apply and saving."""

from contextlib import suppress
from functools import partial

from napari.layers import Labels
from napari.utils.events import EventEmitter
from napari.utils.notifications import show_info, show_warning
from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication

from ...engine.threads import Progress, partial_progress
from ...filters import NAMES
from ..canvas.record import original_of, record_of
from ..dock.keywords import without_keywords
from ..dock.opener import bring_up, bring_up_compare
from ..dock.tasks import Task
from . import gestures
from .blur_control import BlurControl
from .form import ORIGINAL_KEY, FilterForm
from .methods_text import methods_paragraph
from .preview import Preview
from .publish import Order, publish
from .request import Outputs, roles_of
from .result_actions import ResultActions


class FilterWidget(FilterForm):
    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self._followed: list[EventEmitter] = []
        self.live = Preview(self)
        self._actions = ResultActions(self)
        methods = self.button("copy_methods", "Copy a methods paragraph", self._copy_methods)
        methods.tooltip = "What was measured and applied, with the version and the references."
        self._actions.box.remove(self._actions.save)
        self.running.append(self._actions.save)
        if self.spec.result is None:
            about = "Find nuclei before and after filtering, and compare them."
            self.running.append(
                self.button("count_objects", "Count objects", self._count_objects, about)
            )
        self.saving.extend([self._actions.box, methods])
        self._connect()
        self._on_preview_toggled()

    def _connect(self) -> None:
        self.filter.changed.connect(self._go_to_filter)
        self.apply.changed.connect(self._apply)
        self.preview.changed.connect(self._on_preview_toggled)
        self.sources_changed.connect(self._on_sources_changed)
        self.pyramid_level.changed.connect(self.live.forget)
        self.axes_box.changed.connect(self.live.refresh)
        self.mask.changed.connect(self._on_mask_changed)
        self.wipe.changed.connect(self._claim_canvas)
        for control in self.controls.values():
            control.on_change(self._on_setting_changed)
        for name in (
            "mode",
            "depth_axis",
            "series_axis",
            "use_frames",
            "use_scale",
            "preserve_dtype",
        ):
            if hasattr(self, name):
                getattr(self, name).changed.connect(self.live.refresh)
        self.preview_of.changed.connect(self._on_setting_changed)
        self._hover = partial(gestures.release_keyboard, self)
        gestures.bind_original_key(self.viewer)

    def _go_to_filter(self, name: str) -> None:
        with self.filter.changed.blocked():
            self.filter.value = self.spec.name
        if name not in NAMES:  # the arrow keys reach the headings
            return
        other = bring_up(self.viewer, name)
        other.take_source_from(self)
        other.wipe.value, other.preview.value = self.wipe.value, self.preview.value

    def _on_mask_changed(self) -> None:
        for event in self._followed:
            event.disconnect(self.live.forget)
        region = self.mask.value
        names = (
            () if region is None else ("data", "paint") if isinstance(region, Labels) else ("data",)
        )
        self._followed = [getattr(region.events, name) for name in names]
        for event in self._followed:
            event.connect(self.live.forget)
        self.live.forget()

    def _claim_canvas(self) -> None:
        """Show this panel's preview, if it is ticked, in place of any other."""
        if self.preview.value and self.source() is not None:
            sources = self.sources()
            if sources != self.live.sources:
                self.live.begin(sources)
        else:
            self.live.end()

    def _on_setting_changed(self) -> None:
        self._claim_canvas()
        self.live.refresh()

    def _on_sources_changed(self) -> None:
        if self.live.active or self.is_in_front:
            self._claim_canvas()

    def _on_preview_toggled(self) -> None:
        self.wiping.visible = self.preview_state.visible = self.preview.value
        self.preview_of.enabled = self.preview.value
        hovering = self.viewer.mouse_move_callbacks
        if self._hover in hovering:
            hovering.remove(self._hover)
        if self.preview.value:
            hovering.append(self._hover)
        self._claim_canvas()

    def on_front_changed(self) -> None:
        if self.is_in_front:
            self._claim_canvas()
        else:
            self.live.end()

    def shut(self) -> None:
        super().shut()
        with suppress(RuntimeError):
            self.preview.value = False

    def ticked_roles(self) -> list[str]:
        main, *extras = roles_of(self.spec)
        return [main, *(role for role in extras if self.output_boxes[role].value)]

    def computed_roles(self) -> list[str]:
        """A subclass may need outputs that do not become layers."""
        return self.ticked_roles()

    def _count_objects(self) -> None:
        result = self.result.value
        if record_of(result).get("role") != "filtered":
            raise ValueError("There is no filtered image to check yet. Press Apply first.")
        if (before := original_of(result, self.viewer)) is None:
            raise ValueError("The image that this result was made from is no longer open.")
        bring_up_compare(self.viewer).compare_objects(before, result)

    def _apply(self) -> None:
        sources = self.sources() if self.source() is not None else []

        def prepare() -> Task:
            roles, shown = self.computed_roles(), self.ticked_roles()
            if isinstance(blur := self.controls.get("psf"), BlurControl):
                self.request()  # bad settings are refused before any layer is changed
                for text in blur.calibrate(self.required_source()):
                    show_info(text)
            orders = [
                Order(each, self.level_of(each), self.request(each), self.step_maker(each))
                for each in self.sources()
            ]
            self.preview.value = False
            for text in self.control_warnings():
                show_warning(text)

            def work(progress: Progress) -> list[Outputs]:
                return [
                    order.request.whole(roles, partial_progress(progress, index, len(orders)))
                    for index, order in enumerate(orders)
                ]

            return work, partial(self.deliver, orders, shown)

        self.launch(prepare, sources, "Filtering...")

    def deliver(self, orders: list[Order], roles: list[str], results: list[Outputs]) -> None:
        made = publish(self.viewer, orders, roles, results)
        sources = [order.source for order in orders]
        chosen = sources.index(self.image.value) if self.image.value in sources else 0
        self.result.value = self.viewer.layers.selection.active = made[chosen]
        remarks = []
        if gestures.hide_what_would_add(made, self.viewer):
            remarks.append(
                f"The sources are hidden, as they would add to it. Hold {ORIGINAL_KEY} to see them."
            )
        if "regions" in roles:
            count = sum(int(each.arrays["regions"][0].max()) for each in results)
            remarks.append(
                f"The edges enclose {count:,} region(s). "
                "If outlines have gaps, lower alpha or strength."
            )
        plans = [(source, each.plan) for source, each in zip(sources, results, strict=True)]
        self.show_resolved(plans, remarks)
        for text in dict.fromkeys(text for _, plan in plans for text in plan.warnings):
            show_warning(without_keywords(text))

    def _copy_methods(self) -> None:
        text = methods_paragraph(self.result.value, self.viewer)
        QApplication.clipboard().setText(text)
        self.status.value = f"Copied:\n{text}"
