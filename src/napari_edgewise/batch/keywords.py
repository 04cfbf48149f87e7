"""From a step of a recipe to the filter's keywords for one file, whose own axes are used."""

from ..files import Picture
from ..plan.declare import Values
from .blur import with_blur_of
from .recipe import FILE_TIME, Step


def _depth_remark(picture: Picture) -> list[str]:
    """What to tell a user who asked for 3-D filtering, if the file names no depth axis."""
    if (depth := picture.depth_axis()) is None:
        return ["filtered plane by plane: it has no z axis"]
    return ["its stack axis has no name, and was taken for depth"] * (picture.axes[depth] != "Z")


def keywords_for(step: Step, picture: Picture) -> tuple[Values, list[str]]:
    """The keywords, and remarks on where the file does not suit the step."""
    has_axes = "axes" in step.params
    keywords = picture.layout_keywords(step.volume and not has_axes, step.use_spacing)
    remarks = _depth_remark(picture) if step.volume and not has_axes else []
    if has_axes:
        keywords.pop("spacing", None)
    keywords, on_blur = with_blur_of(picture, keywords | step.params)
    remarks += on_blur
    if keywords.get("time_axis") == FILE_TIME:
        keywords["time_axis"] = picture.axes.index("T") if "T" in picture.axes else None
        if keywords["time_axis"] is None:
            keywords.pop("frames", None)
            remarks.append("filtered frame by frame: it names no time axis")
    return keywords, remarks
