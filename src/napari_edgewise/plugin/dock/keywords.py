"""Messages from the Python API, with its keywords replaced by the names that the panels show."""

import re
from functools import cache

from ...filters import NAMES, find

_LABELS = {
    "preserve_dtype": "keep the data type",
    "channel_axis": "channel axis",
    "time_axis": "time axis",
    "read_noise": "read noise",
    "refractive_index": "immersion index",
    "pixel_size": "pixel size",
    "z_step": "z step",
}


@cache
def _labels() -> dict[str, str]:
    settings = {name: name.replace("_", " ") for each in NAMES for name in find(each).parameters}
    return settings | _LABELS | {name: find(name).title for name in NAMES}


def without_keywords(text: str) -> str:
    """Only known keywords change, so that the names of files and layers stay as they are."""
    for name in NAMES:  # some messages give both names of a filter
        text = text.replace(f"{name} ({find(name).title})", find(name).title)
    keyword = r"(?<![\w./\\-])[a-z]+(?:_[a-z]+)+(?![\w/\\-]|\.\w)"
    return re.sub(keyword, lambda match: _labels().get(match[0], match[0]), text)
