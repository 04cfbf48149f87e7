"""What each of a layer's axes is: depth, time, channels, or not known."""

from collections.abc import Hashable
from dataclasses import dataclass

from napari.layers import Layer
from napari.viewer import Viewer
from psygnal import Signal

from ...files.units import symbol
from ...plan.declare import Values
from .origin import Size, inherited
from .record import record_of

# N is an axis of separate images, by its label or by the user's answer.
# Q is one that nobody has explained.
WORDS = {"Z": "depth", "T": "time", "C": "channels", "N": "separate images"}
_LABELS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "slice", "slices", "plane"),
    "N": ("diffusion", "lifetime", "lambda"),
    "Y": ("y",),
    "X": ("x",),
}
# An unexplained axis this short is as likely to hold channels as anything else.
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Meaning:
    """A letter and a size for each axis.

    ``labelled`` axes are named by the layer itself. ``by_position`` says that a recipe must
    count the axes, since the user has told us what a file would not.
    """

    shape: tuple[int, ...]
    letters: str
    sizes: tuple[Size | None, ...]
    labelled: tuple[bool, ...]
    by_position: bool

    @property
    def stacked(self) -> list[int]:
        """The axes along which there are several planes."""
        return [a for a, n in enumerate(self.shape) if n > 1 and self.letters[a] not in "YX"]

    @property
    def unknown(self) -> list[int]:
        return [axis for axis in self.stacked if self.letters[axis] == "Q"]

    @property
    def only_possible_depth(self) -> int | None:
        """The one unlabelled axis that could be depth, if a user asks for a volume."""
        if "Z" in self.letters or len(self.unknown) != 1:
            return None
        return self.unknown[0] if self.shape[self.unknown[0]] > _MOST_CHANNELS else None

    def name(self, axis: int) -> str:
        noun = {"T": "time points", "C": "channels", "N": "images", "Y": "rows", "X": "columns"}
        return f"axis {axis}, {self.shape[axis]} {noun.get(self.letters[axis], 'planes')}"


class _Answers:
    """What users said of layers' axes. It is kept here, since their layers are not ours to edit."""

    changed = Signal()

    def __init__(self) -> None:
        self._letters: dict[Hashable, dict[int, str]] = {}

    def of(self, layer: Layer) -> dict[int, str]:
        key = layer.unique_id, _shape(layer), tuple(layer.axis_labels)
        return self._letters.setdefault(key, {})

    def give(self, layer: Layer, axis: int, letter: str) -> None:
        self.of(layer)[axis] = letter
        self.changed.emit()


answers = _Answers()


def _shape(layer: Layer) -> tuple[int, ...]:
    return tuple(int(length) for length in layer.data.shape[: layer.ndim])


def _letter(label: str) -> str:
    name = str(label).lower().split(" (")[0].strip()
    return next((letter for letter, names in _LABELS.items() if name in names), "Q")


def _typed_in_viewer(viewer: Viewer, ndim: int) -> list[str]:
    """The labels typed on the sliders. Those that came from some layer are ignored."""
    return [
        "Q"
        if any(each.ndim >= -a and each.axis_labels[a] == label for each in viewer.layers)
        else _letter(label)
        for a, label in zip(range(-ndim, 0), ([""] * ndim + [*viewer.dims.axis_labels])[-ndim:])  # noqa: B905
    ]


def _own_sizes(layer: Layer, letters: list[str]) -> list[Size | None]:
    spatial = [axis for axis, letter in enumerate(letters) if letter not in "TCN"]
    lengths = [axis for axis in spatial if layer.units[axis].dimensionality == {"[length]": 1}]
    scaled = [axis for axis in spatial if abs(layer.scale[axis]) != 1]
    sizes: list[Size | None] = [None] * layer.ndim
    if lengths:
        unit = layer.units[lengths[-1]]
        for axis in {*lengths, *scaled}:
            size = abs(float(layer.scale[axis])) * (layer.units[axis] if axis in lengths else unit)
            sizes[axis] = float(size.to(unit).magnitude), symbol(str(unit))
    elif scaled:
        for axis in spatial:
            sizes[axis] = abs(float(layer.scale[axis])), ""
    return sizes


def meaning_of(layer: Layer, viewer: Viewer) -> Meaning:
    """From the user's answer, or else the layer's labels and units, its file, or the sliders."""
    shape, told = _shape(layer), answers.of(layer)
    origin = inherited(layer, shape)
    own = [
        "T" if _letter(label) == "Q" and unit.dimensionality == {"[time]": 1} else _letter(label)
        for label, unit in zip(layer.axis_labels, layer.units, strict=True)
    ]
    stated = [
        next((letter for letter in sources if letter != "Q"), "Q")
        for sources in zip(own, origin.letters, _typed_in_viewer(viewer, layer.ndim), strict=True)
    ]
    letters = [told.get(axis, letter) for axis, letter in enumerate(stated)]
    for letter in "XY":  # napari shows the last axes as the image plane
        free = [axis for axis in range(layer.ndim) if letters[axis] == "Q"]
        if letter not in letters and free:
            letters[free[-1]] = letter
    sizes = _own_sizes(layer, letters)
    calibrated = [
        axis
        for axis, letter in enumerate(letters)
        if letter == "Q" and shape[axis] > 1 and sizes[axis] and sizes[axis] != (1.0, "")
    ]
    draft = Meaning(shape, "".join(letters), (), (), False)
    if calibrated == [draft.only_possible_depth] and calibrated[0] not in told:
        letters[calibrated[0]] = "Z"
    differing = [axis for axis, letter in told.items() if letter != stated[axis]]
    by_position = record_of(layer).get("axes", {}).get("by_position", False) or any(
        len(draft.stacked) > 1 or letters[axis] == "C" or stated[axis] != "Q" for axis in differing
    )
    return Meaning(
        shape,
        "".join(letters),
        tuple(sizes) if any(sizes) else origin.sizes,
        tuple(letter != "Q" for letter in own),
        by_position,
    )


def result_axes(
    layer: Layer, viewer: Viewer, shape: tuple[int, ...]
) -> tuple[tuple[str, ...], Values]:
    """The axis labels of a result of this ``shape``, and its record's entry for the axes."""
    meaning = meaning_of(layer, viewer)
    for axis, letter in enumerate(_typed_in_viewer(viewer, layer.ndim)):
        if letter == meaning.letters[axis] and letter in WORDS:
            answers.of(layer)[axis] = letter  # kept, as the result's labels will mask the slider's
    explained = any(letter in WORDS for letter in meaning.letters)
    labels = tuple(
        letter.lower() if explained and letter in "TCZYX" and _letter(label) != letter else label
        for label, letter in zip(layer.axis_labels, meaning.letters, strict=True)
    )
    sizes = [
        size and [size[0] * whole / part, size[1]]
        for size, whole, part in zip(meaning.sizes, meaning.shape, shape, strict=True)
    ]
    entry = {"shape": list(shape), "letters": meaning.letters, "sizes": sizes}
    return labels, entry | {"by_position": meaning.by_position}
