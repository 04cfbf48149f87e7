"""The controls of a filter's panel, built from its declaration, and what they ask for."""

from magicgui.widgets import CheckBox, ComboBox, PushButton, Slider, Widget
from napari.layers import Image, Layer
from napari.viewer import Viewer

from ...batch.methods import FRAME_SETTINGS
from ...batch.recipe import Step
from ...batch.series import series_warnings
from ...filters import NAMES, find
from ...filters.psf import Psf
from ...plan.parameters import Choice, Parameter, Switch
from ...plan.plan import Plan
from ...plan.resolve import check_values
from ..canvas import axes
from ..canvas.history import history_of
from ..canvas.masks import mask_maker
from ..canvas.measurements import measurements_of
from ..dock.keywords import without_keywords
from ..dock.panel import MessageArea, Panel, chooser, column, fold, group, note, scrolling
from .blur_control import BlurControl
from .controls import SLIDERS, CheckControl, ChoiceControl, Control, SliderControl
from .purposes import by_purpose
from .request import Request, about, label_of, roles_of
from .series_box import series_of
from .source_form import PLANES, VOLUME, SourceForm

ORIGINAL_KEY = "B"
_MAPS_IN_A_ROW = 2
# These depend on what the user looks for, so they are not under More settings.
_FRONT_SETTINGS = {
    "denoise": ("despeckle", "keep_noise"),
    "anisotropy_map": ("scale",),
    "deriche_edges": ("alpha",),
}
# An amber bar and tint, which read on napari's dark and light themes alike.
_WARNING_STYLE = "border-left: 3px solid #e69f00; background: rgba(230, 159, 0, 45); padding: 3px;"


def _make_control(name: str, parameter: Parameter, default: object, panel: Panel) -> Control:
    switch = ChoiceControl if default is None else CheckControl
    kinds = {Choice: ChoiceControl, Psf: BlurControl, Switch: switch}
    kind = SliderControl if name in SLIDERS else kinds.get(type(parameter), Control)
    return kind(name, parameter, default, panel)


def _filter_chooser(current: str) -> ComboBox:
    entries = []
    for purpose, names in by_purpose().items():
        entries += [(purpose, purpose)] * bool(purpose)
        entries += [("    " * bool(purpose) + find(name).title, name) for name in names]
    box = chooser("filter", entries, value=current)
    box.tooltip = "Go to another filter, keeping the image, its axes and the preview."
    box.native.setMaxVisibleItems(len(entries))
    for row, (_, value) in enumerate(entries):
        if value not in NAMES:  # a heading
            item, font = box.native.model().item(row), box.native.font()
            font.setBold(True)
            item.setFont(font)
            item.setSelectable(False)
    return box


class FilterForm(SourceForm):
    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.controls = {
            name: _make_control(name, parameter, self.spec.defaults[name], self)
            for name, parameter in self.spec.parameters.items()
        }
        self._build()
        self.follow_source()
        self.image.changed.connect(self._forget_resolved)
        self.use_frames.changed.connect(self._reset_frame_settings)
        self._reset_frame_settings()
        if "despeckle" in self.controls:
            self.image.changed.connect(self._preset_despeckle)
            self._preset_despeckle()

    def _preset_despeckle(self) -> None:
        """Tick despeckle for ultrasound. A user's choice stays until the kind of image changes."""
        source = self.source()
        is_ultrasound = source is not None and series_of(source, self.viewer) == "ultrasound"
        if is_ultrasound != self._is_ultrasound:
            self._is_ultrasound = is_ultrasound
            self.controls["despeckle"].set(is_ultrasound)

    _is_ultrasound = False

    @property
    def first_filter(self) -> str:
        return self.spec.name

    def _output_rows(self) -> list[Widget]:
        self.output_boxes = {
            role: CheckBox(
                name=f"{role}_map" if role in self.controls else role,
                text=label_of(role),
                value=role in ("gain", "anisotropy", "fibres"),
                tooltip=about(self.spec, role),
            )
            for role in list(roles_of(self.spec))[1:]
        }
        boxes = list(self.output_boxes.values())
        rows = [
            group(f"maps_{start}", boxes[start : start + _MAPS_IN_A_ROW], "horizontal")
            for start in range(0, len(boxes), _MAPS_IN_A_ROW)
        ]
        return [note("about_maps", "Also add these layers:"), *rows] if rows else []

    def _preview_rows(self) -> list[Widget]:
        preview = CheckBox(name="preview")
        preview.tooltip = "Filter what is on screen as you change settings."
        roles = [(label_of(role), role) for role in roles_of(self.spec)]
        shown = chooser("preview_of", roles, tooltip="What the preview shows.")
        wipe = Slider(name="wipe", min=0, max=100, label="wipe (%)")
        wipe.tooltip = (
            "Uncover the original from the left; the divider can be dragged too. Hold "
            f"{ORIGINAL_KEY} over the canvas to see all of it."
        )
        return [
            group("previewing", [preview, shown], "horizontal"),
            note("preview_state"),
            group("wiping", [wipe], labels=True),
        ]

    def result_controls(self) -> list[Widget]:
        """What a subclass shows between the settings and the messages."""
        return []

    def _build(self) -> None:
        widgets = {name: control.widget for name, control in self.controls.items()}
        strength, blur = widgets.pop("strength"), widgets.pop("psf", None)
        front = [
            group("choosing", [_filter_chooser(self.spec.name)], labels=True),
            note("purpose", self.spec.purpose),
            group("main", self.source_controls(), labels=True),
            self.axes_box.widget,
            *([] if blur is None else [blur]),
            group(
                "tuning",
                [*map(widgets.pop, _FRONT_SETTINGS.get(self.spec.name, ())), strength],
                labels=True,
            ),
            *self._preview_rows(),
            *self._output_rows(),
        ]
        advanced = group("advanced", [*widgets.values(), *self.folded_controls()], labels=True)
        saving = group("saving", [])
        self.extend([*front, advanced, saving, *self.result_controls()])
        self.append(group("running", [PushButton(name="apply", text="Apply")], "horizontal"))
        self.add_activity(self.apply)
        self.append(warnings := note("warnings"))
        warnings.native.setStyleSheet(_WARNING_STYLE)
        warnings.native.hide()
        # The rest scrolls, so that it never pushes Apply off a small screen.
        folds = fold("More settings", advanced), fold("Save and reuse", saving)
        settings = scrolling(column([*(widget.native for widget in front), *folds]))
        status = MessageArea([self.compiling.native, warnings.native, self.status.native])
        self.native.layout().insertWidget(0, settings, 1)
        # Apply is last, so that it stays under the pointer as the messages grow.
        for native in status, self.activity.native, self.running.native:
            self.native.layout().addWidget(native)
        self.native.setMinimumWidth(330)

    def _reset_frame_settings(self) -> None:
        """Clear the frame settings, as loaded values could contradict "use neighbouring frames"."""
        for name in self.controls.keys() & FRAME_SETTINGS:
            self.controls[name].set(None)
            self.controls[name].show_resolved(None)
            self.controls[name].widget.enabled = self.use_frames.value

    def _forget_resolved(self) -> None:
        for control in self.controls.values():
            control.show_resolved(None)
        self._warn([])
        if not self.runner.busy:
            self.status.value = ""

    def request(self, layer: Layer | None = None) -> Request:
        """What the controls ask for one of the `sources`; by default the chosen image."""
        layout = self.layout_keywords(layer)
        source = self.required_source(layer)
        level, region = self.level_of(source), self.mask.value
        values = {name: control.get_for(source) for name, control in self.controls.items()}
        settings = check_values(self.spec, values)
        mask = (lambda: None) if region is None else mask_maker(region, source, level)
        levels = axes.levels_of(source)[level:]
        history = history_of(source, self.viewer, layout)
        measured = [measurements_of(source, self.viewer, level + n) for n in range(len(levels))]
        low, high = source.contrast_limits
        return Request(
            self.spec,
            levels,
            measured,
            settings,
            layout,
            source.rgb,
            mask,
            history,
            (float(low), float(high)),
        )

    def load(self, step: Step, source: Image | None = None) -> None:
        """Show a step's settings."""
        if source is not None and source in self.image.choices:
            self.image.value = source
        self.mode.value, self.use_scale.value = VOLUME if step.volume else PLANES, step.use_spacing
        for axis in set(step.params.get("axes", ())) & set(self.depth_axis.choices):
            self.depth_axis.value = axis
        self.series.load(step)
        wants_frames = step.params.get("time_axis") is not None
        self.use_frames.value = wants_frames  # it unticks itself where there is no time axis
        for name, control in self.controls.items():
            is_void = name in FRAME_SETTINGS and not self.use_frames.value
            control.set(None if is_void else step.params.get(name, control.default))
        if self.spec.result is None:
            self.preserve_dtype.value = step.params.get("preserve_dtype", self._is_colour)
        if step.params.get("noise"):  # measured on one channel, and wrong for the others
            self.all_layers.value = False
        self.status.value = "Settings loaded." + (wants_frames and not self.use_frames.value) * (
            " They use neighbouring frames, but this image has no axis that is known to be time."
        )

    def control_warnings(self) -> list[str]:
        texts = [control.warning(self.image.value) for control in self.controls.values()]
        return [text for text in texts if text]

    def show_resolved(self, plans: list[tuple[Image, Plan]], remarks: list[str]) -> None:
        """Show the automatic values, warnings and summary. ``plans`` has one plan per source."""
        for source, plan in plans:
            for name, control in self.controls.items() if source == self.image.value else ():
                control.show_resolved(plan.params[name])
        named = [(f"{source.name}: " * (len(plans) > 1), plan) for source, plan in plans]
        texts = [
            text for s, plan in plans for text in series_warnings(series_of(s, self.viewer), plan)
        ]
        texts += [
            name + without_keywords(text) for name, plan in named for text in plan.all_warnings
        ]
        self._warn(list(dict.fromkeys(texts)))
        levels = [measurements_of(s, self.viewer, self.level_of(s)) for s, _ in plans]
        summaries = [
            f"{name}{plan.summary} {measured.noise_in_words}".strip()
            for (name, plan), measured in zip(named, levels, strict=True)
        ]
        self.status.value = "\n".join([*self.control_warnings(), *remarks, *summaries])

    def _warn(self, texts: list[str]) -> None:
        self.warnings.value = "\n".join(texts)
        self.warnings.native.setVisible(bool(texts))
