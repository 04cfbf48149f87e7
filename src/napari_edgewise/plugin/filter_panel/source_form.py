"""The part of a filter's panel that says which layers are filtered, and along which axes."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from magicgui.widgets import CheckBox, Widget
from napari.layers import Image, Labels, Layer, Shapes
from napari.viewer import Viewer
from psygnal import Signal

from ...batch.recipe import FILE_TIME, Step
from ...plan.declare import Filter, Values
from ..canvas import axes
from ..canvas.channels import channels_of, selected_with
from ..canvas.meaning import answers, meaning_of
from ..canvas.timers import single_shot
from ..dock.axes_box import AxesBox
from ..dock.panel import Entries, Panel, chooser
from .series_box import SeriesBox
from .steps import step_of

PLANES, VOLUME = "plane by plane", "volume"
# More layers than this are more likely the planes of a stack that was split along depth or time.
_MOST_CHANNELS = 8


class SourceForm(Panel):
    spec: ClassVar[type[Filter]]
    sources_changed = Signal()

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.axes_box = AxesBox(self.viewer)
        self._image = self.image_chooser()
        self.series = SeriesBox(self)
        self._siblings: list[Image] = []
        # Adding a preview layer changes the selection for a moment, so changes are debounced.
        self._settle = single_shot(self.native, self._offer_siblings)

    def source_controls(self) -> list[Widget]:
        """The controls that choose which pixels are filtered together. They are never folded."""
        return [
            self._image,
            *self.series.controls,
            CheckBox(name="all_layers", tooltip="Each is measured and filtered on its own."),
            chooser("mode", [PLANES, VOLUME], tooltip="A volume also uses the planes around."),
            chooser(
                "depth_axis", self._depth_choices, label="along", tooltip="The volume's third axis."
            ),
            CheckBox(
                name="use_frames",
                text="use neighbouring frames",
                tooltip="Follow the motion, and merge frames where they agree. Flashes are kept.",
            ),
        ]

    def folded_controls(self) -> list[Widget]:
        def regions(_: object) -> Entries:
            return [("whole image", None), *self.layers_of(Shapes, Labels)]

        keep_type = CheckBox(name="preserve_dtype", text="keep the data type")
        keep_type.tooltip = "Round and clip the result to the source's type."
        use_scale = CheckBox(name="use_scale", text="use the voxel size", value=True)
        use_scale.tooltip = "Honour unequal voxel sizes."
        return [
            chooser("pyramid_level", self._level_choices, tooltip="The resolution to filter."),
            chooser("mask", regions, label="only inside", tooltip="A Shapes or Labels layer."),
            use_scale,
            *([] if self.spec.result else [keep_type]),
        ]

    def follow_source(self) -> None:
        """Call it once the controls are in the panel."""
        self._image.changed.connect(self._on_source_changed)
        self.axes_box.changed.connect(self._on_axes_changed)
        self.all_layers.changed.connect(lambda: self.sources_changed.emit())
        self.use_frames.changed.connect(self._on_frames_toggled)
        for box in self.mode, self.depth_axis, self.use_scale, self.series.axis:
            box.changed.connect(self._explain_axes)
        stack = self.viewer.layers
        for event in stack.events.inserted, stack.events.removed, stack.selection.events.changed:
            event.connect(self._on_selection_changed)
        self._on_source_changed()

    def source(self) -> Image | None:
        source = self._image.value
        return source if source is not None and source in self.viewer.layers else None

    def required_source(self, layer: Image | None = None) -> Image:
        """The given layer, or by default the chosen image."""
        if (source := self.source()) is None:
            raise ValueError("Open an image first: there is no image layer to filter.")
        return source if layer is None else layer

    def _group(self) -> tuple[list[Image], str]:
        if (source := self.source()) is None:
            return [], ""
        channels, selected = channels_of(source, self.viewer), selected_with(source, self.viewer)
        if len(selected) > 1 and selected != channels:
            return selected, "selected layers"
        is_split = len(channels) > _MOST_CHANNELS and "edgewise_channel" not in source.metadata
        return channels, "layers of this stack" if is_split else "channels"

    def sources(self) -> list[Image]:
        """The layers that Apply filters."""
        source = self.required_source()
        self._offer_siblings()
        return self._siblings if self.all_layers.value else [source]

    def _on_selection_changed(self) -> None:
        if not self.is_deleted():
            self._settle.start(0)

    def _offer_siblings(self) -> None:
        siblings, noun = self._group()
        self.series.offer()
        self.all_layers.visible = len(siblings) > 1
        self.all_layers.text = f"all {len(siblings)} {noun}"
        if siblings != self._siblings:
            self._siblings = siblings
            with self.all_layers.changed.blocked():
                self.all_layers.value = noun != "layers of this stack"
            self.sources_changed.emit()

    def _depth_choices(self, _: object) -> list[tuple[str, int]]:
        if (source := self.source()) is None:
            return []
        meaning = meaning_of(source, self.viewer)
        return [(meaning.name(axis), axis) for axis in axes.depth_axes(source, self.viewer)]

    def _level_choices(self, _: object) -> list[tuple[str, int]]:
        levels = [] if self.source() is None else axes.levels_of(self.source())
        return [(f"{i}: {' x '.join(map(str, level.shape))}", i) for i, level in enumerate(levels)]

    def level_of(self, source: Image) -> int:
        return min(self.pyramid_level.value or 0, len(axes.levels_of(source)) - 1)

    def _on_axes_changed(self) -> None:
        """The view was turned, or an axis explained."""
        self.depth_axis.choices = []  # magicgui would keep the old entries' order
        self.depth_axis.reset_choices()
        self.depth_axis.native.setCurrentIndex(0)
        self.series.update()
        self._explain_axes()

    def _depth(self) -> int | None:
        depth = self.depth_axis.value if self.mode.value == VOLUME else None
        return None if depth == self.series.chosen else depth

    def _time_of(self, layer: Layer) -> int | None:
        """The axis whose frames this filter could use."""
        can_use = layer is not None and "time_axis" in self.spec.options
        return axes.time_axis(layer, self.viewer) if can_use else None

    def _on_frames_toggled(self) -> None:
        time = self._time_of(self.source())
        if self.use_frames.value and time is not None and time == self._depth():
            self.mode.value = PLANES  # time cannot be a volume's depth as well
        self._explain_axes()

    def _explain_axes(self) -> None:
        source, choices = self.source(), set(self.depth_axis.choices) - {self.series.chosen}
        self.mode.visible = bool(choices)
        explained = source is not None and not meaning_of(source, self.viewer).unknown
        self.depth_axis.visible = self.mode.value == VOLUME and len(choices) > 1 and explained
        time = self._time_of(source)
        self.use_frames.visible = time is not None
        if time in (None, self._depth()):
            self.use_frames.value = False
        uses_frames = self.use_frames.value if "time_axis" in self.spec.options else None
        self.axes_box.explain(self._depth(), self.use_scale.value, uses_frames, self.series.chosen)

    def _on_source_changed(self) -> None:
        source = self.source()
        self.use_frames.value = False
        self.axes_box.follow(source)
        self.pyramid_level.reset_choices()
        self.pyramid_level.native.setCurrentIndex(0)
        self.pyramid_level.visible = len(self.pyramid_level.choices) > 1
        is_volume = source is not None and axes.usual_depth(source, self.viewer) is not None
        self.mode.value = VOLUME if is_volume else PLANES
        if self.spec.result is None:
            # A colour image's black and white are the ends of its type. Floats would pass them.
            is_colour = source is not None and source.rgb and source.data.dtype.kind != "f"
            if is_colour != self._is_colour:
                self.preserve_dtype.value = self._is_colour = is_colour
        self._offer_siblings()
        self.sources_changed.emit()

    _is_colour = False

    def _depth_of(self, layer: Layer) -> int | None:
        """In a layer filtered along with the chosen one, the axis of the same kind."""
        source, depth = self.source(), self._depth()
        if layer == source:
            return depth
        if layer in channels_of(source, self.viewer):
            answers.of(layer).update(answers.of(source))
        if depth is None:
            return None
        wanted = meaning_of(source, self.viewer).letters[depth]
        letters, kinds = meaning_of(layer, self.viewer).letters, "T" if wanted == "T" else "ZYXQ"
        return next((a for a in axes.depth_axes(layer, self.viewer) if letters[a] in kinds), None)

    def layout_keywords(self, layer: Layer | None = None) -> Values:
        """The filter's keywords for the axes of one of the `sources`; by default the chosen one."""
        layer = self.required_source(layer)
        try:
            how = self._depth_of(layer), self.use_scale.value
            keywords = axes.layout_keywords(layer, self.viewer, *how)
        except ValueError as error:
            advice = "" if layer == self.source() else f"Make {layer.name} the image. "
            raise ValueError(f"{advice}{error}") from None
        if self.use_frames.value and (time := self._time_of(layer)) is not None:
            keywords["time_axis"] = time
        if self.spec.result is None and self.preserve_dtype.value:
            keywords["preserve_dtype"] = True
        return self.series.added_to(keywords, layer)

    def step_maker(self, layer: Layer | None = None) -> Callable[[Values], Step]:
        """A function that turns settings into a recipe's step, on the axes chosen now."""
        layout = self.layout_keywords(layer)
        layer = self.required_source(layer)
        meaning = meaning_of(layer, self.viewer)
        filtered = "".join(sorted(meaning.letters[axis] for axis in layout["axes"]))
        standard = filtered in ("XY", "XYZ", "QXY") and not meaning.by_position
        if standard and "time_axis" in layout:
            layout["time_axis"] = self._time_in_a_file(layer, layout["time_axis"])
        if standard and "series_axis" in layout:
            layout["series_axis"] = self.series.name_in_a_file(layer, layout["series_axis"])
        use_scale = self.use_scale.value
        return partial(
            step_of, self.spec.name, layout=layout, standard=standard, use_scale=use_scale
        )

    def _time_in_a_file(self, layer: Layer, axis: int) -> int | str:
        """A recipe's time axis: each file's own, or a position if the user had to identify it.

        The position counts from the end, as a file may have leading axes of length 1. It is not
        used for a layer split from a file's channels, as the channel axis's place is unknown.
        """
        is_told = axis in answers.of(layer) and len(channels_of(layer, self.viewer)) == 1
        return axis - len(layer.data.shape) if is_told else FILE_TIME

    def take_source_from(self, other: "SourceForm") -> None:
        names = "image", "all_layers", "mode", "depth_axis", "pyramid_level", "mask", "use_scale"
        for own, theirs in ((getattr(self, name), getattr(other, name)) for name in names):
            if theirs.value in getattr(own, "choices", (True, False)):
                own.value = theirs.value
        if self.spec.result is None and other.spec.result is None:
            self.preserve_dtype.value = other.preserve_dtype.value
