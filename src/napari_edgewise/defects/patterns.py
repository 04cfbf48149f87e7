"""Finding an image's patterns, and taking them out before a stage runs."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..engine.geometry import Reach
from ..engine.sample import Sample
from ..engine.steps import Step, Work, chain
from ..engine.tile import NOWHERE
from ..noise.estimate import measure
from ..noise.flatten import sample_scales
from ..noise.statistics import NORMAL_MEDIAN, Floats
from ..noise.variation import Variation
from .ripple import Frequency, find_ripple, ripple, ripple_reach
from .stripes import ACROSS, ALONG, Stripes, find_stripes

# So many planes of the sample are searched, and the noise is judged on every so many rows.
_PLANES, _ROW_STEP = 16, 8


@dataclass(frozen=True)
class Patterns:
    """What lies on each plane of the last two filtered axes."""

    columns: Stripes | None = None
    rows: Stripes | None = None
    ripple: Frequency | None = None

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def to_data(self) -> dict[str, list[float]]:
        pairs = zip(vars(self), astuple(self), strict=True)
        return {name: list(numbers) for name, numbers in pairs if numbers}

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> "Patterns":
        parts: dict[str, Any] = {}
        for name, numbers in data.items():
            count = {"columns": 3, "rows": 3, "ripple": 2}.get(name)
            try:
                values = np.array(numbers, np.float64)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            least = -0.5 if name == "ripple" else 1e-300
            if values.shape != (count,) or not np.all((values >= least) & (values < np.inf)):
                raise ValueError(f"patterns cannot hold {name!r}: {numbers!r:.60}.")
            parts[name] = tuple(values.tolist()) if name == "ripple" else Stripes(*values.tolist())
        return cls(**parts)

    def names(self) -> list[str]:
        period = 1 / max(float(np.hypot(*self.ripple)), 1e-9) if self.ripple else 0
        named = {"column stripes": self.columns, "row stripes": self.rows}
        named[f"a ripple of {period:.3g} px"] = self.ripple  # type: ignore[assignment]
        return [name for name, found in named.items() if found]

    def removal(self, mapped: bool = False, variation: Variation | None = None) -> list[Step]:
        """Takes them out. If ``mapped``, ``"pattern"`` holds what went.

        ``variation`` is that of the noise: a brightened plane has taller stripes too.
        """
        if not self:
            return []
        raised = _raised(variation or Variation())
        halo, pad = ripple_reach(self.ripple) if self.ripple else (NOWHERE, NOWHERE)
        of_stripes = np.array([0, ALONG, ACROSS]) * bool(self.columns)
        of_stripes = np.maximum(of_stripes, np.array([0, ACROSS, ALONG]) * bool(self.rows))

        def apply(work: Work, reach: Reach) -> None:
            tile, source = work.tile, work.image
            pattern = tile.full(0)
            if self.ripple:
                # Stripes are measured on all of the tile, so all of it must be free of the ripple.
                far = tile.shape if of_stripes.any() else reach
                pattern += ripple(tile, source, self.ripple, far)
            scales = raised.scales(tile.origin, tile.shape, tile.extent, tile.stack)
            values = (tile.view(source) - tile.view(pattern)) / scales
            for stripes, axis in (self.columns, 1), (self.rows, 2):
                if stripes and tile.shape[3 - axis] > 2:
                    size, noise = (float(tile.units.scaled(x)) for x in astuple(stripes)[:2])
                    place = tile.origin[axis], tile.extent[axis]
                    scaled = replace(stripes, size=size, noise=noise)
                    found = scaled.offsets(values.swapaxes(1, axis), *place)
                    tile.view(pattern)[...] += found.swapaxes(1, axis) * scales
            if mapped:
                work.maps["pattern"] = tile.units.restored(pattern)
            work.image = source - pattern

        name = "remove stripes and periodic pickup"
        return [Step(name, apply, halo + of_stripes, pad, buffers=10, crops=True)]


def _raised(variation: Variation) -> Variation:
    """Its per-plane scale, but only upwards: a quieter plane may have its stripes in full."""
    return Variation(
        course=tuple(max(scale, 1) for scale in variation.course), depth=variation.depth
    )


def find_patterns(sample: Sample) -> Patterns:
    return sample.remember("patterns", lambda: _find(sample))


def _find(sample: Sample) -> Patterns:
    planes = sample.crops.reshape(-1, *sample.crops.shape[2:])
    planes = planes[:: -(-len(planes) // _PLANES)]
    # Differences along both axes at once hold no stripes. They are taken two pixels apart, so that
    # a grainy noise counts more nearly in full.
    down = planes[:, 2::_ROW_STEP] - planes[:, :-2:_ROW_STEP]
    crossed = np.abs(down[..., 2:] - down[..., :-2])
    if not (crossed := crossed[crossed >= 0]).size:
        return Patterns()
    noise = float(np.median(crossed) / NORMAL_MEDIAN / 2 or crossed.mean())
    columns, rows = find_stripes(planes, noise), find_stripes(planes.swapaxes(1, 2), noise)
    for stripes, axis in (columns, 1), (rows, 2):
        if stripes:  # they would fill a line of the spectrum with peaks
            known = np.maximum(np.sum(~np.isnan(planes), axis, keepdims=True), 1)
            planes = planes - np.nansum(planes, axis, keepdims=True) / known
    return Patterns(columns, rows, find_ripple(planes, noise))


def without_patterns(sample: Sample, patterns: Patterns) -> Sample:
    """The sample with them taken out."""
    if not patterns:
        return sample

    def make() -> Floats:
        scales = sample_scales(sample, _raised(measure(sample).model.variation))
        return sample.run(chain(patterns.removal()), sample.crops / scales) * scales

    return sample.with_crops(patterns, make)
