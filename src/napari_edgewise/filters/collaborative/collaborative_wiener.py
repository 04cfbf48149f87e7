"""Denoising groups of similar patches together, as in BM3D."""

from collections.abc import Collection
from typing import ClassVar, Self

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.sample import Sample
from ...engine.tile import NOTHING, NOWHERE, Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...noise.model import NoiseModel, halved, is_correlated
from ...plan.choose import settle
from ...plan.declare import Filter
from ...plan.maps import float_map
from ...plan.parameters import SIGMA, Choice, Number
from ...plan.public import public_function
from ...plan.setting import Setting
from .halving import Halving
from .patches import CUBE, SQUARE, Pass

# These numbers trade the scores of `scripts/benchmark quality` against the time of `speed`.
# How far each of the two passes searches for similar patches, in pixels.
_WIDE_SEARCH, _USUAL_SEARCH, _COARSE_SEARCH = (15, 11), (11, 11), (3, 3)
# Smaller for correlated noise, in which more candidates would match by chance.
_CORRELATED_SEARCH = (7, 7)
# Squares are also sought this many planes away.
_SEARCHED_PLANES = 2
# Multiples of a coefficient's noise variance: the first pass's hard threshold on its square, and
# the noise term of the second pass's Wiener gain.
_NOISE_FACTORS = (7.8, 0.65)
_GROUP, _CUBE_STRIDE, _SCALES = 16, 3, 3
# Cubes need this many planes, at most this many pixels apart.
_LEAST_PLANES, _MOST_PLANE_GAP = 3, 2.5
# A Gaussian blur, in pixels. The coarser scale supplies only the frequencies that it passes.
_CROSSOVER, _CORRELATED_CROSSOVER = 1.8, 1.3


def suits_cubes(sample: Sample) -> bool:
    layout, sizes = sample.layout, sample.geometry.sizes
    is_deep = len(sizes) == 3 and layout.shape[layout.axes[0]] >= _LEAST_PLANES
    return is_deep and sizes[0] <= _MOST_PLANE_GAP


class CollaborativeWiener(Filter):
    """Filter similar patches together. The best at keeping fine detail, and the slowest.

    Notes
    -----
    Similar patches are stacked and transformed. Dropping the weak coefficients gives a first
    estimate, from which each coefficient gets the gain ``signal / (signal + noise)``. The noise of
    each coefficient follows from the measured correlation and from how the patches overlap.

    References
    ----------
    .. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
       transform-domain collaborative filtering", IEEE Transactions on Image Processing 16(8), 2007.
    .. [2] Y. Mäkinen, L. Azzari and A. Foi, "Collaborative filtering of correlated noise: exact
       transform-domain variance for improved shrinkage and patch matching", IEEE Transactions on
       Image Processing 29, 2020.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(collaborative_wiener(noisy).std() < 1)
    True
    """

    title = "Collaborative Wiener"
    maps: ClassVar = {"gain": float_map("The fraction of coefficients kept.", "fraction", 1.0)}
    stabilises = True

    sigma: Setting[float] = Setting(SIGMA)
    scales: Setting[int] = Setting(
        Number("Resolutions filtered, each half the last. Squares only.", 1, 4, "scales", True)
    )
    patch: Setting[str] = Setting(
        Choice("Squares of 8 x 8 pixels, or in a volume cubes of 4 x 4 x 4.", ("square", "cube"))
    )
    stride: Setting[int] = Setting(
        Number("Distance between reference squares: more is faster.", 1, 8, "px", True), 4
    )

    def resolve(self, sample: Sample) -> Self:
        if sample.geometry.ndim == 2 and self.patch == "cube":
            raise ValueError('patch="cube" needs three axes.')
        patch = "cube" if suits_cubes(sample) else "square"
        asked = self.filled(CollaborativeWiener(patch=patch))
        scales = _SCALES if asked.patch == "square" else 1
        return settle(
            asked,
            sample,
            self.sigma,
            lambda sigma: [CollaborativeWiener(sigma=sigma, scales=scales)],
        )

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.sigma == 0:
            return None
        noise = self.noise or NoiseModel()
        # Only the correlation is kept, as ``sigma`` gives the noise's size.
        model = NoiseModel(
            correlation=noise.correlation[-geometry.ndim :], autocorrelation=noise.autocorrelation
        )
        return self._at_scale(0, self.sigma, model, geometry, "gain" in maps)

    def _passes(self, geometry: Geometry, model: NoiseModel, coarse: bool) -> list[Pass]:
        cubes = self.patch == "cube"
        if cubes or coarse:
            radii = _COARSE_SEARCH
        elif is_correlated(model):
            radii = _CORRELATED_SEARCH
        else:
            radii = _WIDE_SEARCH if self.stride <= 4 and geometry.ndim == 2 else _USUAL_SEARCH
        patch, step = (CUBE, _CUBE_STRIDE) if cubes else (SQUARE, min(self.stride + coarse, 8))
        passes = []
        for radius, factor, wiener in zip(radii, _NOISE_FACTORS, (False, True), strict=True):
            z, y, x = np.maximum(geometry.radii(radius), geometry.adjacent).tolist()
            search = (z if cubes else min(z, _SEARCHED_PLANES), y, x)
            passes.append(Pass(patch, search, step, _GROUP, factor, wiener, model))
        return passes

    def _at_scale(
        self, level: int, sigma: float, model: NoiseModel, geometry: Geometry, gain: bool
    ) -> Stage:
        """Filter at one scale, then take the lowest frequencies from the next.

        A patch cannot see noise wider than itself, which shows as blotches in smooth areas.
        """
        first, second = self._passes(geometry, model, level > 0)
        halo, coarser, margin = first.halo + second.halo, None, NOWHERE
        taps = Geometry((1.0, 1.0)).gaussian(
            _CORRELATED_CROSSOVER if is_correlated(model) else _CROSSOVER
        )
        if level + 1 < self.scales and self.patch == "square":
            means = halved(model)
            coarser = self._at_scale(level + 1, sigma * means.sigma, means, geometry, False)
            margin = taps_reach(taps) + np.array([0, 1, 1])
            halo = margin + np.maximum(halo, coarser.halo * [1, 2, 2] + [0, 2, 2])

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            scaled, far = float(tile.units.scaled(sigma)), reach + margin
            pilot, _ = first.run(tile, source, NOTHING, far + second.halo, scaled, False)
            image, kept = second.run(tile, source, pilot, far, scaled, gain)
            if coarser:
                half = Halving(tile, far)
                coarse = coarser.apply(half.coarse, half.halve(source), NOWHERE)["image"]
                image += blur(tile, half.double(coarse - half.halve(image)), taps, reach)
            return {"image": tile.mirror(image), "gain": kept}

        return Stage(apply, halo, first.pad, buffers=9)


collaborative_wiener = public_function(CollaborativeWiener)
