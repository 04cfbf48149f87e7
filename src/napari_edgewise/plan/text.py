"""Parameter values as people type them, in a widget or on the command line."""

import json
import re
from typing import Any

from .parameters import Noise, Parameter, Switch

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def _word(text: str) -> Any:
    for convert in int, float:
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def parse(name: str, parameter: Parameter, text: str) -> Any:
    """A number, a word, a list parted by commas, or JSON. Empty or "auto" is automatic."""
    text = text.strip()
    if text.lower() in ("", "auto"):
        return None
    if text[0] in "[{":
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"{name} is not valid JSON: {error}") from None
    if isinstance(parameter, Noise) and "=" in text:
        pairs = (part.partition("=") for part in text.split(","))
        return {key.strip(): _word(value.strip()) for key, _, value in pairs}
    words = [_word(word) for word in re.split(r"[,\s]+", text)]
    if isinstance(parameter, Switch):
        words = [_TRUTHS.get(str(word).lower(), word) for word in words]
    return words[0] if len(words) == 1 else words


def write(value: Any) -> str:
    """Text that parses back to the same value."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, list | tuple) and all(isinstance(v, int | float | str) for v in value):
        return ", ".join(map(write, value))
    return json.dumps(value)


def brief(value: Any) -> str:
    """A short form, to be read."""
    if isinstance(value, dict):
        shown = {k: v for k, v in value.items() if v and k not in ("autocorrelation", "offset")}
        return ", ".join(f"{key} {brief(each)}" for key, each in shown.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(brief, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
