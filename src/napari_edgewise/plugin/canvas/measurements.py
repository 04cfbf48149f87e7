"""What was measured on each layer, shared by all the widgets."""

import threading
import zlib
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from napari.layers import Layer
from napari.types import ArrayLike
from napari.utils.events import Event
from napari.viewer import Viewer
from scipy.ndimage import uniform_filter

from ...engine.layout import Layout, Region, is_lazy
from ...engine.sample import Sample
from ...engine.threads import Progress
from ...noise.model import NoiseModel

# Seconds between two looks at the cancel flag, while another widget is measuring.
_WAIT = 0.02
_SIGNAL_QUANTILES = 0.01, 0.999
# The pixels sampled for measuring the noise, keyed by the layout of the axes and the channel.
Samples = dict[tuple[Layout, int], Sample]


def checksum(image: ArrayLike, regions: Iterable[Region]) -> int:
    """Detects in-place edits, for which napari has no event. A lazy image is not read."""
    total = 0
    for region in () if is_lazy(image) else regions:
        total = zlib.crc32(np.ascontiguousarray(image[region]).data, total)
    return total


def _sample_checksum(sample: Sample) -> int:
    return checksum(sample.image, sample.regions)


class Measurements:
    """The samples of one array. A lock ensures that only one run uses them at a time."""

    def __init__(self) -> None:
        self._samples: Samples = {}
        self._checksums: dict[tuple[Layout, int], int] = {}
        self._lock = threading.Lock()
        # From the latest run of a filter.
        self.noise_in_words = ""

    @contextmanager
    def lent(self, progress: Progress = lambda _: None) -> Iterator[Samples]:
        """Lock and yield the samples, renewing any that were edited. ``progress`` may cancel."""
        while not self._lock.acquire(timeout=_WAIT):
            progress(0.0)
        try:
            for key, sample in list(self._samples.items()):
                if (now := _sample_checksum(sample)) != self._checksums.setdefault(key, now):
                    self._samples[key] = Sample(sample.image, sample.layout, sample.channel)
                    self._checksums[key] = now
                self._samples[key].poll = lambda: progress(0.0)
            try:
                yield self._samples
            finally:
                for sample in self._samples.values():
                    sample.poll = lambda: None  # or this run's cancel would stop the next run too
                for key in self._samples.keys() - self._checksums.keys():
                    self._checksums[key] = _sample_checksum(self._samples[key])
        finally:
            self._lock.release()


def noise_in_words(channels: list[tuple[Sample, NoiseModel]]) -> str:
    """A sentence that gives the noise as a percentage of the signal's dark-to-bright range."""
    percents = []
    for sample, noise in channels:
        span = sample.remember("signal span", partial(_signal_span, sample))
        percents += [f"{100 * noise.sigma / span:.2g}%"] if 0 < noise.sigma < span else []
    if not percents or len(percents) < len(channels):
        return ""
    return f"The noise is {' / '.join(percents)} of the signal (dark to bright)."


def _signal_span(sample: Sample) -> float:
    """The dark-to-bright range of 3 x 3 means, to which noise and hot pixels add little."""
    means = uniform_filter(np.nan_to_num(sample.crops), (1, 1, 3, 3))
    means = means[np.isfinite(sample.crops)]
    return float(np.ptp(np.quantile(means, _SIGNAL_QUANTILES))) if means.size else 0.0


def sample_in(samples: Samples, image: ArrayLike, layout: Layout, channel: int) -> Sample:
    """The sample that `resolve` uses for this channel, added to ``samples`` if it is missing."""
    return samples.setdefault((layout, channel), Sample(image, layout, channel))


# Each layer's measurements, keyed by its id and then by the pyramid level.
_of_layers: dict[Hashable, dict[int, Measurements]] = {}


def measurements_of(layer: Layer, viewer: Viewer, level: int = 0) -> Measurements:
    """A layer's cache, kept until it gets new data or is removed. Call it on the GUI thread."""
    if layer not in viewer.layers:
        return Measurements()
    layer.events.data.connect(_on_new_data)
    viewer.layers.events.removed.connect(_on_removed)
    return _of_layers.setdefault(layer.unique_id, {}).setdefault(level, Measurements())


def _on_new_data(event: Event) -> None:
    _of_layers.pop(event.source.unique_id, None)


def _on_removed(event: Event) -> None:
    _of_layers.pop(event.value.unique_id, None)
