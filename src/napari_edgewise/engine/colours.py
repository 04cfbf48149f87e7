"""Red, green and blue as brightness and two colour differences (opponent colours).

These are the axes of colour BM3D (Dabov et al., ICIP 2007). Most of a colour image's detail lies in
the first. They are scaled so that a grey pixel keeps its value, and has no colour difference.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from . import convert
from .job import Job, Output, read, require_room
from .layout import Region, extent, float_type, within
from .threads import Progress

# Each row gives red, green or blue from the three components.
TO_RGB = np.array([[1, 1, 2 / 3], [1, 0, -4 / 3], [1, -1, 2 / 3]], np.float32)

# Converts an output to one colour, from that colour's row of TO_RGB and the three components.
Recombine = Callable[[np.ndarray, np.ndarray], np.ndarray]


def as_sum(row: np.ndarray, components: np.ndarray) -> np.ndarray:
    return np.einsum("c,c...->...", row, components)


def as_deviation(row: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Standard deviations of independent components add in quadrature."""
    return np.sqrt(as_sum(row**2, components**2))


def as_mean(row: np.ndarray, components: np.ndarray) -> np.ndarray:
    return components.mean(axis=0)


def as_any(row: np.ndarray, components: np.ndarray) -> np.ndarray:
    return components.max(axis=0)


def to_opponent(rgb: np.ndarray, axis: int) -> np.ndarray:
    """A pixel that is missing in one colour is missing in all. A fourth channel is copied."""
    result = np.ma.filled(rgb.astype(float_type(rgb.dtype)), np.nan)
    red, green, blue = np.moveaxis(result, axis, 0)[:3]
    with np.errstate(invalid="ignore"):
        magenta = (red - green) + (blue - green)
        red[...], green[...], blue[...] = green + magenta / 3, (red - blue) / 2, magenta / 4
        green += 0 * blue
    return result


def _all_channels(region: Region, axis: int, count: int) -> Region:
    return (*region[:axis], slice(0, count), *region[axis + 1 :])


class OpponentImage:
    """A colour image that is converted as it is read."""

    chunks = None  # so that nothing tries to read it whole

    def __init__(self, image: np.ndarray, axis: int) -> None:
        self.image, self.axis, self.dtype = image, axis, float_type(image.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        wide = _all_channels(region, self.axis, self.image.shape[self.axis])
        return to_opponent(read(self.image, wide), self.axis)[within(region, wide)]


@dataclass(frozen=True, kw_only=True)
class OpponentJob(Job):
    """Runs the job ``inner`` in opponent colours. ``rules`` convert each map back to RGB."""

    inner: Job
    rules: Mapping[str, Recombine]

    @property
    def _axis(self) -> int:
        assert self.layout.channel_axis is not None
        return self.layout.channel_axis

    def margins(self, image: np.ndarray) -> list[int]:
        margins = self.inner.margins(image)
        margins[self._axis] = self.layout.channels
        return margins

    def run(
        self,
        data: np.ndarray,
        window: Region,
        region: Region,
        workers: int | None,
        progress: Progress | None = None,
        inside: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        axis, wide = self._axis, _all_channels(region, self._axis, self.layout.channels)
        require_room(extent(wide), self.outputs)
        opponent, source = to_opponent(data, axis), data[within(wide, window)]
        floats = {**self.outputs, "image": Output(opponent.dtype)}
        results = replace(self.inner, outputs=floats).run(opponent, window, wide, workers, progress)
        # Only the change is converted back, so a pixel that was left alone keeps every digit.
        with np.errstate(invalid="ignore"):
            results["image"] -= opponent[within(wide, window)]
        np.nan_to_num(results["image"], copy=False, posinf=0, neginf=0)
        for name, array in results.items():
            components, rule = np.moveaxis(array, axis, 0)[:3], self.rules.get(name, as_sum)
            components[...] = [rule(row, components) for row in TO_RGB]
        results["image"] += np.ma.getdata(source)
        results["image"] = convert.rounded(results["image"], self.outputs["image"].dtype).astype(
            self.outputs["image"].dtype, copy=False
        )
        results = {name: array[within(region, wide)] for name, array in results.items()}
        return self._masked(results, source[within(region, wide)], inside)
