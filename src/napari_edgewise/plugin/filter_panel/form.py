"""The controls of a filter's panel, built from its declaration, and what they ask for."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import napari
from magicgui.widgets import CheckBox, PushButton, Slider
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...batch.recipe import Step
from ...filters.psf import Psf
from ...plan.declare import Filter, Values
from ...plan.parameters import Choice, Parameter
from ...plan.plan import Plan
from ...plan.resolve import check_values
from ..canvas import axes
from ..canvas.masks import mask_maker
from ..canvas.meaning import meaning_of
from ..canvas.source_noise import unfiltered_noise
from ..dock.axes_box import AxesBox
from ..dock.panel import Panel, chooser, fold, group, note, scrolling
from .blur_control import BlurControl
from .controls import ChoiceControl, Control, StrengthControl
from .request import Request, roles_of
from .steps import step_of

PLANES, VOLUME = "plane by plane", "volume"
ORIGINAL_KEY = "B"
_HELP = {
    "edges": "Edges of the filtered image.",
    "residual": "What was removed: source minus result.",
}


def _make_control(name: str, parameter: Parameter, default: Any, panel: Panel) -> Control:
    kinds = {Choice: ChoiceControl, Psf: BlurControl}
    kind = StrengthControl if name == "strength" else kinds.get(type(parameter), Control)
    return kind(name, parameter, default, panel)


class FilterForm(Panel):
    spec: ClassVar[type[Filter]]

    def __init__(self, napari_viewer: "napari.viewer.Viewer | None" = None) -> None:
        super().__init__(napari_viewer)
        self.controls = {
            name: _make_control(name, parameter, self.spec.defaults[name], self)
            for name, parameter in self.spec.parameters.items()
        }
        self._image = self.image_chooser()
        self._build()
        self.image.changed.connect(self._on_source_changed)
        self.axes_box.changed.connect(self._on_axes_changed)
        for box in self.mode, self.depth_axis, self.use_scale:
            box.changed.connect(self._explain_axes)
        self._on_source_changed()

    def _build(self) -> None:
        spec, roles = self.spec, list(roles_of(self.spec))
        front = [self.controls[name].widget for name in ("strength",) if name in self.controls]
        blur = [self.controls[name].widget for name in ("psf",) if name in self.controls]
        boxes = [
            CheckBox(
                name=f"{role}_map" if role in self.controls else role,
                text=role.replace("_", " "),
                value=role in ("gain", "anisotropy"),
                tooltip=_HELP.get(role) or spec.maps[role].help,
            )
            for role in roles[1:]
        ]
        self.output_boxes = dict(zip(roles[1:], boxes, strict=True))
        rows = [group(f"maps_{i}", boxes[i : i + 3], "horizontal") for i in range(0, len(boxes), 3)]
        mode = chooser(
            "mode", [PLANES, VOLUME], tooltip="A volume also uses the planes above and below."
        )
        depth = chooser(
            "depth_axis", self._depth_choices, label="along", tooltip="The volume's third axis."
        )
        self.axes_box = AxesBox(self.viewer)
        preview = CheckBox(
            name="preview", tooltip="Filter what is on screen as you change settings."
        )
        shown = chooser("preview_of", roles, tooltip="What the preview shows.")
        wipe = Slider(name="wipe", min=0, max=100, label="wipe (%)")
        wipe.tooltip = (
            "Uncover the original from the left; the divider can be dragged too. Hold "
            f"{ORIGINAL_KEY} over the canvas to see all of it."
        )
        self.extend(
            [
                note("purpose", spec.purpose),
                group("main", [self._image, *front, mode, depth], labels=True),
                self.axes_box.widget,
            ]
        )
        self.extend(
            [
                *blur,
                *rows,
                group("previewing", [preview, shown], "horizontal"),
                group("wiping", [wipe], labels=True),
            ]
        )
        self.append(PushButton(name="apply", text="Apply"))
        self.add_activity(self.apply)
        settings = [
            c.widget for name, c in self.controls.items() if name not in ("strength", "psf")
        ]
        advanced = group("advanced", [*settings, *self._layout_controls()], labels=True)
        saving = group("saving", [])
        self.extend([advanced, saving])
        # These scroll, so that they never push Apply off a small screen.
        folds = QWidget()
        column = QVBoxLayout(folds)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.status.native)
        column.addWidget(fold("Parameters and axes", advanced))
        column.addWidget(fold("Save and reuse", saving))
        column.addStretch()
        self.native.layout().addWidget(scrolling(folds), 1)
        self.native.setMinimumWidth(320)

    def _layout_controls(self) -> list[Any]:
        def regions(_: Any) -> list[tuple[str, Any]]:
            return [("whole image", None), *self.layers_of(Shapes, Labels)]

        keep_type = CheckBox(name="preserve_dtype", text="keep the data type")
        keep_type.tooltip = "Round and clip the result to the source's type."
        return [
            chooser("pyramid_level", self._level_choices, tooltip="The resolution to filter."),
            chooser("mask", regions, label="only inside", tooltip="A Shapes or Labels layer."),
            CheckBox(
                name="use_scale",
                text="use the voxel size",
                value=True,
                tooltip="Honour unequal voxel sizes.",
            ),
            *([] if self.spec.result else [keep_type]),
        ]

    def _source(self) -> Any:
        source = self._image.value
        return source if source is not None and source in self.viewer.layers else None

    def _depth_choices(self, _: Any) -> list[tuple[str, int]]:
        if (source := self._source()) is None:
            return []
        meaning = meaning_of(source, self.viewer)
        return [(meaning.name(axis), axis) for axis in axes.depth_axes(source, self.viewer)]

    def _level_choices(self, _: Any) -> list[tuple[str, int]]:
        levels = [] if self._source() is None else axes.levels_of(self.image.value)
        return [(f"{i}: {' x '.join(map(str, level.shape))}", i) for i, level in enumerate(levels)]

    def _on_axes_changed(self) -> None:
        """The view was turned, or an axis explained."""
        self.depth_axis.reset_choices()
        self.depth_axis.native.setCurrentIndex(0)
        self.mode.visible = bool(self.depth_axis.choices)
        self._explain_axes()

    def _depth(self) -> int | None:
        return self.depth_axis.value if self.mode.value == VOLUME else None

    def _explain_axes(self) -> None:
        source, choices = self._source(), self.depth_axis.choices
        explained = source is not None and not meaning_of(source, self.viewer).unknown
        self.depth_axis.visible = self.mode.value == VOLUME and len(choices) > 1 and explained
        self.axes_box.explain(self._depth(), self.use_scale.value)

    def _on_source_changed(self) -> None:
        source = self._source()
        self.axes_box.follow(source)
        self.pyramid_level.reset_choices()
        self.pyramid_level.native.setCurrentIndex(0)
        self.pyramid_level.visible = len(self.pyramid_level.choices) > 1
        is_volume = source is not None and axes.usual_depth(source, self.viewer) is not None
        self.mode.value = VOLUME if is_volume else PLANES
        for control in self.controls.values():
            control.show_resolved(None)
        if not self.runner.busy:
            self.status.value = ""

    def layout_keywords(self) -> Values:
        if (source := self._source()) is None:
            raise ValueError("Open an image first: there is no image layer to filter.")
        keywords = axes.layout_keywords(source, self.viewer, self._depth(), self.use_scale.value)
        if self.spec.result is None and self.preserve_dtype.value:
            keywords["preserve_dtype"] = True
        return keywords

    def request(self) -> Request:
        layout, source, level = self.layout_keywords(), self.image.value, self.pyramid_level.value
        settings = check_values(self.spec, {name: c.get() for name, c in self.controls.items()})
        region = self.mask.value
        mask = (lambda: None) if region is None else mask_maker(region, source, level)
        levels = axes.levels_of(source)[level:]
        noise = unfiltered_noise(source, self.viewer, layout)
        return Request(self.spec, levels, settings, layout, source.rgb, mask, noise)

    def step_maker(self) -> Callable[[Values], Step]:
        """From values to a recipe's step, on the axes chosen now."""
        layout, source = self.layout_keywords(), self.image.value
        meaning = meaning_of(source, self.viewer)
        filtered = sorted(meaning.letters[axis] for axis in layout["axes"])
        standard = "".join(filtered) in ("XY", "XYZ", "QXY") and not meaning.by_position
        return partial(
            step_of,
            self.spec.name,
            layout=layout,
            standard=standard,
            use_scale=self.use_scale.value,
        )

    def load(self, step: Step, source: Any = None) -> None:
        """Show a step's settings."""
        if source is not None and source in self.image.choices:
            self.image.value = source
        for name, control in self.controls.items():
            control.set(step.params.get(name, control.default))
        self.mode.value, self.use_scale.value = VOLUME if step.volume else PLANES, step.use_spacing
        for axis in set(step.params.get("axes", ())) & set(self.depth_axis.choices):
            self.depth_axis.value = axis
        if self.spec.result is None:
            self.preserve_dtype.value = bool(step.params.get("preserve_dtype"))
        self.status.value = "Settings loaded."

    def _warnings(self) -> list[str]:
        return [
            text
            for control in self.controls.values()
            if (text := control.warning(self.image.value))
        ]

    def show_resolved(self, plan: Plan, remarks: list[str]) -> None:
        params = plan.params
        for name, control in self.controls.items():
            control.show_resolved(params[name])
        self.status.value = " ".join([*plan.warnings, plan.summary, *remarks, *self._warnings()])
