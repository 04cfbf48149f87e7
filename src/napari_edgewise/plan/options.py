"""The keywords that every filter takes, which say where and how it runs."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar
from typing import Any

from .setting import Declared


class Options(Declared):
    """These keywords are in each filter's signature, but only the plan reads them."""

    axes: InitVar[Sequence[int] | None] = None
    channel_axis: InitVar[int | None] = None
    spacing: InitVar[Sequence[float] | None] = None
    keep_alpha: InitVar[bool] = False
    mask: InitVar[Any] = None
    preserve_dtype: InitVar[bool] = False
    full_output: InitVar[bool] = False
    progress: InitVar[Callable[[float], object] | None] = None
    workers: InitVar[int | None] = None


# Each one's type and description, for the docstrings.
OPTIONS = {
    "axes": ("sequence of int", "The two or three axes to filter along; by default the last two "
             "that are not channels. Other axes are never mixed."),
    "channel_axis": ("int", "The axis of channels. Each has its own noise estimate."),
    "time_axis": ("int", "The axis of time, whose frames may then help each other."),
    "series_axis": ("int", "The axis whose entries are analysed together: diffusion volumes, "
                    "frames, time or wavelength bins, or channels. It must be given. If exactly "
                    "three other axes remain, they are the default ``axes``."),
    "spacing": ("sequence of float", "Voxel size along ``axes``. Radii and distances count in the "
                "finest spacing."),
    "keep_alpha": ("bool", "Leave the last channel, an RGBA image's opacity, as it is."),
    "mask": ("array_like", "Change and measure only where this is true. It is broadcast to the "
             "image's shape."),
    "preserve_dtype": ("bool", "Round and clip the result to the input's type."),
    "full_output": ("bool", "Return a `Result`, with the maps and the resolved settings."),
    "progress": ("callable", "Called with the fraction done. An exception that it raises cancels "
                 "the run."),
    "workers": ("int", "Threads; by default all the cores that this process may use."),
}  # fmt: skip
