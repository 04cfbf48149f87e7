"""Applying the steps of a recipe to one image."""

from dataclasses import dataclass, replace
from functools import partial

from ..engine.layout import as_image
from ..engine.threads import Progress
from ..files import Picture
from ..filters import find
from ..plan.resolve import resolve
from .history import History
from .keywords import keywords_for
from .measuring import measure_channels
from .recipe import Recipe


@dataclass(frozen=True)
class Run:
    """The filtered image, and the recipe with every automatic setting filled in."""

    result: Picture
    resolved: Recipe


def apply_recipe(
    steps: Recipe,
    picture: Picture,
    progress: Progress,
    workers: int | None = None,
    earlier: History | None = None,
) -> Run:
    """``earlier`` is the history of an image that is itself one of our results."""
    resolved: Recipe = []
    original, before = as_image(picture.data), list(earlier.steps if earlier else ())
    picture = replace(picture, source_type=picture.data.dtype, keep_type=True)
    for index, step in enumerate(steps):

        def report(fraction: float, done: int = index) -> None:
            progress((done + fraction) / len(steps))

        spec, image = find(step.filter), as_image(picture.data)
        asked, remarks = keywords_for(step, picture)
        history = History.of(
            [*before, *resolved],
            None if before else partial(measure_channels, original, asked, {}, workers),
        )
        keywords = history.informed(spec, asked, image.shape)
        plan = history.explained(
            resolve(spec, image, keywords, workers=workers, progress=report), asked
        )
        data = plan.apply(image, workers, report)["image"]
        keep_type = picture.keep_type and bool(step.params.get("preserve_dtype"))
        picture = replace(picture, data=data, keep_type=keep_type, levels=())
        remarks += plan.warnings
        picture = picture.as_map() if spec.result else picture
        picture = picture.noting(*(text for text in remarks if text not in picture.remarks))
        resolved.append(replace(step, params=plan.params))
    return Run(picture, resolved)
