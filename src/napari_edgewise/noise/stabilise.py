"""Variance stabilisation: a transform after which the noise is the same at every level.

For photon noise it is the generalised Anscombe transform (Murtagh, Starck and Bijaoui, Astron.
Astrophys. Suppl. 1995), and for speckle the logarithm.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.flux import lost_flux
from ..engine.geometry import Geometry, Reach
from ..engine.steps import Step, Work
from ..engine.tile import Tile
from ..engine.windows import clamp, local_range, tent
from ..kernels import photons
from ..kernels.jit import Buffer, floats
from .flatten import flattened
from .model import NoiseModel

# Anscombe's constant 3/8, in squared gains. It keeps the variance constant down to a few photons.
_ANSCOMBE = 0.375
# The logarithm is followed down to where the noise is this fraction of the typical noise.
_DARKEST_SPECKLE = 0.02
# Flux is conserved over this radius, in a plane and in a volume. It is wide, since the mean that is
# given back holds noise too (`scripts/benchmark quality`).
_FLUX_RADIUS = {2: 16, 3: 5}


@dataclass(frozen=True)
class _Transform:
    """Maps the signal above the offset to values whose noise is ``sigma`` throughout.

    In the dark, both transforms are continued by a straight line.
    """

    sigma: float
    dark: float
    gain: float
    speckle: float

    @classmethod
    def of(cls, model: NoiseModel, scale: float) -> "_Transform":
        dark = np.sqrt(model.read_noise**2 + _ANSCOMBE * model.gain**2)
        sigma = max(model.sigma, dark) or model.speckle
        dark = max(dark, _DARKEST_SPECKLE * sigma * bool(model.speckle))
        return cls(float(sigma * scale), float(dark * scale), model.gain * scale, model.speckle)

    def forward(self, signal: Buffer) -> Buffer:
        if self.speckle:
            knee = self.dark / self.speckle
            bent = np.log(np.maximum(signal, knee) / knee) + np.minimum(signal, knee) / knee
            return floats(bent * (self.sigma / self.speckle))
        photons.anscombe(floats(signal), values := np.empty_like(signal), *self._photons)
        return values

    def inverse(self, values: Buffer) -> tuple[Buffer, Buffer]:
        """The signal, and the noise's standard deviation there."""
        if self.speckle:
            bent = values * (self.speckle / self.sigma)
            deviation = np.exp(np.maximum(bent, 1) - 1) * self.dark
            return deviation * np.minimum(bent, 1) / self.speckle, deviation
        signal, deviation = np.empty_like(values), np.empty_like(values)
        photons.from_anscombe(values, signal, deviation, *self._photons)
        return signal, deviation

    @property
    def _photons(self) -> Buffer:
        return floats([self.sigma, self.dark, self.gain])


def to_unit_noise(tile: Tile, model: NoiseModel, values: Buffer) -> Buffer:
    """The values on a scale where the model's noise is 1 at every level."""
    if model.kind == "gaussian":
        return values / tile.units.scaled(model.sigma)
    transform = replace(_Transform.of(model, tile.units.gain), sigma=1.0)
    return transform.forward(values - tile.units.level(model.offset))


def stabilised(steps: list[Step], model: NoiseModel, geometry: Geometry) -> list[Step]:
    """Run steps that assume constant variance on noise that varies by place or with the level."""
    steps = flattened(steps, model.variation, geometry)
    if not steps or model.kind == "gaussian":
        return steps
    radii = geometry.radii(_FLUX_RADIUS[geometry.ndim])

    def forward(work: Work, reach: Reach) -> None:
        units = work.tile.units
        work.saved.append(work.image)
        work.image = _Transform.of(model, units.gain).forward(
            work.image - units.level(model.offset)
        )

    def inverse(work: Work, reach: Reach) -> None:
        work.image, sigma = _Transform.of(model, work.tile.units.gain).inverse(work.image)
        work.image += work.tile.units.level(model.offset)
        work.saved.append(sigma)

    def conserve_flux(work: Work, reach: Reach) -> None:
        # The inverse comes out too dark, by an amount that depends on how much noise was removed.
        tile, sigma, source = work.tile, work.saved.pop(), work.saved.pop()
        work.image += lost_flux(tile, source - work.image, sigma, tent(radii), reach)
        clamp(work.image, *local_range(tile, source, (radii + 1) // 2, reach))

    return [
        Step("stabilise the variance", forward, buffers=2),
        *steps,
        Step("undo the stabilisation", inverse, buffers=2),
        Step("conserve flux", conserve_flux, halo=radii, pad=radii, buffers=8),
    ]
