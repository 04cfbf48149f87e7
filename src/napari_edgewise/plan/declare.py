"""How a filter is declared."""

import inspect
import textwrap
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, TypeVar

import numpy as np

from ..engine.geometry import Geometry
from ..engine.job import Finish, Output
from ..engine.tile import Stage
from ..noise.model import NoiseModel
from .parameters import NOISE, STRENGTH, Number, Parameter

if TYPE_CHECKING:
    from .scene import Scene

Values = dict[str, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# None is automatic, and a list has one value for each channel.
Auto = float | Sequence[float] | None
AutoCount = int | Sequence[int] | None
Strength = Annotated[float, STRENGTH]
KnownNoise = Annotated[NoiseModel | Mapping[str, Any] | Sequence[Any] | None, NOISE]


class Options(TypedDict, total=False):
    """The keywords that every filter and map takes."""

    axes: Sequence[int] | None
    channel_axis: int | None
    spacing: Sequence[float] | None
    keep_alpha: bool
    mask: Any
    full_output: bool
    progress: Callable[[float], object] | None
    workers: int | None


class FilterOptions(Options, total=False):
    """The keywords of those that return intensities."""

    preserve_dtype: bool


OPTIONS: dict[str, tuple[Any, str, str]] = {
    "axes": (None, "sequence of int", "The two or three axes to filter along; by default the "
             "last two that are not channels. Other axes are never mixed."),
    "channel_axis": (None, "int", "The axis of channels. Each has its own noise estimate."),
    "spacing": (None, "sequence of float", "Voxel size along ``axes``. Radii and distances count "
                "in the finest spacing."),
    "keep_alpha": (False, "bool", "Leave the last channel, an RGBA image's opacity, as it is."),
    "mask": (None, "array_like", "Change only the pixels where this is true. It is broadcast to "
             "the image's shape."),
    "preserve_dtype": (False, "bool", "Round and clip the result to the input's type."),
    "full_output": (False, "bool", "Return a `Result`, with the maps and the resolved settings."),
    "progress": (None, "callable", "Called with the fraction done. An exception that it raises "
                 "cancels the run."),
    "workers": (None, "int", "Threads; by default all the cores that this process may use."),
}  # fmt: skip


@dataclass(frozen=True)
class Map:
    """An array that explains a result, and how it should be shown."""

    help: str
    style: Literal["share", "labels", "angle", "amount"]
    output: Output


def float_map(help: str, style: Any, blank: float = 0.0) -> Map:
    return Map(help, style, Output(np.dtype(np.float32), blank))


def class_map(help: str) -> Map:
    return Map(help, "labels", Output(np.dtype(np.uint8), 0))


GAIN = float_map("Near 1 where the input was kept, near 0 where it was smoothed.", "share", 1.0)


@dataclass
class Filter:
    """Everything about one method.

    ``resolve`` fills the automatic values of one channel. ``stage`` turns resolved values into
    the local operation that also yields the named maps, or into ``None`` to change nothing. If it
    ``stabilises``, that operation sees even noise. ``result`` describes the main output where it
    is not an image in the input's units.
    """

    title: str
    resolve: Callable[[Values, "Scene"], Values]
    stage: Callable[[Values, Geometry, Collection[str]], Stage | None]
    maps: Mapping[str, Map] = field(default_factory=dict)
    stabilises: bool = False
    result: Map | None = None
    finish: Finish | None = None
    action: Callable[[Values], str] | None = None
    function: Callable[..., Any] = field(init=False)
    parameters: dict[str, Parameter] = field(init=False)
    defaults: Values = field(init=False)

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def purpose(self) -> str:
        return (inspect.getdoc(self.function) or self.title).splitlines()[0]

    @property
    def options(self) -> list[str]:
        return [name for name in OPTIONS if name != "preserve_dtype" or self.result is None]

    def __call__(self, function: Function) -> Function:
        """Read the parameters off a function, and complete its signature and docstring."""
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is p.KEYWORD_ONLY]
        self.function = function
        self.parameters = {p.name: typing.get_args(p.annotation)[1] for p in own}
        self.defaults = {p.name: p.default for p in own}
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=OPTIONS[name][0],
                annotation=FilterOptions.__annotations__[name],
            )
            for name in self.options
        ]
        plain = [p.replace(annotation=typing.get_args(p.annotation)[0]) for p in own]
        vars(function).update(
            declaration=self,
            __signature__=signature.replace(
                parameters=[signature.parameters["image"], *plain, *shared]
            ),
        )
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = text.replace("Notes\n-----", f"{self._reference()}\n\nNotes\n-----")
        return function

    def _reference(self) -> str:
        def entry(heading: str, text: str) -> str:
            return f"{heading}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}"

        lines = ["Parameters", "----------"]
        lines.append(entry("image : array_like", "A NumPy, Dask or Zarr array. It is not changed."))
        for name, parameter in self.parameters.items():
            default = self.defaults[name]
            unit = (
                f" In {parameter.unit}." if isinstance(parameter, Number) and parameter.unit else ""
            )
            usual = "optional" if default is None else f"default {default!r}"
            lines.append(entry(f"{name} : {parameter.type_name()}, {usual}", parameter.help + unit))
        lines += [entry(f"{n} : {OPTIONS[n][1]}, optional", OPTIONS[n][2]) for n in self.options]
        returns = self.result.help if self.result else "The filtered image, in the input's units."
        maps = "".join(f" Map ``{name}``: {kind.help}" for name, kind in self.maps.items())
        lines += ["", "Returns", "-------"]
        lines.append(entry("ndarray or Result", f"{returns} Lazy if the input is.{maps}"))
        return "\n".join(lines)
