"""The panel of every filter: its form, joined to the preview, Apply and saving."""

from contextlib import suppress
from functools import partial
from typing import Any

import napari
from napari.layers import Labels
from napari.utils.notifications import show_warning

from . import gestures
from .form import FilterForm
from .preview import Preview
from .publish import publish
from .request import Outputs, Request, roles_of
from .result_actions import ResultActions


class FilterWidget(FilterForm):
    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        self._followed: list[Any] = []
        self.live = Preview(self)
        self._actions = ResultActions(self)
        self.saving.append(self._actions.box)
        self._connect()
        self._on_preview_toggled()

    def _connect(self) -> None:
        self.image.changed.connect(self._on_preview_toggled)
        self.apply.changed.connect(self._apply)
        self.preview.changed.connect(self._on_preview_toggled)
        self.wipe.changed.connect(self.live.redraw)
        self.pyramid_level.changed.connect(self.live.forget)
        self.axes_box.changed.connect(self.live.refresh)
        self.mask.changed.connect(self._on_mask_changed)
        for control in self.controls.values():
            control.on_change(self.live.refresh)
        for name in "mode", "depth_axis", "use_scale", "preview_of", "preserve_dtype":
            if hasattr(self, name):
                getattr(self, name).changed.connect(self.live.refresh)
        self._drag = partial(gestures.drag_divider, self, self.live)
        self._hover = partial(gestures.release_keyboard, self)
        gestures.bind_original_key(self.viewer)

    def _on_mask_changed(self) -> None:
        for event in self._followed:
            event.disconnect(self.live.forget_mask)
        region = self.mask.value
        names = (
            () if region is None else ("data", "paint") if isinstance(region, Labels) else ("data",)
        )
        self._followed = [getattr(region.events, name) for name in names]
        for event in self._followed:
            event.connect(self.live.forget_mask)
        self.live.forget_mask()

    def _on_preview_toggled(self) -> None:
        wanted = self.preview.value and self._source() is not None
        self.wiping.visible = self.preview_of.enabled = self.preview.value
        for callbacks, gesture in (
            (self.viewer.mouse_drag_callbacks, self._drag),
            (self.viewer.mouse_move_callbacks, self._hover),
        ):
            if gesture in callbacks:
                callbacks.remove(gesture)
            if wanted:
                callbacks.append(gesture)
        if wanted:
            self.live.begin(self.image.value)
        else:
            self.live.end()

    def shut(self) -> None:
        super().shut()
        with suppress(RuntimeError):
            self.preview.value = False

    def _apply(self) -> None:
        def prepare() -> tuple[Any, Any]:
            request, (main, *extras) = self.request(), roles_of(self.spec)
            roles = [main, *(role for role in extras if self.output_boxes[role].value)]
            self.preview.value = False
            for text in self._warnings():
                show_warning(text)
            place = self.image.value, self.pyramid_level.value
            return partial(request.whole, roles), partial(
                self._deliver, request, *place, self.step_maker()
            )

        doing = "Filtering... A filter's first use compiles it, which takes some seconds."
        self.launch(prepare, [self.image.value], doing)

    def _deliver(
        self, request: Request, source: Any, level: int, to_step: Any, outputs: Outputs
    ) -> None:
        self.result.value = publish(self.viewer, request, outputs, source, level, to_step)
        self.viewer.layers.selection.active = self.result.value
        for text in outputs.plan.warnings:
            show_warning(text)
        adds = ["The result adds to its source: hide one to see the other."]
        self.show_resolved(outputs.plan, adds if source.blending == "additive" else [])
