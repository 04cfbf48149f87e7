"""A parameter's value in plain words, where `plan.text` gives it as it is typed."""

from typing import Any

from ..filters import NAMES, find
from ..noise.model import describe, from_data
from ..plan.parameters import Noise, Parameter
from ..plan.text import brief

# A longer list is a measurement, such as one number for each column, and nothing to read.
_MOST_ITEMS = 8


def is_table(value: object) -> bool:
    """Whether it is too much to show as numbers."""
    if isinstance(value, dict):
        return "kind" in value or any(map(is_table, value.values()))
    if isinstance(value, list | tuple):
        return len(value) > _MOST_ITEMS or any(
            is_table(item) or (isinstance(item, list) and len(item) > 2) for item in value
        )
    return False


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return find(value).title if value in NAMES else value.replace("_", " ")
    if isinstance(value, dict):
        shown = {key: each for key, each in value.items() if each not in (None, "none")}
        return ", ".join(f"{_plain(key)} {_plain(each)}" for key, each in shown.items()) or "none"
    return brief(value)


def in_words(parameter: Parameter, value: Any) -> str:
    """The value in words. If the channels' values differ, slashes separate them."""
    if parameter.is_per_channel(value):
        texts = [in_words(parameter, each) for each in value]
        return texts[0] if len(set(texts)) == 1 else " / ".join(texts)
    if isinstance(parameter, Noise) and value:
        return describe(from_data(value))
    return "as measured" if is_table(value) else "none" if value is None else _plain(value)
