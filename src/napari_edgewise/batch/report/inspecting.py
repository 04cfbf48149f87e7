"""Comparing each result with its input for the report. A run without a report skips this."""

import math
from dataclasses import replace

from ... import files
from ...engine.layout import as_image
from ...files import Picture
from ...filters import find
from ...noise.pooling import mean_level
from ..comparison import MOST_PIXELS, compare
from ..measuring import measure_channels
from ..outcome import Outcome

# All thumbnails together have at most this many pixels. As base64 text, a JPEG of pure noise takes
# about one byte a pixel, so the page stays under 20 MB.
_THUMBNAIL_PIXELS = 15_000_000
_SMALLEST_SIDE, _LARGEST_SIDE = 16, 256


def thumbnail_side(channels: int) -> int:
    """A thumbnail's side in pixels, if the report shows three for each of ``channels``."""
    side = math.isqrt(_THUMBNAIL_PIXELS // (3 * channels))
    # JPEG works in squares of 8 pixels, which should not straddle two thumbnails.
    return min(max(side // 8 * 8, _SMALLEST_SIDE), _LARGEST_SIDE)


def _loaded_if_small(picture: Picture) -> Picture:
    """Load a small image once, since some formats decode all of it for every partial read."""
    is_small = math.prod(picture.data.shape) <= MOST_PIXELS
    return files.loaded(picture) if is_small else picture


def with_comparisons(
    outcome: Outcome, source: Picture, result: Picture | None, images: int, workers: int | None
) -> Outcome:
    """Add the figures and thumbnails to ``outcome``. With no ``result``, its file is read.

    ``images`` is roughly how many the report shows, which sets the size of the thumbnails.
    A failure here is only a warning, since the result is saved.
    """
    assert outcome.target
    params, account = outcome.resolved[0].params, outcome.account
    axis, is_map = params.get("channel_axis"), any(find(s.filter).result for s in outcome.resolved)
    side = thumbnail_side(images * (1 if axis is None else source.data.shape[axis]))
    try:
        source, result = map(_loaded_if_small, (source, result or files.scenes(outcome.target)[0]))
        comparisons = compare(source, result, outcome.resolved[0], is_map, side)
        if account.channel(0).noise is None:  # the filter was given its threshold
            measured = measure_channels(
                as_image(source.data), params | {"colours": None}, {}, workers
            )
            channels = [
                replace(account.channel(index), noise=own.model.sigma, level=mean_level(own))
                for index, own in enumerate(measured[: len(comparisons)])
            ]
            account = replace(account, channels=channels)
    except Exception as error:  # libraries raise all kinds on a damaged file
        warning = f"The result could not be compared with its input: {str(error).rstrip('.')}."
        return replace(outcome, account=account.with_remarks([warning]))
    return replace(outcome, account=account, comparisons=comparisons)
