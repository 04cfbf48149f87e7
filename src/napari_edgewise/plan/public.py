"""A filter's public function, made from its declaration."""

import inspect
import textwrap
import warnings
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, cast, get_args

from numpy.typing import ArrayLike

from ..engine.layout import Array, Layout, as_image
from ..engine.sample import Sample
from ..engine.threads import MOST_WORKERS
from .declare import Filter, Values
from .options import OPTIONS
from .parameters import Number
from .resolve import resolve
from .result import Result
from .review import reviewed

Keywords = ParamSpec("Keywords")

_WORKERS = Number("", 1, MOST_WORKERS, whole=True, advice="Use one for each core.")


def public_function(
    declaration: Callable[Keywords, Filter],
) -> Callable[Concatenate[ArrayLike, Keywords], Any]:
    """Make a filter's function, whose keywords both type checkers and ``help`` can see."""
    spec = cast(type[Filter], declaration)

    def function(image: ArrayLike, **keywords: Any) -> Any:
        return _run(spec, as_image(image), keywords)

    function.__name__ = function.__qualname__ = spec.name
    function.__module__, function.__doc__ = spec.__module__, _docstring(spec)
    vars(function).update(declaration=spec, __signature__=_signature(spec))
    return cast(Any, function)


def _run(spec: type[Filter], image: Array, keywords: Values) -> Any:
    full_output, progress = keywords.pop("full_output", False), keywords.pop("progress", None)
    workers, mask = keywords.pop("workers", None), keywords.pop("mask", None)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, not {progress!r}.")
    if workers is not None:
        workers = _WORKERS.check("workers", workers)
    maps = tuple(spec.maps) if full_output else ()
    samples: dict[tuple[Layout, int], Sample] = {}
    plan = resolve(
        spec, image, keywords, maps, mask=mask, workers=workers, progress=progress, samples=samples
    )
    for text in plan.warnings:
        warnings.warn(text, UserWarning, stacklevel=3)
    outputs = plan.apply(image, workers, progress)
    if not full_output:
        return outputs["image"]
    plan = reviewed(plan, image, outputs, samples, plan.layout.whole)
    return Result(outputs.pop("image"), outputs, plan.params, plan.summary, plan.all_warnings)


def _signature(spec: type[Filter]) -> inspect.Signature:
    fields = inspect.signature(spec).parameters

    def keyword(name: str) -> inspect.Parameter:
        field = fields[name]
        if name in OPTIONS:
            return field.replace(annotation=field.annotation.type)
        (kind,) = get_args(field.annotation) or get_args(field.annotation.__orig_bases__[0])
        return field.replace(annotation=kind | None if field.default is None else kind)

    image = inspect.Parameter(
        "image", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=ArrayLike
    )
    return inspect.Signature([image, *map(keyword, (*spec.parameters, *spec.options))])


def _docstring(spec: type[Filter]) -> str:
    """The class's docstring, with the sections on parameters and results put in."""

    def entry(heading: str, text: str) -> str:
        return f"{heading}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}"

    lines = ["Parameters", "----------"]
    lines.append(entry("image : array_like", "A NumPy, Dask or Zarr array. It is not changed."))
    for name, parameter in spec.parameters.items():
        default = spec.defaults[name]
        unit = f" In {parameter.unit}." if isinstance(parameter, Number) and parameter.unit else ""
        usual = "optional" if default is None else f"default {default!r}"
        lines.append(entry(f"{name} : {parameter.type_name()}, {usual}", parameter.help + unit))
    lines += [entry(f"{n} : {OPTIONS[n][0]}, optional", OPTIONS[n][1]) for n in spec.options]
    returns = spec.result.help if spec.result else "The filtered image, in the input's units."
    maps = "".join(f" Map ``{name}``: {kind.help}" for name, kind in spec.maps.items())
    lines += ["", "Returns", "-------"]
    lines.append(entry("ndarray or Result", f"{returns} Lazy if the input is.{maps}"))
    reference = "\n".join(lines)
    return (inspect.getdoc(spec) or "").replace("Notes\n-----", f"{reference}\n\nNotes\n-----")
