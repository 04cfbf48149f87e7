"""Recipes: a chain of filters as JSON data."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from uuid import uuid4

from ..filters import find
from ..plan.declare import Values
from ..plan.resolve import check_values

# Limits that no real recipe comes near. The size leaves room for a 3-D point spread function.
MOST_STEPS, MOST_BYTES, MOST_NESTING = 100, 64 << 20, 16
_LONGEST_ERROR = 400
FORMAT, VERSION = "edgewise-recipe", 1
_LAYOUT_KEYS = ("axes", "channel_axis", "spacing", "keep_alpha", "preserve_dtype")
# As a step's time_axis, it stands for the axis that each file calls time.
FILE_TIME = "auto"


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
        if _is_nested(self.params, MOST_NESTING):
            raise ValueError(f"Its values are nested over {MOST_NESTING} deep, which is the limit.")
        spec = find(self.filter)
        layout = [
            *_LAYOUT_KEYS,
            *(key for key in ("time_axis", "series_axis") if key in spec.options),
        ]
        _require_known(self.params, [*spec.parameters, *layout], self.filter)
        time = self.params.get("time_axis")
        if time not in (None, FILE_TIME) and (isinstance(time, bool) or not isinstance(time, int)):
            raise ValueError(f'"time_axis" must be an axis or "{FILE_TIME}", not {time!r:.60}.')
        if type(series := self.params.get("series_axis")) not in (type(None), int, str):
            raise ValueError(f'"series_axis" must be an axis or its name, not {series!r:.60}.')
        checked = check_values(spec, self.params)
        # Stored as plain JSON data, so that a recipe is equal to its saved and reloaded copy.
        vars(self)["params"] = {key: checked.get(key, value) for key, value in self.params.items()}

    def for_channel(self, channel: int) -> Values:
        """Its keywords, with this channel's value where they list one for each."""
        kinds = find(self.filter).parameters
        return {
            name: value[channel] if name in kinds and kinds[name].is_per_channel(value) else value
            for name, value in self.params.items()
        }


Recipe = list[Step]


def _is_nested(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_nested(each, depth - 1) for each in inner)


def _require_known(data: object, keys: list[str], where: str) -> None:
    if not isinstance(data, dict):
        raise ValueError(f"{where} must be a JSON object, not {data!r:.60}.")
    for key in data:
        if key not in keys:
            raise ValueError(f"Unknown key {key!r:.60} in {where}. The keys are {', '.join(keys)}.")


def to_data(recipe: Recipe) -> Values:
    return {"format": FORMAT, "version": VERSION, "steps": [asdict(step) for step in recipe]}


def from_data(data: object) -> Recipe:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f'This is not a recipe: it lacks "format": "{FORMAT}".')
    if isinstance(data.get("version"), str):
        raise ValueError(f'"version" must be a number with no quotation marks, such as {VERSION}.')
    if data.get("version") != VERSION or data["version"] is True:
        raise ValueError(
            f"Unknown recipe version {data.get('version')!r}: this release reads version "
            f"{VERSION}. Update napari-edgewise."
        )
    _require_known(data, ["format", "version", "steps"], "the recipe")
    if not isinstance(data.get("steps"), list) or not data["steps"]:
        raise ValueError('A recipe needs "steps", a list of one or more filters.')
    if len(data["steps"]) > MOST_STEPS:
        raise ValueError(f"It has {len(data['steps']):,} steps, and the limit is {MOST_STEPS}.")
    recipe = []
    for number, step in enumerate(data["steps"], 1):
        _require_known(step, [each.name for each in fields(Step)], f"step {number}")
        try:
            recipe.append(Step(**{"filter": None} | step))
        except (TypeError, ValueError) as error:
            raise ValueError(f"Step {number}: {error}") from None
    return recipe


def _without_repeats(pairs: list[tuple[str, object]]) -> Values:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"The key {key!r:.60} is given twice.")
    return dict(pairs)


def load(path: Path) -> Recipe:
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"The recipe {path.name} is over the limit of {MOST_BYTES >> 20} MiB.")
    try:
        # Given bytes, the parser detects UTF-8, 16 and 32, with or without a byte-order mark.
        return from_data(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except RecursionError:
        raise ValueError(f"Recipe {path.name}: it is nested over {MOST_NESTING} deep.") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(
            f"The recipe {path.name} is not valid JSON: {error}. JSON allows no comments, no text "
            "around the outer braces, and no comma after a last item."
        ) from None
    except ValueError as error:
        raise ValueError(f"Recipe {path.name}: {error}"[:_LONGEST_ERROR]) from None


def save(recipe: Recipe, path: Path) -> None:
    partial = path.with_name(f".{path.name}.{uuid4().hex}.partial")
    try:
        partial.write_text(json.dumps(to_data(recipe), indent=2) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
