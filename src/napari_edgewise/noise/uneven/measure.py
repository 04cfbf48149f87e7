"""Measuring how the noise varies by plane and by place.

The logarithm of each block's energy is fitted as the sum of three things: a curve of its level, a
smooth field over the plane, and a number for its plane. Fitting them together is what tells a
field from photon noise.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/uneven.
"""

import math
from collections.abc import Callable

import numpy as np

from ...engine.layout import Layout, Region, extent
from ...engine.survey import Survey
from ..blocks import Floats
from ..variation import Variation
from .grains import own_grains
from .readings import CHANCE, OBLIQUE, Readings, plane_count

Look = Callable[[list[Region]], Readings | None]

# All spreads are of the logarithm of the variance: 0.2 is 10% of the standard deviation.
# The quick test pools cells of this many pixels a side, and asks for this spread beyond chance.
_CELL, _SUSPICIOUS = 32, 0.11
# Fewer blocks than this cannot show a field or a course.
_LEAST_BLOCKS = 150
_LEVEL_NODES = 10
# The field has a node about every so many pixels, and at most so many along a side.
_NODE_GAP, _MOST_NODES = 32, 13
# The field's expected bend and slope from node to node, its size, and the curve of level's bend.
_FIELD_BEND, _FIELD_SLOPE, _FIELD_SIZE, _LEVEL_BEND = 0.25, 1.0, 1.5, 0.7
# The slope from node to node that is left to a curve held flat.
_HELD_FLAT = 0.003
# A block this many times `CHANCE` above, or below, the fit counts half.
_ABOVE, _BELOW = 2.0, 3.0
# A field or a course is used only if its values span this much. Less would gain nothing.
_LEAST_FIELD, _LEAST_COURSE = 0.55, 0.3
# The field must also explain this many times the variance that chance would lend it.
_FIELD_EVIDENCE = 4.0

# No detector's field rises by more than this, and noise never has more of a middle tilt than this.
_MOST_RISE, _MOST_TILT = 3.0, 0.55
# Stronger noise drowns the picture: the two tilts there are under these, and the blocks' energies
# scatter at most this many times as much as elsewhere.
_FLAT_TILTS, _PATCHY = (0.2, 0.65), 1.15
# Or, over a busy picture, it lifts most frequencies by between these shares of what it lifts the
# fine ones, and adds at most these shares of that to the two tilts.
_RISES, _MOST_ADDED_TILTS = (0.6, 1.48), (0.2, 0.55)

# A closer look reads windows of this side: a grid of so many a side, or one in each plane.
_WINDOW, _GRID = 64, 10
# So many planes are read first. If the course jumps by this much between them, every plane is, up
# to the last number.
_FIRST_PLANES, _JUMP, _MOST_PLANES = 16, 0.15, 2048
# Planes that differ by fewer of their standard errors than this are pooled.
_AGREEMENT = 2.0


def find_variation(survey: Survey, readings: Readings, look: Look, by_level: bool) -> Variation:
    """From the sample's ``readings``. Only if they seem uneven does it ``look`` at more.

    Unless the noise was seen to depend on the level, ``by_level``, the curve is held flat. Else
    it could follow a bright texture, and a field would arise to make up for that elsewhere.
    """
    layout = survey.layout
    if readings.share.sum() < _LEAST_BLOCKS or not _seems_uneven(readings):
        return Variation()
    count = plane_count(layout)

    def with_more(regions: list[Region]) -> Readings:
        more = look(regions) if regions else None
        return readings + more if more else readings

    first = np.linspace(0, count - 1, min(count, _FIRST_PLANES)).round()
    readings = with_more(_across_plane(survey) + _in_planes(survey, first, readings))
    fit = _Fit(readings, layout, by_level)
    if len(fit.planes) < count <= _MOST_PLANES and fit.jumps():
        readings = with_more(_in_planes(survey, np.arange(count), readings))
        fit = _Fit(readings, layout, by_level)
    return fit.variation()


def _means(groups: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    totals = np.bincount(groups, weights)
    return np.bincount(groups, weights * values) / np.maximum(totals, 1e-12), totals


def _seems_uneven(readings: Readings) -> bool:
    """Whether cells, or planes, differ by more than their levels and chance explain."""
    weights, order = readings.weights(), np.argsort(readings.levels)
    bins = np.empty(len(order), np.int64)
    bins[order] = np.arange(len(order)) * 2 * _LEVEL_NODES // len(order)
    rest = readings.energy - _means(bins, readings.energy, weights)[0][bins]
    plane, y, x = (readings.places / [[1], [_CELL], [_CELL]]).astype(np.int64)
    for keys in plane, y * (x.max() + 1) + x:
        groups = np.unique(keys, return_inverse=True)[1]
        means, totals = _means(groups, rest, weights)
        within = np.average((rest - means[groups]) ** 2, weights=weights)
        between = np.average(means**2, weights=totals) - 1.2 * within * len(means) / totals.sum()
        if between > _SUSPICIOUS**2:
            return True
    return False


def _window(survey: Survey, plane: int, down: float, along: float) -> Region:
    """A window in a plane, at those shares of the way across it."""
    layout, region = survey.layout, list(survey.regions[0])
    indices = np.unravel_index(plane, [layout.shape[axis] for axis in layout.stack_axes])
    for axis, index in zip(layout.stack_axes, indices, strict=True):
        region[axis] = slice(int(index), int(index) + 1)
    for axis, share in zip(layout.axes[-2:], (down, along), strict=True):
        side = min(_WINDOW, layout.shape[axis])
        start = int(share * (layout.shape[axis] - side))
        region[axis] = slice(start, start + side)
    return tuple(region)


def _across_plane(survey: Survey) -> list[Region]:
    """Windows all over the middle plane, unless the sample holds whole planes."""
    layout, sides = survey.layout, extent(survey.regions[0])
    if all(sides[axis] == layout.shape[axis] for axis in layout.axes[-2:]):
        return []
    down, along = (
        np.linspace(0, 1, min(_GRID, -(-layout.shape[axis] // _WINDOW)))
        for axis in layout.axes[-2:]
    )
    return [_window(survey, plane_count(layout) // 2, y, x) for y in down for x in along]


def _in_planes(survey: Survey, planes: Floats, seen: Readings) -> list[Region]:
    """Windows in those of the planes that have not been seen: two each, if they are few."""
    new = np.setdiff1d(planes, seen.places[0]).astype(int).tolist()
    places = (0.3, 0.7) if len(new) <= _MOST_PLANES // 16 else (0.5,)
    return [_window(survey, plane, place, place) for plane in new for place in places]


def _hats(positions: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The two nodes around each fractional index, and their weights."""
    first = np.minimum(positions.astype(np.int64), nodes - 2)
    return np.array([first, first + 1]), np.array([first + 1 - positions, positions - first])


def _differences(nodes: int, order: int) -> Floats:
    steps = np.diff(np.eye(nodes), order, axis=0)
    return steps.T @ steps


class _Fit:
    """The three parts, by robust least squares. ``offsets`` are those of the ``planes`` seen."""

    def __init__(self, readings: Readings, layout: Layout, by_level: bool) -> None:
        self.readings, self.count = readings, plane_count(layout)
        self.planes, self.plane_of = np.unique(readings.places[0], return_inverse=True)
        sides = [layout.shape[axis] for axis in layout.axes[-2:]]
        self.grid = [min(max(side // _NODE_GAP + 1, 2), _MOST_NODES) for side in sides]
        self._design(sides, by_level)
        self.weights = readings.weights()
        self._solve()
        self.grains: Floats | None = None
        if len(layout.axes) == 2 and len(self.planes) > 1:
            self._tell_grains()

    def _design(self, sides: list[int], by_level: bool) -> None:
        from scipy import sparse

        readings, (rows, columns) = self.readings, self.grid
        # The curve's nodes are spread half by count and half by level, so that both a dark
        # background and a few bright objects have some.
        levels, ranks = readings.levels, np.linspace(0, 1, _LEVEL_NODES)
        ranked = np.sort(levels)
        spread = (ranked - ranked[0]) / (np.ptp(ranked) + 1e-30) + np.linspace(0, 1, len(ranked))
        knots = np.interp(ranks, spread / spread[-1], ranked)
        at, weights = _hats(np.interp(levels, knots, np.arange(_LEVEL_NODES)), _LEVEL_NODES)
        (y, down), (x, along) = (
            _hats(places * (nodes - 1) / (side - 1), nodes)
            for places, nodes, side in zip(readings.places[1:], self.grid, sides, strict=True)
        )
        nodes = _LEVEL_NODES + (y[:, None] * columns + x).reshape(4, -1)
        planes = _LEVEL_NODES + rows * columns + self.plane_of
        at = np.vstack([at, nodes, planes])
        weights = np.vstack([weights, (down[:, None] * along).reshape(4, -1), np.ones(len(levels))])
        starts = np.arange(0, at.size + 1, len(at))
        self.design = sparse.csr_array((weights.T.ravel(), at.T.ravel(), starts))

        def on_grid(order: int) -> Floats:
            return np.kron(_differences(rows, order), np.eye(columns)) + np.kron(
                np.eye(rows), _differences(columns, order)
            )

        curve = _differences(_LEVEL_NODES, 2) / _LEVEL_BEND**2
        if not by_level:
            curve = _differences(_LEVEL_NODES, 1) / _HELD_FLAT**2
        priors = [
            curve + 1e-6 * np.eye(_LEVEL_NODES),
            on_grid(2) / _FIELD_BEND**2
            + on_grid(1) / _FIELD_SLOPE**2
            + np.eye(rows * columns) / _FIELD_SIZE**2,
            sparse.eye_array(len(self.planes)) * 1e-2,
        ]
        self.prior = sparse.block_diag(priors) * CHANCE**2

    def _solve(self) -> None:
        from scipy.sparse.linalg import spsolve

        energy, weights = self.readings.energy - self.readings.energy.mean(), self.weights
        for _ in range(3):
            weighted = self.design.T * weights
            solution = spsolve((weighted @ self.design + self.prior).tocsc(), weighted @ energy)
            self.rest = energy - self.design @ solution
            misfit = self.rest / CHANCE / np.where(self.rest > 0, _ABOVE, _BELOW)
            weights = self.weights / (1 + misfit**4)
        self.final_weights = weights
        _, field, self.offsets = np.split(solution, [_LEVEL_NODES, -len(self.planes)])
        self.field = field.reshape(self.grid)
        self.at_blocks = self.design[:, _LEVEL_NODES : _LEVEL_NODES + field.size] @ field
        self.totals = np.bincount(self.plane_of, weights) + 1e-9
        self.scatter = math.sqrt(np.average(self.rest**2, weights=weights))

    def _tell_grains(self) -> None:
        readings = self.readings
        expected = readings.energy - self.rest - self.offsets[self.plane_of]
        found = own_grains(readings, self.plane_of, self.offsets, expected)
        if found is not None:
            self.offsets, self.grains, self.totals = found

    def jumps(self) -> bool:
        """Whether planes lie off the line through their neighbours by more than chance."""
        if len(self.planes) < 3 or self.grains is not None:
            return self.grains is not None
        before, here, after = (np.s_[:-2], np.s_[1:-1], np.s_[2:])
        share = np.diff(self.planes)[:-1] / (self.planes[after] - self.planes[before])
        line = self.offsets[before] + share * (self.offsets[after] - self.offsets[before])
        chance = self.scatter * np.sqrt(2 / np.minimum(self.totals[here], self.totals[before]))
        return bool(np.sum(np.abs(self.offsets[here] - line) > _JUMP + 2 * chance) > 1)

    def _is_noise(self, high: float, low: float) -> bool:
        """Whether what lies where the field is high is stronger noise, and not a fine texture."""
        readings, strong, weak = self.readings, self.at_blocks >= high, self.at_blocks <= low
        rise = self.at_blocks[strong].mean() - self.at_blocks[weak].mean()
        tilts, usual = (np.median(readings.tilts[:, own], axis=1) for own in (strong, weak))
        patchy = np.median(np.abs(self.rest[strong])) / np.median(np.abs(self.rest[weak]))
        if rise > _MOST_RISE or tilts[0] > _MOST_TILT:
            return False
        if np.all(np.abs(tilts) < _FLAT_TILTS) and np.all(tilts < usual) and patchy < _PATCHY:
            return True
        others = readings.energy - self.rest - self.at_blocks
        spectra = readings.spectra[OBLIQUE] * np.exp(others.mean() - others)
        above, below = (np.average(spectra[:, own], 1, self.weights[own]) for own in (strong, weak))
        least, most = np.quantile(np.log(above / below), (0.1, 0.9)) / rise
        alike = _RISES[0] < least and most < _RISES[1]
        return bool(alike and np.all((tilts - usual) / rise < _MOST_ADDED_TILTS))

    def variation(self) -> Variation:
        weights, typical = self.final_weights, 0.0
        field: Floats = np.zeros((0, 0))
        low, middle, high = np.quantile(
            self.at_blocks, (0.03, 0.5, 0.97), weights=weights, method="inverted_cdf"
        )
        explained = np.sum(weights * (self.at_blocks - middle) ** 2) / self.scatter**2
        clear = high - low > _LEAST_FIELD and explained > _FIELD_EVIDENCE * self.field.size
        if clear and self._is_noise(middle + (high - middle) / 2, middle):
            # Where nothing was seen, the field must not run off beyond what was.
            margin = (high - low) / 4
            field = np.exp((self.field.clip(low - margin, high + margin) - middle) / 2)
        errors = self.scatter / np.sqrt(self.totals)
        known = errors < _LEAST_COURSE / 2
        course: Floats = np.zeros(0)
        grains: Floats = np.zeros((0, 2))
        if known.sum() > 1:
            planes, offsets, errors = self.planes[known], self.offsets[known], errors[known]
            clear = np.max(offsets - 2 * errors) - np.min(offsets + 2 * errors) > _LEAST_COURSE
            if clear or self.grains is not None:
                alike = np.abs(offsets - offsets[:, None]) < _AGREEMENT * np.hypot(
                    *np.meshgrid(errors, errors)
                )
                offsets = (alike * errors**-2 * offsets).sum(1) / (alike * errors**-2).sum(1)
                every = len(self.planes) == self.count
                nodes = np.linspace(0, self.count - 1, self.count if every else 4 * _FIRST_PLANES)
                typical = float(np.median(offsets))
                course = np.exp((np.interp(nodes, planes, offsets) - typical) / 2)
                if self.grains is not None and every:
                    grains = self.grains
        return Variation.of({"field": _short(field), "course": _short(course), "grains": grains})


def _short(scales: Floats) -> Floats:
    """To three digits, which keeps stored settings short."""
    return np.reshape([float(f"{scale:.3g}") for scale in scales.flat], scales.shape)
