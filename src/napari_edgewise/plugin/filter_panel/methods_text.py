"""A paragraph for the methods section of a paper, from a result's record."""

import inspect
import re
from typing import Any

from ...batch import recipe
from ...batch.recipe import Step
from ...batch.wording import in_words, is_table
from ...filters import NAMES, find
from ...plan.declare import Filter
from ..canvas.channels import channels_of
from ..canvas.record import record_of
from .steps import FRAME_SETTINGS


def references(spec: type[Filter]) -> list[str]:
    """The entries of its docstring's section "References", each on one line."""
    section = re.search(
        r"^References\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(spec) or "", re.S | re.M
    )
    entries = re.split(r"^\.\. \[\w+\]", section[1], flags=re.M)[1:] if section else []
    return [" ".join(entry.split()) for entry in entries]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _methods_of(step: Step) -> list[str]:
    """The filter, and those that it ran."""
    chosen = [name for name in _listed(step.params.get("method")) if name in NAMES]
    polish = ["total_variation"] * any(_listed(step.params.get("polish")))
    return [step.filter, *chosen, *polish]


def _sentences(step: Step, summary: str | None, cited: list[str]) -> str:
    spec, numbers = find(step.filter), set()
    for entry in (entry for name in _methods_of(step) for entry in references(find(name))):
        cited += [entry] * (entry not in cited)
        numbers.add(cited.index(entry) + 1)
    citation = f" [{', '.join(map(str, sorted(numbers)))}]" if numbers else ""
    scope = "in three dimensions" if step.volume else "plane by plane"
    if "time_axis" in step.params and any(frames := _listed(step.params.get("frames"))):
        scope += f", with up to {max(frames)} neighbouring frames on each side allowed to help"
    if "channel_axis" in step.params:
        scope += ", each channel on its own"
    settings = [
        f"{name.replace('_', ' ')} " * (name != "settings") + in_words(spec.parameters[name], value)
        for name, value in step.params.items()
        if name in spec.parameters.keys() - FRAME_SETTINGS
        and not is_table(value)
        and value not in (None, "none", {})
    ]
    settings += ["with a given point spread function"] * bool(step.params.get("psf"))
    if summary is None and step.params.get("noise"):
        summary = f"Found {in_words(spec.parameters['noise'], step.params['noise'])}."
    found = f" It {summary[0].lower()}{summary[1:]}" if summary else ""
    rounded = " The result was rounded to the input's data type." * (
        "preserve_dtype" in step.params
    )
    used = f" The settings were: {'; '.join(settings)}."
    return f"{spec.title}{citation} was run {scope}.{found}{used}{rounded}"


def _account(record: dict[str, Any], cited: list[str]) -> str:
    steps = recipe.from_data(record["frozen_recipe"])
    told = [*record.get("earlier_summaries", ()), record.get("summary")]
    summaries = ([None] * len(steps) + told)[-len(steps) :]
    text = " Then ".join(_sentences(*pair, cited) for pair in zip(steps, summaries, strict=True))
    sizes = [size for size in record.get("axes", {}).get("sizes", ()) if size and size[1]]
    if len(sizes) == 3 and steps[-1].volume and steps[-1].use_spacing:
        text += f" The voxel size was {' x '.join(f'{size:.3g} {unit}' for size, unit in sizes)}."
    return text + " Only a marked region was changed." * bool(record.get("mask"))


def methods_paragraph(layer: Any, viewer: Any) -> str:
    """For the layer and those that were filtered along with it."""
    if "frozen_recipe" not in (record := record_of(layer)):
        raise ValueError("There is no result to describe yet. Press Apply first.")
    fellows, cited = channels_of(layer, viewer), list[str]()
    if len(fellows) > 1:
        names = [record_of(each).get("source") or each.name for each in fellows]
        accounts = [_account(record_of(each), cited) for each in fellows]
        body = "Each channel was measured and filtered on its own. " + " ".join(
            f'For "{name}": {text}' for name, text in zip(names, accounts, strict=True)
        )
    else:
        body = _account(record, cited)
    opening = f"Images were processed with napari-edgewise {record['version']}."
    listing = [f"[{number}] {entry}" for number, entry in enumerate(cited, 1)]
    return "\n".join([f"{opening} {body}", *([""] if cited else []), *listing])
