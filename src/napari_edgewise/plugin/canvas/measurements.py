"""What was measured on each layer, shared by all the widgets."""

import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...engine.layout import Layout, Region, is_lazy
from ...engine.survey import Survey
from ...engine.threads import Progress

# Seconds between two looks at the cancel flag, while another widget is measuring.
_WAIT = 0.02


def checksum(image: Any, regions: Iterable[Region]) -> int:
    """Shows an edit in place, of which napari tells nobody. A lazy image is not read for it."""
    total = 0
    for region in () if is_lazy(image) else regions:
        total = zlib.crc32(np.ascontiguousarray(image[region]).data, total)
    return total


def _sample_checksum(survey: Survey) -> int:
    return checksum(survey.image, survey.regions)


class Measurements:
    """The surveys of one array. A survey serves one run at a time, so they are only lent."""

    def __init__(self) -> None:
        self._surveys: dict[Any, Survey] = {}
        self._checksums: dict[Any, int] = {}
        self._lock = threading.Lock()

    @contextmanager
    def lent(self, progress: Progress = lambda _: None) -> Iterator[dict[Any, Survey]]:
        """As `resolve` takes them. ``progress`` raises to cancel."""
        while not self._lock.acquire(timeout=_WAIT):
            progress(0.0)
        try:
            for key, survey in list(self._surveys.items()):
                if (now := _sample_checksum(survey)) != self._checksums.setdefault(key, now):
                    self._surveys[key] = Survey(survey.image, survey.layout, survey.channel)
                    self._checksums[key] = now
                self._surveys[key].poll = lambda: progress(0.0)
            try:
                yield self._surveys
            finally:
                for key in self._surveys.keys() - self._checksums.keys():
                    self._checksums[key] = _sample_checksum(self._surveys[key])
        finally:
            self._lock.release()


def survey_in(surveys: dict[Any, Survey], image: Any, layout: Layout, channel: int) -> Survey:
    """The one that `resolve` uses for this channel."""
    return surveys.setdefault((layout, channel), Survey(image, layout, channel))


# By the layer's id and then the pyramid's level.
_of_layers: dict[Any, dict[int, Measurements]] = {}


def measurements_of(layer: Any, viewer: Any, level: int = 0) -> Measurements:
    """They last until the layer gets new data or is removed. Call it on the GUI thread."""
    if layer not in viewer.layers:
        return Measurements()
    layer.events.data.connect(_on_new_data)
    viewer.layers.events.removed.connect(_on_removed)
    return _of_layers.setdefault(layer.unique_id, {}).setdefault(level, Measurements())


def _on_new_data(event: Any) -> None:
    _of_layers.pop(event.source.unique_id, None)


def _on_removed(event: Any) -> None:
    _of_layers.pop(event.value.unique_id, None)
