"""From a step of a recipe to the filter's keywords for one file, whose own axes are used."""

from collections.abc import Sequence

from ..engine.layout import Layout
from ..files import Picture
from ..files.picture import AXIS_NAMES
from ..filters import find
from ..plan.declare import Values
from .blur import with_blur_of
from .recipe import FILE_TIME, Step
from .series import with_series_axis

# Planes further apart than this many pixels share too little detail to be filtered as a volume.
_COARSEST_VOLUME = 5.0


def is_finely_sampled(voxel: Sequence[float]) -> bool:
    """Whether a stack with this voxel size is better filtered as a volume than plane by plane."""
    return max(voxel) <= _COARSEST_VOLUME * min(voxel)


def axes_in_words(picture: Picture, layout: Layout) -> str:
    *first, last = (AXIS_NAMES[picture.axes[axis]] for axis in layout.axes)
    how = "as a volume" if len(first) == 2 else "plane by plane"
    text = f"{how} along {', '.join(first)} and {last}"
    if layout.time_axis is not None:
        text += f", with time along {AXIS_NAMES[picture.axes[layout.time_axis]]}"
    if layout.series_axis is not None:
        name = AXIS_NAMES[picture.axes[layout.series_axis]]
        text += f", with the series along {'diffusion' if picture.series == 'diffusion' else name}"
    return text


def _volume_remark(picture: Picture) -> list[str]:
    """A remark if a stack is filtered plane by plane, though a panel would treat it as a volume."""
    voxel = [picture.size_in_metres(letter) for letter in "ZYX" if letter in picture.sizes]
    is_stack = picture.length("Z") > 1 and picture.plane == "YX"
    return [
        'a panel would filter this z stack as a volume: for that, give --volume, tick "filter '
        'stacks as volumes", or set "volume": true in the recipe'
    ] * (is_stack and is_finely_sampled(voxel or [1]))


def _depth_remark(picture: Picture) -> list[str]:
    """What to tell a user who asked for 3-D filtering, if the file names no depth axis."""
    if (depth := picture.depth_axis()) is None:
        return ["filtered plane by plane: it has no z axis"]
    return ["its stack axis has no name, and was taken for depth"] * (picture.axes[depth] != "Z")


def keywords_for(step: Step, picture: Picture) -> tuple[Values, list[str]]:
    """The keywords, and remarks on where the file does not suit the step."""
    has_axes = "axes" in step.params
    keywords = picture.layout_keywords(step.volume and not has_axes, step.use_spacing)
    remarks = [] if has_axes else (_depth_remark if step.volume else _volume_remark)(picture)
    if has_axes:
        keywords.pop("spacing", None)
    keywords, on_blur = with_blur_of(picture, keywords | step.params)
    remarks += on_blur
    if keywords.get("time_axis") == FILE_TIME:
        keywords["time_axis"] = picture.axes.index("T") if "T" in picture.axes else None
        if keywords["time_axis"] is None:
            keywords.pop("frames", None)
            remarks.append("filtered frame by frame: it names no time axis")
    if "series_axis" in find(step.filter).options:
        keywords = with_series_axis(picture, keywords)
        remarks = [] if step.volume else remarks  # a series of planes is nothing unusual
    return keywords, remarks
