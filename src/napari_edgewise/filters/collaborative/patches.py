"""One pass of collaborative filtering: its tables, and its run over a tile."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Reach, box_points
from ...engine.tile import NOTHING, Tile
from ...kernels import matching
from ...kernels.collaborative import AREA, shrink_groups
from ...kernels.jit import Buffer, Indices, floats
from ...networks.block_features import dct_matrix
from ...noise.model import NoiseModel, correlation_at, is_correlated

Triple = tuple[int, int, int]
SQUARE, CUBE = (1, 8, 8), (4, 4, 4)
# Reference patches matched between two checks for cancellation.
_BATCH = 1024
# In variances of the noise per pixel: the largest squared distance at which a patch joins a group.
# The first pass compares noisy patches, and the second compares the first's estimates of them
# (`scripts/benchmark quality`).
_FIRST_LIMIT, _SECOND_LIMIT = 50, 6
# In integer images patches often tie. This penalty per squared pixel lets the nearer one win.
_NEARNESS = 1e-5
# The shape of the window that fades a patch towards its rim, as in BM3D.
_KAISER_BETA = 2.0
# A measured correlation is never exact, so every coefficient keeps this fraction of the variance.
_WHITE_FLOOR = 0.02


def _wavelet_matrix() -> NDArray[np.float64]:
    """The periodic biorthogonal 1.5 wavelets on 8 samples."""
    smooth = np.eye(8)
    details: list[NDArray[np.float64]] = []
    taps = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
    while len(smooth) > 1:
        details.insert(0, smooth[::2] - smooth[1::2])
        smooth = np.sum([t * np.roll(smooth, 4 - k, axis=0) for k, t in enumerate(taps)], 0)[::2]
    matrix = np.concatenate([smooth, *details])
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Pass:
    """A pass of hard thresholding, or a ``wiener`` pass that is guided by the first one's result.

    ``noise_factor`` multiplies each coefficient's noise variance, and ``step`` is the distance
    between reference patches. Only the correlation of ``model`` is used.
    """

    patch: Triple
    search: Triple
    step: int
    group: int
    noise_factor: float
    wiener: bool
    model: NoiseModel

    @property
    def halo(self) -> Reach:
        return 2 * np.array(self.search) + self.patch - 1

    @property
    def pad(self) -> Reach:
        return np.array(self.search) + self.patch - 1 + [0, 0, matching.RUN]

    def run(
        self, tile: Tile, noisy: Buffer, pilot: Buffer, reach: Reach, sigma: float, gain: bool
    ) -> tuple[Buffer, Buffer]:
        """The estimate, and if asked for the fraction of coefficients kept."""
        tables, variance = _tables(self), np.float32(sigma * sigma)
        last = np.maximum(tile.shape - self.patch, 0)
        places = self._references(tile, reach, last)
        corners = tile.offsets(places + tile.pad)
        pixels, offsets = tile.offsets(tables.pixels), tile.offsets(tables.candidates)
        runs, side = tile.offsets(tables.runs), self.patch[2]
        rows = tuple(pixels[::side].tolist()), tuple(range(0, AREA, side))
        # A first estimate is smooth enough to be compared on every other pixel.
        compared = pixels[tables.pixels.sum(axis=1) % 2 == 0] if self.wiener else pixels
        scale = variance * len(compared)
        search = (
            compared,
            runs,
            tables.shifts,
            tables.penalties * scale,
            np.float32((_SECOND_LIMIT if self.wiener else _FIRST_LIMIT) * scale),
        )
        noise = *tables.lags, tables.covariances * variance, np.float32(self.noise_factor)
        sums, weights, kept = tile.full(0), tile.full(0), tile.full(0) if gain else NOTHING
        groups, sizes = np.empty((_BATCH, self.group), np.int64), np.empty(_BATCH, np.int64)
        for start in range(0, len(corners), _BATCH):
            tile.check((self.wiener + start / len(corners)) * 0.45)
            part = slice(start, start + _BATCH)
            guide = pilot if self.wiener else noisy
            matching.match(guide, corners[part], places[part], last, *search, groups, sizes)
            shrink_groups(
                noisy, pilot, corners[part], groups, sizes, offsets, *rows, *tables.transforms,
                *noise, sums, weights, kept,
            )  # fmt: skip
        sums /= weights
        if gain:
            kept /= weights
        return tile.mirror(sums), kept

    def _references(self, tile: Tile, reach: Reach, last: Reach) -> Indices:
        """Corners on a grid that is fixed to the image, so that every tile has the same."""
        along = []
        for axis, (start, stop) in enumerate(tile.bounds(reach + self.search)):
            step = min(self.step, self.patch[axis])
            grid = np.arange(-tile.origin[axis] % step, last[axis], step)
            grid = np.union1d(grid, [0, last[axis]])
            along.append(grid[(grid > start - self.patch[axis]) & (grid < stop)])
        return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 3)


class _Tables:
    """What a pass needs that does not depend on the tile."""

    def __init__(self, settings: Pass) -> None:
        self.settings = settings
        self.pixels = np.indices(settings.patch).reshape(3, -1).T
        search = np.array(settings.search)
        starts = np.arange(-search[2], search[2] + 1, matching.RUN)
        runs = (box_points(search * [1, 1, 0])[:, None] + starts[:, None] * [0, 0, 1]).reshape(
            -1, 3
        )
        # The kernel takes runs four at a time, and distances in bundles.
        self.runs = np.pad(runs, [(0, -len(runs) % 4), (0, 0)])
        slots = np.arange(-(-len(self.runs) * matching.PITCH // matching.BUNDLE) * matching.BUNDLE)
        run, lane = np.divmod(slots, matching.PITCH)
        candidates = runs[np.minimum(run, len(runs) - 1)] + lane[:, None] * [0, 0, 1]
        real = (run < len(runs)) & (lane < matching.RUN) & (candidates[:, 2] <= search[2])
        self.candidates = candidates * real[:, None]
        self.shifts = floats([*self.candidates.T.ravel(), *search])
        # Noise that two patches share makes them look more alike, so their distance is corrected.
        shared = 0 if settings.wiener else 2 * (correlation_at(settings.model, self.candidates) - 1)
        nearness = _NEARNESS * np.sum(self.candidates**2, axis=1)
        self.penalties = floats(np.where(real, shared + nearness, np.inf))
        self.penalties[real & ~self.candidates.any(axis=1)] = -np.inf

    @cached_property
    def _matrices(self) -> list[NDArray[np.float64]]:
        # Another basis in each pass keeps the second from repeating the first's mistakes.
        wavelets = not self.settings.wiener and not is_correlated(self.settings.model)
        return [
            _wavelet_matrix() if side == 8 and wavelets else dct_matrix(side)
            for side in self.settings.patch
        ]

    @cached_property
    def transforms(self) -> tuple[Buffer, Buffer, Buffer]:
        """The forward and backward bases, and the window that softens a patch's rim."""

        def basis(matrix: NDArray[np.floating]) -> Buffer:
            parts = [matrix] if len(matrix) == 8 else [np.kron(matrix, matrix), matrix]
            return np.concatenate([part.T.ravel() for part in parts], dtype=np.float32)

        matrix = self._matrices[2]
        window = np.einsum(
            "z,y,x->zyx", *(np.kaiser(side, _KAISER_BETA) for side in self.settings.patch)
        ).ravel()
        return basis(matrix), basis(np.linalg.inv(matrix)), floats(window)

    @cached_property
    def _overlaps(self) -> Reach:
        """How far apart two patches can lie and still share noise that matters."""
        return np.minimum(np.array(self.settings.patch) - 1, 2 * np.array(self.settings.search))

    @cached_property
    def lags(self) -> tuple[Indices, Indices]:
        """A key for each candidate, and an index into `covariances` for each difference of keys."""
        far = 2 * np.array(self.settings.search)
        sides, near = 2 * far + 1, box_points(self._overlaps)
        strides = np.array([sides[1] * sides[2], sides[2], 1])
        slots = np.zeros(sides.prod(), np.int64)
        slots[(near + far) @ strides] = np.arange(1, len(near) + 1) * AREA
        return self.candidates @ strides, slots

    @cached_property
    def covariances(self) -> Buffer:
        """(lag, coefficient) for noise of unit variance, after a first row of zeros."""
        radii = self._overlaps + self.settings.patch - 1
        table = correlation_at(self.settings.model, box_points(radii)).reshape(*2 * radii + 1)
        for matrix in self._matrices:
            side = len(matrix)
            products = np.array([np.correlate(row, row, "full") for row in matrix])
            windows = np.lib.stride_tricks.sliding_window_view(table, 2 * side - 1, axis=0)
            table = np.moveaxis(windows @ products.T, 0, -2)
        rows = table.transpose(0, 2, 4, 1, 3, 5).reshape(-1, AREA).copy()
        rows[len(rows) // 2] = np.maximum(rows[len(rows) // 2], 0) + _WHITE_FLOOR * any(
            self.settings.model.correlation
        )
        return np.concatenate([np.zeros(AREA), rows.ravel()], dtype=np.float32)


# Room for six passes under each of the correlations that a stack's planes may have.
_tables = lru_cache(maxsize=128)(_Tables)
