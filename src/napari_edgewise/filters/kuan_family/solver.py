"""The solver of the paper's model of Kuan restoration, on one tile."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, neighbours
from ...engine.tile import Tile
from ...engine.windows import blur
from ...kernels import linear, restore
from ...kernels.jit import Buffer
from ..deconvolution.convolution import blur_of

# These numbers are judged by the restoration table of `scripts/benchmark papers`.
# In pixels. The first gain is read off the image under this blur, or it would follow the noise.
_START_BLUR = 1.25
_SUPPORT_RADIUS = 2
# A neighbour is in a pixel's support if it is within this many local sigmas of its value.
_SUPPORT_TOLERANCE = 0.4
# Darker pixels are weighted as if at this fraction of the typical level, or they would dominate.
_FLOOR = 0.25
# The solver recovers frequencies down to an eigenvalue of half of sigma, within these bounds: the
# less noise, the weaker the frequencies worth recovering, and the more steps that takes.
_LOWEST_EIGENVALUES = 0.005, 0.1
# A round takes this many steps over the root of that eigenvalue, and leaves about 1% of the error.
_STEPS = 2.5


def _chebyshev(lowest: float) -> Iterator[tuple[np.float32, np.float32]]:
    """Inertia and rate of the fastest fixed steps for eigenvalues from ``lowest`` to 1.

    Unlike those of conjugate gradients they need no sums over the image, so tiles agree.
    """
    centre, spread = (1 + lowest) / 2, (1 - lowest) / 2
    ratio = spread / centre
    yield np.float32(0), np.float32(1 / centre)
    for _ in range(round(_STEPS / lowest**0.5) - 1):
        earlier, ratio = ratio, 1 / (2 * centre / spread - ratio)
        yield np.float32(earlier * ratio), np.float32(2 * ratio / spread)


class Restoration:
    """Alternates between the gain and the image.

    For a fixed gain, the regulariser's gradient is ``diagonal * u - couple(u)``.
    """

    def __init__(
        self,
        tile: Tile,
        observed: Buffer,
        psf: NDArray[np.float64],
        geometry: Geometry,
        *,
        sigma: float,
        weight: float,
        level: float,
        integral: bool,
        published: bool,
    ) -> None:
        self.tile, self.geometry, self.weight = tile, geometry, np.float32(weight)
        self.integral, self.published = integral, published
        self.lowest = min(max(sigma / 2, _LOWEST_EIGENVALUES[0]), _LOWEST_EIGENVALUES[1])
        self.black, self.level = tile.units.level(0), tile.units.scaled(level)
        self.observed, self.blur = observed, blur_of(tile, psf)
        self.sigma = np.float32(sigma)
        self.estimate = tile.copy(self._smoothed(observed, _START_BLUR, tile.empty()))
        np.maximum(self.estimate, self.black, out=self.estimate)
        self.gain, self.coupling = tile.full(1), tile.empty()
        self.spare = [tile.empty() for _ in range(7)]

    def _run(self, kernel: Callable[..., None], *arguments: object) -> None:
        self.tile.run(kernel, self.tile.shape, *arguments, cost=50)

    def _smoothed(self, source: Buffer, sigma: float, target: Buffer) -> Buffer:
        return blur(self.tile, source, self.geometry.gaussian(sigma), self.tile.shape, target)

    def _set_gain(self, variance: Buffer, power: Buffer) -> tuple[Buffer, Buffer]:
        """Set K, and return the weights (1 - K)**2 and (K sigma)**2 of the regulariser."""
        noise = self.sigma**2 * power + (self.level * np.float32(1e-12)) ** 2 + np.float32(1e-36)
        self.tile.mirror(np.divide(variance, variance + noise, out=self.gain))
        return (1 - self.gain) ** 2, (self.gain * self.sigma) ** 2

    def window_gain(self) -> Buffer:
        """Kuan's gain for the estimate on a whole window, which is high on edges.

        The solver's own gain is low there, as its adaptive support stops at an edge.
        """
        mean = self._smoothed(self.estimate, _START_BLUR, self.spare[0])
        variance = self._smoothed((self.estimate - mean) ** 2, _START_BLUR, self.spare[1])
        excess = np.maximum(variance - (self.sigma * (mean - self.black)) ** 2, 0)
        return excess / ((1 + self.sigma**2) * variance + np.float32(1e-36))

    def _integral(self) -> tuple[Buffer, Buffer, Callable[[], None]]:
        tile, (guide, counts, means, variances, spread, *_) = self.tile, self.spare
        guide[:] = self.estimate
        limit = (guide - self.black) * (_SUPPORT_TOLERANCE * self.sigma)
        support = guide, limit, tile.offsets(neighbours(self.geometry.radii(_SUPPORT_RADIUS)))
        self._run(restore.support_moments, *support, self.estimate, counts, means, variances)
        smoothing, shrinking = self._set_gain(variances, (means - self.black) ** 2 + variances)
        tile.mirror(counts)
        for weights, target in (smoothing, means), (shrinking, variances):
            self._run(restore.support_scatter, *support, weights / counts, target)
        factor = smoothing / counts**2

        def couple() -> None:
            self._run(restore.support_gather, *support, self.estimate, factor, spread)
            self._run(restore.support_scatter, *support, tile.mirror(spread), self.coupling)

        return means, variances, couple

    def _differential(self) -> tuple[Buffer, Buffer, Callable[[], None]]:
        axes, (slope, diagonal, ones, *_) = self.tile.axes(self.geometry), self.spare
        self._run(linear.gradient_norm, self.estimate, slope, *axes)
        smoothing, shrinking = self._set_gain(slope**2, (self.estimate - self.black) ** 2)
        ones.fill(1)
        self._run(restore.conduct, smoothing, *axes, ones, diagonal)
        return (
            diagonal,
            shrinking,
            lambda: self._run(restore.conduct, smoothing, *axes, self.estimate, self.coupling),
        )

    def _data_weights(self) -> Buffer:
        """The weights 1 / H(u)**2 at the last iterate, times lambda and the squared level."""
        blurred = self.blur.forward(self.estimate, self.spare[5])
        # Smoothed, or each pixel's own noise would weigh in and darken the result.
        flux = self._smoothed(blurred, 1.0, self.spare[6]) - self.black
        np.maximum(flux, self.level * np.float32(_FLOOR), out=flux)
        weights = (self.level / flux) ** 2 * self.weight
        if self.published:
            weights *= np.maximum((self.observed - self.black) / flux, np.float32(1e-3))
        return weights

    def advance(self) -> None:
        """One round: the gain for this image, then the image for that gain."""
        integral = self.integral
        smoothing, shrinking, couple = self._integral() if integral else self._differential()
        weights, (*_, blurred, forces) = self._data_weights(), self.spare
        diagonal, constant = smoothing + shrinking, -self.black * shrinking
        # Row sums bound the system, so that its eigenvalues lie between 0 and 1.
        bound = self.blur.adjoint(weights, forces) + diagonal + smoothing * (0 if integral else 1)
        mobility, velocity = 1 / (bound + np.float32(1e-6)), np.zeros_like(bound)
        for steps in _chebyshev(self.lowest):
            misfit = np.subtract(
                self.observed, self.blur.forward(self.estimate, blurred), out=blurred
            )
            misfit *= weights
            self.blur.adjoint(misfit, forces)
            couple()
            state = self.estimate, velocity, forces, self.coupling
            self._run(restore.chebyshev_step, *state, diagonal, constant, mobility, *steps)
            self.tile.mirror(self.estimate)
        np.maximum(self.estimate, self.black, out=self.estimate)
