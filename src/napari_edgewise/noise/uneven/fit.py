"""Fitting the logarithm of each block's energy as the sum of three things.

They are a curve of its level, a smooth field over the plane, and a number for its plane. Fitting
them together is what tells a field from photon noise.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/uneven. All spreads
are of the logarithm of the variance: 0.2 is 10% of the standard deviation.
"""

import math

import numpy as np

from ...engine.layout import Layout
from ..blocks import Floats
from ..model import NoiseModel, is_grainy
from ..variation import Variation
from .grains import own_grains
from .readings import CHANCE, OBLIQUE, Readings, plane_count

_LEVEL_NODES = 10
# The field has a node every so many pixels (half that in a small image), up to so many a side.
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

# A field seldom rises by more than this, and noise never has more of a middle tilt than this.
_MOST_RISE, _MOST_TILT = 3.0, 0.55
# A steeper field counts only if its top is so nearly white that its middle tilt is under this.
_WHITE_TILT = 0.2
# Stronger noise drowns the picture: both tilts fall there, the middle one to under this, and the
# blocks' energies scatter at most this many times as much as elsewhere.
_FLAT_TILT, _PATCHY = 0.3, 1.15
# Over a busy picture, the sign is that noise raises all frequencies alike. These bound the rise of
# most of them, and that of the two tilts, as shares of the rise of the fine ones.
_RISES, _MOST_ADDED_TILTS = (0.6, 1.48), (0.2, 0.55)
# Planes that differ by fewer of their standard errors than this are pooled.
_AGREEMENT = 2.0
# A smooth course, seen at a few planes, is stored at this many.
_COURSE_NODES = 64


def _hats(positions: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The two nodes around each fractional index, and their weights."""
    first = np.minimum(positions.astype(np.int64), nodes - 2)
    return np.array([first, first + 1]), np.array([first + 1 - positions, positions - first])


def _differences(nodes: int, order: int) -> Floats:
    steps = np.diff(np.eye(nodes), order, axis=0)
    return steps.T @ steps


class Fit:
    """The three parts, by robust least squares. ``offsets`` are those of the ``planes`` seen."""

    def __init__(self, readings: Readings, layout: Layout, model: NoiseModel) -> None:
        self.readings, self.count = readings, plane_count(layout)
        self.planes, self.plane_of = np.unique(readings.places[0], return_inverse=True)
        sides = [layout.shape[axis] for axis in layout.axes[-2:]]
        gap = _NODE_GAP if min(sides) > 6 * _NODE_GAP else _NODE_GAP // 2
        self.grid = [min(max(side // gap + 1, 2), _MOST_NODES) for side in sides]
        self.grainy = is_grainy(model)
        self._design(sides, by_level=model.kind != "gaussian")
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
        # Unless the noise was seen to depend on the level, the curve is held flat. Else it could
        # follow a bright texture, and a field would arise to make up for that elsewhere.
        if not by_level:
            curve = _differences(_LEVEL_NODES, 1) / _HELD_FLAT**2
        priors = [
            curve + 1e-6 * np.eye(_LEVEL_NODES),
            on_grid(2) / _FIELD_BEND**2
            + on_grid(1) / _FIELD_SLOPE**2
            + np.eye(rows * columns) / _FIELD_SIZE**2,
            sparse.eye_array(len(self.planes)) * 1e-2,
        ]
        self.prior = (
            sparse.block_diag([sparse.csr_array(each) for each in priors], "csr") * CHANCE**2
        )

    def _solve(self) -> None:
        from scipy.sparse.linalg import spsolve

        energy, weights = self.readings.energy - self.readings.energy.mean(), self.weights
        for _ in range(3):
            weighted = (self.design.T * weights).tocsr()
            solution = spsolve(weighted @ self.design + self.prior, weighted @ energy, "NATURAL")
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

    def jumps(self, least: float) -> bool:
        """Whether planes lie off the line through their neighbours by this much beyond chance."""
        if len(self.planes) < 3 or self.grains is not None:
            return self.grains is not None
        before, here, after = (np.s_[:-2], np.s_[1:-1], np.s_[2:])
        share = np.diff(self.planes)[:-1] / (self.planes[after] - self.planes[before])
        line = self.offsets[before] + share * (self.offsets[after] - self.offsets[before])
        chance = self.scatter * np.sqrt(2 / np.minimum(self.totals[here], self.totals[before]))
        return bool(np.sum(np.abs(self.offsets[here] - line) > least + 2 * chance) > 1)

    def _is_noise(self, high: float, low: float) -> bool:
        """Whether what lies where the field is high is stronger noise, and not a fine texture."""
        readings, strong, weak = self.readings, self.at_blocks >= high, self.at_blocks <= low
        rise = self.at_blocks[strong].mean() - self.at_blocks[weak].mean()
        tilts, usual = (np.median(readings.tilts[:, own], axis=1) for own in (strong, weak))
        patchy = np.median(np.abs(self.rest[strong])) / np.median(np.abs(self.rest[weak]))
        is_white = not self.grainy and abs(tilts[0]) < _WHITE_TILT
        if (rise > _MOST_RISE and not is_white) or tilts[0] > _MOST_TILT:
            return False
        # Under a grainy noise that first sign is no help, as a fine texture lowers the tilts too.
        if (
            not self.grainy
            and abs(tilts[0]) < _FLAT_TILT
            and np.all(tilts < usual)
            and patchy < _PATCHY
        ):
            return True
        others = readings.energy - self.rest - self.at_blocks
        spectra = readings.spectra[OBLIQUE] * np.exp(others.mean() - others)
        above, below = (np.average(spectra[:, own], 1, self.weights[own]) for own in (strong, weak))
        least, most = np.quantile(np.log(above / below), (0.1, 0.9)) / rise
        alike = _RISES[0] < least and most < _RISES[1]
        return bool(alike and np.all((tilts - usual) / rise < _MOST_ADDED_TILTS))

    def variation(self) -> Variation:
        course = self._course()
        every = course.size and len(self.planes) == self.count and self.grains is not None
        parts = {"field": _short(self._field()), "course": _short(course)}
        return Variation.of(parts | {"grains": self.grains if every else ()})

    def _field(self) -> Floats:
        """As factors of the standard deviation; empty unless the evidence is clear."""
        weights, shares = self.final_weights, (0.03, 0.5, 0.97)
        low, middle, high = np.quantile(
            self.at_blocks, shares, weights=weights, method="inverted_cdf"
        )
        explained = np.sum(weights * (self.at_blocks - middle) ** 2) / self.scatter**2
        clear = high - low > _LEAST_FIELD and explained > _FIELD_EVIDENCE * self.field.size
        if not clear or not self._is_noise((middle + high) / 2, middle):
            return np.zeros(0)
        # Where nothing was seen, the field must not run off beyond what was.
        margin = (high - low) / 4
        return np.exp((self.field.clip(low - margin, high + margin) - middle) / 2)

    def _course(self) -> Floats:
        """The same, from the first plane to the last."""
        errors = self.scatter / np.sqrt(self.totals)
        known = errors < _LEAST_COURSE / 2
        planes, offsets, errors = self.planes[known], self.offsets[known], errors[known]
        if len(planes) < 2:
            return np.zeros(0)
        span = np.max(offsets - 2 * errors) - np.min(offsets + 2 * errors)
        if span < _LEAST_COURSE and self.grains is None:
            return np.zeros(0)
        alike = np.abs(offsets - offsets[:, None]) < _AGREEMENT * np.hypot(errors, errors[:, None])
        pooled = np.sum(alike * offsets / errors**2, axis=1) / np.sum(alike / errors**2, axis=1)
        count = self.count if len(self.planes) == self.count else _COURSE_NODES
        nodes = np.linspace(0, self.count - 1, count)
        return np.exp((np.interp(nodes, planes, pooled) - np.median(pooled)) / 2)


def _short(scales: Floats) -> Floats:
    """To three digits, which keeps stored settings short."""
    return np.reshape([float(f"{scale:.3g}") for scale in scales.flat], scales.shape)
