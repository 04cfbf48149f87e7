"""The network and the collaborative filter together. They err differently, so a mix beats both.

The numbers here are judged by `scripts/benchmark quality` and `scripts/benchmark measurements`.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...engine.geometry import Geometry, Reach, taps_reach
from ...engine.sample import Sample
from ...engine.steps import as_steps, chain
from ...engine.tile import Stage, Tile
from ...engine.windows import blur
from ...kernels.jit import Buffer
from ...noise.estimate import measure
from ...noise.local import local_sigma
from ...noise.model import NoiseModel, is_correlated
from ...noise.risk import RiskEstimate
from ...noise.stabilise import stabilised
from ...plan.residual import looks_processed
from ..collaborative.collaborative_wiener import CollaborativeWiener
from ..learned.learned_denoise import VERSIONS, LearnedDenoise

# One more than Collaborative Wiener's own stride. It costs under 0.1 dB, and saves much time.
STRIDE = 5
# Under photon noise the patches add little to the network, and far fewer of them will do.
_PHOTON_STRIDE = 8
# Both methods are slow, so they are scored on fewer pixels than other filters.
TRIAL_PIXELS = 37_000

# In pixels. Detail wider than this blur comes from the network alone, which conserves flux.
_HANDOVER = 3.0
# Collaborative Wiener erases faint spots. So its weight is halved where the two results, blurred by
# _SPOT_WIDTH px, differ by _SPOT_DIFFERENCE sigmas (RMS over _SPOT_SURROUNDINGS px).
_SPOT_DIFFERENCE, _SPOT_WIDTH, _SPOT_SURROUNDINGS = 0.2, 1.5, 2.0
# It also keeps a camera's noisiest pixels as specks. So a difference in one pixel is halved at this
# many sigmas, and ignored well above it.
_SPECK = 1.0
# The weight that is best on the sample is mapped from the first range to the second. The sample's
# small patches hinder the network more than the other method, so that weight is too high.
_WEIGHTS = (0.25, 0.85), (0.0, 0.85)
# The risk estimate takes for detail any noise that the model misses, such as the streaks of CT or
# the blocks of a JPEG. Where that is likely, the weight is at most this.
_MOST_IF_UNSURE = 0.3


@dataclass(frozen=True)
class Blend:
    """The network's result, moved by ``weight`` towards Collaborative Wiener's fine detail."""

    learned: LearnedDenoise
    noise: NoiseModel
    weight: float

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        noise, network = self.noise, self.learned.stage(geometry, maps)
        stride = _PHOTON_STRIDE if noise.gain else STRIDE
        patches = CollaborativeWiener(
            sigma=self.learned.sigma, scales=1, patch="square", stride=stride, noise=noise
        ).stage(geometry, maps)
        patches = chain(stabilised(as_steps("patches", patches), noise, geometry))
        if network is None or patches is None or self.weight == 0:
            return network
        wide, spot, around = map(geometry.gaussian, (_HANDOVER, _SPOT_WIDTH, _SPOT_SURROUNDINGS))
        margin = np.maximum(taps_reach(wide), taps_reach(spot) + taps_reach(around))

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            results = network.apply(tile, source, reach + margin)
            others = patches.apply(tile, source, reach + margin)
            image = results["image"]
            difference = tile.mirror(others["image"] - image)
            spots = blur(tile, difference, spot, reach + taps_reach(around))
            spots /= _SPOT_DIFFERENCE * (sigmas := self._sigmas(tile, noise, image))
            if self.learned.weights != "v1":  # stored results keep their pixels
                difference /= 1 + np.square(np.square(difference / (_SPECK * sigmas)))
                tile.mirror(difference)
            weight = np.float32(self.weight) / (1 + blur(tile, spots**2, around, reach) ** 2)
            added = weight * (difference - blur(tile, difference, wide, reach))
            image += added
            if "added" in maps:
                results["added"] = tile.units.restored(added)
            if "gain" in maps:
                results["gain"] += weight * (others["gain"] - results["gain"])
            return results

        halo, pad = np.max([(each.halo, each.pad) for each in (network, patches)], axis=0)
        # The network has let go of most of its memory before the patches start.
        return Stage(apply, halo + margin, pad, network.buffers)

    def _sigmas(self, tile: Tile, noise: NoiseModel, level: Buffer) -> Buffer:
        """The local sigma, kept above 0 even where no photon fell, as it is used as a divisor."""
        return local_sigma(tile, noise, level) + tile.units.scaled(self.learned.sigma / 100)


def best_blend(sample: Sample, noise: NoiseModel) -> float:
    """The weight of least estimated error."""

    def find() -> float:
        trial, is_processed = sample.side_by_side(
            lambda: RiskEstimate(sample, noise, TRIAL_PIXELS),
            lambda: looks_processed(sample, noise),
        )
        learned = LearnedDenoise(sigma=noise.sigma, weights=VERSIONS[-1], stack_axis=0, noise=noise)
        stage = Blend(learned, noise, 1).stage(sample.geometry, ["added"])
        most, added = sample.run_for(stage, trial.pair, ("image", "added"))
        none = most - added
        # The result is linear in the weight, so the risk is a parabola.
        first, middle, last = map(trial.risk, (none, (none + most) / 2, most))
        curvature = max(first + last - 2 * middle, 1e-12)
        best = 0.5 + (first - last) / (4 * curvature)
        weight = round(float(np.interp(best, *_WEIGHTS)), 2)
        is_unsure = is_correlated(noise) or measure(sample).model.variation.field
        return min(weight, _MOST_IF_UNSURE) if is_unsure or is_processed else weight

    # Fluorescence always takes the network alone, so that like fields are treated alike.
    if noise.sigma == 0 or noise.gain:
        return 0.0
    return sample.remember(("blend", noise), find)
