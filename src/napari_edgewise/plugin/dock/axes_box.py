"""Asks what a layer's unlabelled axes are, and says in words what will be mixed."""

from contextlib import suppress
from functools import partial

from napari.layers import Layer
from napari.viewer import Viewer
from psygnal import Signal

from ..canvas import axes
from ..canvas.meaning import WORDS, Meaning, answers, meaning_of
from .panel import chooser, group, note

_OPTIONS = [("choose...", "Q"), *((word, letter) for letter, word in WORDS.items())]


def _voxel_size(meaning: Meaning, filtered: list[int]) -> str:
    spatial = [axis for axis in filtered if meaning.letters[axis] != "T"]
    sizes = [size for axis in spatial if (size := meaning.sizes[axis])]
    noun = "voxel" if len(spatial) == 3 else "pixel"
    if not sizes:
        return "The voxel size is missing: voxels count as cubes." if len(spatial) == 3 else ""
    if len({unit for _, unit in sizes}) == 1:
        text = f"{' x '.join(f'{size:.3g}' for size, _ in sizes)} {sizes[0][1]}".strip()
    else:
        text = " x ".join(f"{size:.3g} {unit}" for size, unit in sizes)
    if missing := [f"axis {axis}" for axis in spatial if not meaning.sizes[axis]]:
        return (
            f"The size along {' and '.join(missing)} is missing, and taken as the least of {text}."
        )
    return f"{noun.capitalize()}s of {text}."


def in_words(
    layer: Layer,
    viewer: Viewer,
    depth: int | None,
    use_scale: bool,
    uses_frames: bool | None,
    series: int | None = None,
) -> str:
    """Say which axes are mixed. ``uses_frames`` is ``None`` if the filter cannot use frames."""
    meaning, plane = meaning_of(layer, viewer), axes.plane_axes(layer, viewer)
    filtered = sorted(plane + ([] if depth is None else [depth]))
    try:
        axes.layout_keywords(layer, viewer, depth)
    except ValueError:
        return "Choose what each axis is: nothing runs until then."
    mixed = [axis for axis in meaning.stacked if axis in (*filtered, series)]
    apart = {meaning.letters[axis] for axis in meaning.stacked if axis not in mixed}
    sentences = [f"Mixes along {meaning.name(axis)}." for axis in mixed]
    if uses_frames:
        sentences.append("Frames are merged where they agree, so each depends on those around it.")
    elif uses_frames is not None and "Q" in apart and "T" not in meaning.letters:
        sentences.append("If an axis is time, say so: neighbouring frames can then help.")
    if "C" in apart:
        is_colour = uses_frames is not None and meaning.shape[meaning.letters.index("C")] == 3
        sentences.append(f"Channels stay apart{', unless they share their noise' * is_colour}.")
    elif "Q" in apart:
        sentences.append("If an axis holds channels, say so: each then has its own noise.")
    sentences.append(_voxel_size(meaning, filtered) if use_scale else "The voxel size is ignored.")
    return " ".join(sentences).strip()


class AxesBox:
    """Asks about unlabelled axes. It emits ``changed`` when the axes to filter may have changed."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._layer: Layer | None = None
        self._depth: int | None = None
        self._use_scale = True
        self._uses_frames: bool | None = None
        self._series: int | None = None
        self._seen: object = None
        self._questions = group("axis_questions", [], labels=True)
        self._words = note("axes_in_words")
        self.widget = group("about_axes", [self._questions, self._words])
        for event in answers.changed, viewer.dims.events.order, viewer.dims.events.axis_labels:
            event.connect(self._update)

    def follow(self, layer: Layer | None) -> None:
        for each, verb in (self._layer, "disconnect"), (layer, "connect"):
            if each is not None:
                for name in "data", "scale", "units", "axis_labels":
                    getattr(getattr(each.events, name), verb)(self._update)
        self._layer, self._depth, self._seen = layer, None, object()
        self._update()

    def explain(
        self,
        depth: int | None,
        use_scale: bool,
        uses_frames: bool | None,
        series: int | None = None,
    ) -> None:
        self._depth, self._use_scale, self._uses_frames = depth, use_scale, uses_frames
        self._series = series
        self._say()

    def _present(self) -> bool:
        layer = self._layer
        return (
            layer is not None
            and layer in self._viewer.layers
            and layer.ndim <= self._viewer.dims.ndim
        )

    def _say(self) -> None:
        how = self._depth, self._use_scale, self._uses_frames, self._series
        self._words.value = in_words(self._layer, self._viewer, *how) if self._present() else ""
        self._words.visible = bool(self._words.value)
        self.widget.visible = bool(self._words.value or len(self._questions))

    def _update(self) -> None:
        meaning = meaning_of(self._layer, self._viewer) if self._present() else None
        state = meaning and (meaning, axes.plane_axes(self._layer, self._viewer))
        if state == self._seen:
            return
        self._seen, self._depth = state, None
        with suppress(RuntimeError):  # Qt has deleted the widget already
            self._ask(meaning)
            self._say()
            self.changed.emit()

    def _ask(self, meaning: Meaning | None) -> None:
        asked = [] if meaning is None else [a for a in meaning.stacked if not meaning.labelled[a]]
        if [box.name for box in self._questions] != [f"axis_{axis}" for axis in asked]:
            self._questions.clear()
            for axis in asked:
                box = chooser(f"axis_{axis}", _OPTIONS, tooltip="Your layer is not changed.")
                box.changed.connect(partial(self._answer, axis))
                self._questions.append(box)
        for axis, box in zip(asked, self._questions, strict=True):
            assert meaning is not None
            with box.changed.blocked():
                box.label = f"axis {axis}, {meaning.shape[axis]} planes"
                box.value = meaning.letters[axis]
        self._questions.visible = bool(asked)

    def _answer(self, axis: int, letter: str) -> None:
        answers.give(self._layer, axis, letter)
