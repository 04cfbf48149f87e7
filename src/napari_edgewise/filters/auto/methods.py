"""The methods that Auto denoise can run, and the choice among them.

The numbers here are judged by the tables of `scripts/benchmark quality`.
"""

from collections.abc import Collection

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.estimate import measure
from ...noise.model import NoiseModel, is_correlated
from ...noise.risk import RiskEstimate
from ...noise.stabilise import stabilised
from ...plan.declare import Filter, Values
from ...plan.resolve import check_values
from ..collaborative.collaborative_wiener import CollaborativeWiener
from ..learned.learned_denoise import LearnedDenoise
from ..lee_family.adaptive_lee import AdaptiveLee
from ..total_variation import TotalVariation
from .blend import STRIDE, TRIAL_PIXELS, Blend
from .error_bars import with_error_bars

METHODS: dict[str, type[Filter]] = {
    method.name: method
    for method in (LearnedDenoise, CollaborativeWiener, AdaptiveLee, TotalVariation)
}
# Weights of the polish, in sigmas, and its passes.
_POLISHES, _POLISH_PASSES = (0.0, 0.04, 0.1, 0.25, 0.5), 12
# The risk estimate takes noise for symmetric. The dark outliers of the logarithm of speckle slip
# through unseen, and need this polish. It fades in between these two values of the skewness.
_LOPSIDED_POLISH, _LOPSIDED = 0.25, (-0.35, -0.12)
# Nor does the estimate see the ripples that correlated noise leaves.
_GRAINY_POLISH = 0.04
# A stronger polish than this can cost much detail, so it must lower the risk by the second number.
_LIGHT_POLISH, _STRONG_POLISH_MARGIN = 0.1, 0.004
# Once the risk has risen by this much, no stronger polish is tried.
_CLEAR_RISE = 0.01
# A local filter must win by this much, since the sample is small and the patches are the safer.
_RIVAL_MARGIN = 0.015
# A narrower image has too few patches to find any alike.
_LEAST_SIDE = 16


def resolved(
    name: str, sample: Sample, noise: NoiseModel, strength: float = 1.0, given: Values | None = None
) -> Filter:
    """A method with the settings ``given``, and automatic ones for the rest."""
    spec = METHODS[name]
    usual = {"stride": STRIDE} if spec is CollaborativeWiener else {}
    keywords = usual | (given or {}) | {"strength": strength, "noise": noise}
    return spec(**check_values(spec, keywords)).resolve(sample)


def stage_of(
    name: str,
    settings: Values,
    blend: float,
    polish: float,
    noise: NoiseModel,
    geometry: Geometry,
    maps: Collection[str],
) -> Stage | None:
    """A method and its polish, as they run on the user's values."""
    stage, finish = None, _polish_stage(polish, geometry)
    if blend:
        stage = Blend(LearnedDenoise(**settings, noise=noise), noise, blend).stage(geometry, maps)
    elif name != "none":
        stage = METHODS[name](**settings, noise=noise).stage(geometry, maps)
    if name == LearnedDenoise.name and stage:
        # The network takes the noise as it is, and gives error bars of its own.
        return _polished(stage, stabilised(finish, noise, geometry))
    stage = stabilised(stage and _polished(stage, finish), noise, geometry)
    return with_error_bars(stage, noise, geometry) if "uncertainty" in maps else stage


def _polished(main: Stage, polish: Stage | None) -> Stage:
    if polish is None:
        return main

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = main.apply(tile, source, reach + polish.halo)
        image = polish.apply(tile, tile.mirror(results["image"]), reach)["image"]
        if "uncertainty" in results:
            moved = tile.units.restored(image - results["image"])
            results["uncertainty"] = np.hypot(results["uncertainty"], moved)
        return results | {"image": image}

    pad = np.maximum(main.pad, polish.pad)
    return Stage(apply, main.halo + polish.halo, pad, main.buffers + polish.buffers, main.exact)


def _polish_stage(weight: float, geometry: Geometry) -> Stage | None:
    return TotalVariation(weight=weight, iterations=_POLISH_PASSES).stage(geometry, ())


def choose(sample: Sample, noise: NoiseModel) -> tuple[str, float]:
    """The method of least estimated error, and its polish in sigmas."""
    if noise.sigma == 0:
        return "none", 0.0
    if sorted(sample.crops.shape[1:])[1] < _LEAST_SIDE:
        return AdaptiveLee.name, 0.0
    lopsided = round(float(np.interp(measure(sample).skewness, _LOPSIDED, (1, 0))), 2)
    if sample.geometry.ndim == 2:
        return LearnedDenoise.name, _LOPSIDED_POLISH * lopsided
    # The network sees one plane at a time, and loses to any method that uses its neighbours.
    trial = RiskEstimate(sample, noise, TRIAL_PIXELS)
    risk, polish = _try_patches(sample, noise, trial, lopsided > 0.5)
    # Local filters win only on scenes so plain that the strongest polish is the best. On
    # grainy noise the sample is too small to tell such near rivals apart.
    if polish < _POLISHES[-1] or is_correlated(noise):
        return CollaborativeWiener.name, polish
    rivals = []
    for name in TotalVariation.name, AdaptiveLee.name:
        outcome = trial.run(resolved(name, sample, noise).full_stage(sample.geometry))
        rivals.append((trial.risk(outcome) + _RIVAL_MARGIN, name, 0.0))
    return min((risk, CollaborativeWiener.name, polish), *rivals)[1:]


def _try_patches(
    sample: Sample, noise: NoiseModel, trial: RiskEstimate, lopsided: bool
) -> tuple[float, float]:
    """The risk of the collaborative filter with its best polish, and that polish."""
    geometry = sample.geometry
    outcome = trial.run(resolved(CollaborativeWiener.name, sample, noise).full_stage(geometry))
    least = _LOPSIDED_POLISH if lopsided else _GRAINY_POLISH if is_correlated(noise) else 0.0
    best = np.inf, 0.0
    for polish in _POLISHES[_POLISHES.index(least) :]:
        stage = stabilised(_polish_stage(polish * noise.sigma, geometry), noise, geometry)
        risk = trial.risk(trial.run(stage, outcome))
        risk += _STRONG_POLISH_MARGIN * (polish > _LIGHT_POLISH)
        if risk > best[0] + _CLEAR_RISE:
            break
        best = min(best, (risk, polish))
    return best
