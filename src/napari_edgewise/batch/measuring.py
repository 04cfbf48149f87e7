"""Measuring the noise of each channel, on the samples that a filter will use too."""

import numpy as np

from ..defects.padding import find_padding
from ..engine.layout import Layout
from ..engine.sample import Sample
from ..files.arrays import Array
from ..noise.estimate import Measurement, measure
from ..plan.declare import Values

Samples = dict[tuple[Layout, int], Sample]


def measure_channels(
    image: Array, keywords: Values, samples: Samples, workers: int | None = None
) -> list[Measurement]:
    """``keywords`` name the axes, and say if the channels are decorrelated colours.

    ``samples`` is a cache that is shared with `resolve`, so that nothing is measured twice.
    """
    names = "axes", "channel_axis", "spacing", "time_axis", "series_axis"
    layout, found = Layout.of(image.shape, *map(keywords.get, names)), []
    for channel in range(layout.channels):
        sample = samples.setdefault((layout, channel), Sample(image, layout, channel))
        sample.workers = workers
        if keywords.get("colours") == "decorrelated" and channel < 3:
            sample = sample.in_opponent_colours()
        with np.errstate(all="ignore"):
            found.append(measure(sample.ignoring(find_padding(sample))))
    return found
