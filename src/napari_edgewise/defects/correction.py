"""What was found wrong with an image, and the steps that correct it, for any filter."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..engine.geometry import Reach
from ..engine.mosaic import windows_in
from ..engine.sample import Sample
from ..engine.steps import SAVE_IMAGE, Step, Work, chain
from ..engine.tile import NOWHERE, Stage
from ..kernels.jit import Buffer, floats
from ..noise.estimate import measure
from ..noise.flatten import sample_scales
from ..noise.statistics import NORMAL_MEDIAN, Floats
from ..noise.variation import Variation
from .bad_lines import find_bad_lines, replace_bad_lines
from .line_shift import MOST_SHIFT, find_line_shift, undo_line_shift
from .outliers import has_dark_tail
from .padding import find_saturation
from .pickup import MOST_HARMONICS, Pickup, find_pickup
from .stripes import ACROSS, ALONG, Stripes, find_stripes

# Up to _PLANES of the sample are searched, with about _PIXELS. Noise is read every _ROW_STEP rows.
_PLANES, _PIXELS, _ROW_STEP = 16, 1 << 18, 8
# Pickup is sought in a square of this side.
_PICKUP_SIDE = 320
# The keys of the setting ``patterns``. The other fields of `Defects` are stored in ``defects``.
_PATTERNS = "columns", "rows", "ripple", "line_shift"


@dataclass(frozen=True)
class Defects:
    """The defects that were found in the planes of the last two filtered axes."""

    columns: Stripes | None = None
    rows: Stripes | None = None
    ripple: Pickup | None = None
    line_shift: float | None = None
    bad_columns: tuple[int, ...] = ()
    bad_rows: tuple[int, ...] = ()
    saturation: float | None = None
    # Whether noise alone can reach 0. If so, a pixel of 0 is not suspected of being dead.
    dark_tail: bool | None = None
    # A wave that may be pickup or the specimen, and so stays.
    possible_ripple: Pickup | None = None

    def to_data(self) -> dict[str, dict[str, Any]]:
        """The settings ``patterns`` and ``defects``."""
        data: dict[str, dict[str, Any]] = {"patterns": {}, "defects": {}}
        for name, value in zip(vars(self), astuple(self), strict=True):
            if value not in (None, ()):
                setting = data["patterns" if name in _PATTERNS else "defects"]
                setting[name] = list(value) if isinstance(value, tuple) else value
        return data

    @classmethod
    def of(cls, **settings: Mapping[str, Any] | None) -> "Defects":
        parts: dict[str, Any] = {}
        for setting, data in settings.items():
            for name, numbers in (data or {}).items():
                try:
                    parts[name] = _parsed(name, np.array(numbers, np.float64))
                except (TypeError, ValueError):
                    parts[name] = None
                if parts[name] is None or (name in _PATTERNS) != (setting == "patterns"):
                    raise ValueError(f"{setting} cannot hold {name!r}: {numbers!r:.60}.")
        return cls(**parts)

    def pattern_names(self) -> list[str]:
        names = ["column stripes"] * bool(self.columns) + ["row stripes"] * bool(self.rows)
        names += [f"a ripple of {self.ripple.period:.3g} px"] if self.ripple else []
        shift = self.line_shift
        return names + ([f"a shift of {shift:.2f} px between alternate rows"] if shift else [])

    def corrections(self, replaced: str | None, others: Sequence[str] = ()) -> list[str]:
        """Phrases for the summary. ``replaced`` names the hot pixels, ``others`` more patterns."""
        names = [*self.pattern_names(), *others]
        lines = [f"column {x}" for x in self.bad_columns] + [f"row {y}" for y in self.bad_rows]
        done = [f"removed {' and '.join(names)}"] if names else []
        if lines:
            done.append(f"replaced {replaced or 'pixels'} (bad {', '.join(lines)} included)")
        elif replaced and not replaced.startswith("0 "):
            done.append(f"replaced {replaced}")
        return done

    def warnings(self) -> list[str]:
        if not (wave := self.possible_ripple):
            return []
        return [
            f"A regular pattern of {wave.period:.3g} px may be interference or the specimen, so it "
            f"was left: to remove it, set the patterns' ripple to {list(astuple(wave))}."
        ]

    def steps(
        self, outliers: list[Step], variation: Variation, maps: Collection[str] = ()
    ) -> list[Step]:
        """The corrections in order, including the given steps that replace ``outliers``.

        The line shift is undone last, as the detector's own defects do not move with a scan's rows.
        """
        lines = [(self.bad_columns, 1), (self.bad_rows, 2)]
        steps = [
            *_mapped([replace_bad_lines(*each) for each in lines if each[0]], "replaced", maps),
            *_mapped(self._subtraction(variation), "pattern", maps),
            *_mapped(outliers, "replaced", maps),
            *_mapped(
                [undo_line_shift(self.line_shift)] if self.line_shift else [], "pattern", maps
            ),
        ]

        if self.columns or self.rows or self.ripple:  # later steps need not cover their wide halo
            steps[-1] = replace(steps[-1], crops=True)
        return steps

    def stage_for_crops(self) -> Stage | None:
        """The removal of stripes and pickup alone, which needs no crop's position in the image."""
        return chain(self._subtraction(Variation()))

    def _subtraction(self, variation: Variation) -> list[Step]:
        """``variation`` is that of the noise: a brightened plane has taller stripes too."""
        if not (self.columns or self.rows or self.ripple):
            return []
        of_stripes = np.array([0, ALONG, ACROSS]) * bool(self.columns)
        of_stripes = np.maximum(of_stripes, np.array([0, ACROSS, ALONG]) * bool(self.rows))

        def apply(work: Work, reach: Reach) -> None:
            tile, source = work.tile, work.tile.view(work.image)
            # Missing and saturated pixels hold no pattern.
            invalid = np.zeros(source.shape, bool) if tile.filled is None else tile.filled
            top = np.nan if self.saturation is None else tile.units.level(self.saturation)
            values, pattern = (
                np.where(invalid | (source == top), np.nan, source),
                np.zeros_like(source),
            )
            if self.ripple:
                pattern += self.ripple.wave(values, tile.origin[1:].tolist())
            scales = _raised(variation).scales(tile.origin, tile.shape, tile.extent, tile.stack)
            values = (values - pattern) / scales
            for stripes, axis in (self.columns, 1), (self.rows, 2):
                if stripes and tile.shape[3 - axis] > 2:
                    size, noise = (float(tile.units.scaled(x)) for x in astuple(stripes)[:2])
                    place = tile.origin[axis], tile.extent[axis], tile.bounds(reach)[axis]
                    scaled = replace(stripes, size=size, noise=noise)
                    pattern += (
                        scaled.offsets(values.swapaxes(1, axis), *place).swapaxes(1, axis) * scales
                    )
            work.image = tile.copy(work.image)
            tile.view(work.image)[...] -= np.where(np.isnan(values), 0, pattern)

        halo = of_stripes + (self.ripple.halo if self.ripple else NOWHERE)
        name = "remove stripes and periodic pickup"
        return [Step(name, apply, halo, buffers=16 if self.ripple else 8)]


def _parsed(name: str, numbers: Floats) -> object:
    """The field of that name, or None if the numbers do not suit it."""
    values = numbers.tolist()
    if not np.isfinite(numbers).all():
        return None
    if name in ("columns", "rows") and numbers.ndim == 1 and numbers.min() > 0:
        return Stripes(*values)
    if name.endswith("ripple") and numbers.shape in ((2,), (3,)) and max(abs(numbers[:2])) <= 0.5:
        y, x, harmonics = [*values, 1][:3]
        return Pickup(y, x, int(harmonics)) if 1 <= harmonics <= MOST_HARMONICS else None
    if name in ("bad_columns", "bad_rows") and numbers.ndim == 1:
        return tuple(map(int, values))
    if name == "dark_tail":
        return bool(numbers)
    is_number = name == "saturation" or (name == "line_shift" and abs(values) <= MOST_SHIFT)
    return float(values) if is_number else None


def _mapped(steps: list[Step], name: str, maps: Collection[str]) -> list[Step]:
    """The steps, and one that records their change in the map ``name`` if that is wanted."""

    def record(work: Work, reach: Reach) -> None:
        change: Buffer = work.saved.pop() - work.image
        earlier = work.maps.get(name, np.float32(0))
        if name == "replaced":
            work.maps[name] = np.maximum(earlier, floats(change != 0))
        else:
            work.maps[name] = earlier + work.tile.units.restored(change)

    if not steps or name not in maps:
        return steps
    return [SAVE_IMAGE, *steps, Step(f"add to the map {name}", record, buffers=2)]


def _raised(variation: Variation) -> Variation:
    """The per-plane scales, raised to at least 1: a quieter plane may have stripes just as tall."""
    course = tuple(max(scale, 1) for scale in variation.course)
    return Variation(course=course, depth=variation.depth)


def find_defects(sample: Sample, lines: bool = True, patterns: bool = True) -> Defects:
    """Saturation, and if they are asked for, bad lines and patterns."""
    return sample.remember(("defects", lines, patterns), lambda: _find(sample, lines, patterns))


def _find(sample: Sample, lines: bool, patterns: bool) -> Defects:
    found = Defects(saturation=find_saturation(sample))
    # Start on an even row of the image, so that the line shift has the right sign.
    odd = sample.regions[0][sample.layout.axes[-2]].start % 2
    planes = sample.crops.reshape(-1, *sample.crops.shape[2:])
    planes = planes[:: max(-(-len(planes) // _PLANES), planes.size // _PIXELS), odd:]
    planes = np.where(planes == found.saturation, np.nan, planes) if found.saturation else planes
    # The noise is measured on differences along both axes at once, in which stripes cancel. They
    # are taken two pixels apart, so that correlated noise is underestimated less.
    down = planes[:, 2::_ROW_STEP] - planes[:, :-2:_ROW_STEP]
    crossed = np.abs(down[..., 2:] - down[..., :-2])
    if not (crossed := crossed[crossed >= 0]).size:
        return found
    noise = float(np.median(crossed) / NORMAL_MEDIAN / 2 or crossed.mean())
    if lines:
        columns, rows = (find_bad_lines(sample, axis, noise) for axis in (1, 2))
        found = replace(
            found, bad_columns=columns, bad_rows=rows, dark_tail=has_dark_tail(planes) or None
        )
    if not patterns:
        return found
    box = [sample.box[axis] for axis in sample.layout.axes[-2:]]
    window = sample.window(*(windows_in(x, 1, _PICKUP_SIDE)[0] for x in box))
    pickup, is_sure = find_pickup(window, noise)
    if pickup and is_sure:
        planes = planes - pickup.wave(planes / noise) * noise
    stripes, line_shift = sample.side_by_side(
        lambda: [find_stripes(planes.swapaxes(1, axis), noise) for axis in (1, 2)],
        lambda: find_line_shift(planes / noise),
    )
    found = replace(found, columns=stripes[0], rows=stripes[1], line_shift=line_shift)
    return replace(found, ripple=pickup) if is_sure else replace(found, possible_ripple=pickup)


def corrected_sample(sample: Sample, defects: Defects) -> Sample:
    """The sample without its stripes and pickup, and with its bad lines as missing pixels."""
    if not (defects.pattern_names() or defects.bad_columns or defects.bad_rows):
        return sample

    def make() -> Floats:
        scales = sample_scales(sample, _raised(measure(sample).model.variation))
        crops = sample.crops / scales
        for crop, region in zip(crops, sample.regions, strict=True):
            y, x = (np.r_[region[axis]] for axis in sample.layout.axes[-2:])
            crop[:, np.isin(y, defects.bad_rows)[:, None] | np.isin(x, defects.bad_columns)] = (
                np.nan
            )
        return sample.run(defects.stage_for_crops(), crops) * scales

    return sample.with_crops(defects, make)
