"""Recipes: a chain of filters as JSON data."""

import json
import os
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ..engine.layout import as_image
from ..engine.threads import Progress
from ..files.picture import Picture
from ..filters import find
from ..plan.declare import Values
from ..plan.resolve import check_values, resolve

FORMAT, VERSION = "edgewise-recipe", 1
_LAYOUT_KEYS = ("axes", "channel_axis", "spacing", "keep_alpha", "preserve_dtype")


@dataclass(frozen=True)
class Step:
    """A filter and its keywords. Those left out are estimated for each image."""

    filter: str
    params: Values = field(default_factory=dict)
    volume: bool = False
    use_spacing: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.params, dict):
            raise ValueError(f'"params" must be an object, not {self.params!r}.')
        for name in "volume", "use_spacing":
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f'"{name}" must be true or false, not {getattr(self, name)!r}.')
        spec = find(self.filter)
        _require_known(self.params, [*spec.parameters, *_LAYOUT_KEYS], self.filter)
        checked = check_values(spec, self.params)
        # Plain data, so that a recipe equals what is read back from its JSON.
        vars(self)["params"] = {key: checked.get(key, value) for key, value in self.params.items()}


Recipe = list[Step]


def _require_known(data: Any, keys: list[str], where: str) -> None:
    if not isinstance(data, dict):
        raise ValueError(f"{where} must be a JSON object, not {data!r:.60}.")
    for key in data:
        if key not in keys:
            raise ValueError(f"Unknown key {key!r} in {where}. The keys are {', '.join(keys)}.")


def to_data(recipe: Recipe) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "steps": [asdict(step) for step in recipe]}


def from_data(data: Any) -> Recipe:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f'This is not a recipe: it lacks "format": "{FORMAT}".')
    if data.get("version") != VERSION or data["version"] is True:
        raise ValueError(
            f"Unknown recipe version {data.get('version')!r}: this release reads version "
            f"{VERSION}. Update napari-edgewise."
        )
    _require_known(data, ["format", "version", "steps"], "the recipe")
    if not isinstance(data.get("steps"), list) or not data["steps"]:
        raise ValueError('A recipe needs "steps", a list of one or more filters.')
    recipe = []
    for number, step in enumerate(data["steps"], 1):
        _require_known(step, [each.name for each in fields(Step)], f"step {number}")
        try:
            recipe.append(Step(**{"filter": None} | step))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Step {number}: {error}") from None
    return recipe


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ValueError(f"The key {key!r} is given twice.")
    return dict(pairs)


def load(path: Path) -> Recipe:
    try:
        # Given bytes, the parser detects UTF-8, 16 and 32, with or without a byte-order mark.
        return from_data(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"The recipe {path.name} is not valid JSON: {error}") from None
    except ValueError as error:
        raise ValueError(f"Recipe {path.name}: {error}") from None


def save(recipe: Recipe, path: Path) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.write_text(json.dumps(to_data(recipe), indent=2) + "\n", encoding="utf-8")
    partial.replace(path)


def apply(
    recipe: Recipe, picture: Picture, progress: Progress, workers: int | None = None
) -> tuple[Picture, Recipe]:
    """The result, and the recipe as it was resolved on this picture."""

    resolved = []
    for index, step in enumerate(recipe):

        def report(fraction: float, done: int = index) -> None:
            progress((done + fraction) / len(recipe))

        keywords = picture.layout_keywords(step.volume, step.use_spacing)
        if "axes" in step.params:
            keywords.pop("spacing", None)
        image = as_image(picture.data)
        spec = find(step.filter)
        plan = resolve(spec, image, keywords | step.params, workers=workers, progress=report)
        picture = replace(picture, data=plan.apply(image, workers, report)["image"])
        resolved.append(replace(step, params=plan.params))
    return picture, resolved
