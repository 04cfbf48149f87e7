"""Which axis of a file is its series, and what a filter does to a series of MR volumes."""

from ..files import Picture
from ..files.picture import AXIS_NAMES
from ..filters import find
from ..filters.mppca import SHORTEST_SERIES
from ..plan.declare import Values
from ..plan.plan import Plan

# The letters of the axes that can be a series, the likeliest first. Diffusion volumes lie along Q.
_LETTERS = "HETQCS"


def with_series_axis(picture: Picture, keywords: Values) -> Values:
    """Turn ``series_axis`` from a name into an index. If it is unset, pick the likeliest axis."""
    asked, shape = keywords.get("series_axis"), picture.data.shape
    if asked in ("auto", None):
        found = [a for a, letter in enumerate(picture.axes) if letter in _LETTERS and shape[a] > 1]
        found.sort(key=lambda a: (shape[a] < SHORTEST_SERIES, _LETTERS.index(picture.axes[a])))
    elif isinstance(asked, str):
        found = [a for a, letter in enumerate(picture.axes) if AXIS_NAMES[letter] == asked]
    else:
        found = [asked % len(shape) if -len(shape) <= asked < 0 else asked]
    if not found:
        names = ", ".join(AXIS_NAMES[letter] for letter in picture.axes)
        raise ValueError(
            f"MP-PCA needs a series, but the file's axes are {names}. If one of them is the "
            'series, name it with --series-axis, or with "series_axis" in a recipe.'
        )
    keywords = keywords | {"series_axis": found[0]}
    if keywords.get("channel_axis") == found[0]:
        keywords |= {"channel_axis": None, "keep_alpha": False}
    if len(keywords["axes"]) == 3 and keywords["axes"][0] == found[0]:  # it was taken for depth
        keywords |= {key: keywords[key][1:] for key in ("axes", "spacing") if keywords.get(key)}
    return keywords


def series_warnings(series: str, plan: Plan) -> list[str]:
    """Warnings where the plan would bias diffusion or functional MRI (see `Picture.series`)."""
    layout = plan.layout
    if find(plan.name).result or not any(each.strength for each in plan.channels):
        return []
    if series == "diffusion" and layout.series_axis is None:
        return [
            "This is a diffusion series. Filtering its volumes one by one biases tensors and "
            "fractional anisotropy: use MP-PCA instead."
        ]
    if series == "functional" and layout.time_axis is not None:
        return [
            "If this is functional MRI, do not use neighbouring frames: they weaken an activation "
            "and correlate the noise over time, which makes its statistics wrong."
        ]
    if series == "functional" and layout.series_axis is not None:
        return [
            "If this is functional MRI, check its statistics against the unfiltered series: "
            "MP-PCA spreads an activation to nearby voxels, and can weaken a faint one."
        ]
    return []
