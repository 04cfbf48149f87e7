"""The methods that Auto denoise can run, and the choice among them.

The numbers here are judged by the tables of `scripts/benchmark quality`.
"""

from collections.abc import Collection

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step, Work, as_steps, chain
from ...noise.estimate import measure
from ...noise.model import NoiseModel, is_correlated
from ...noise.risk import RiskEstimate
from ...noise.stabilise import stabilised
from ...plan.declare import Filter, Values
from ...plan.pipeline import stage_of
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
# The weights tried for a last pass of total variation (TV), in sigmas, and its iterations.
_TV_WEIGHTS, _TV_ITERATIONS = (0.0, 0.04, 0.1, 0.25, 0.5), 12
# The risk estimate assumes symmetric noise. The logarithm of speckle has dark outliers that it does
# not see, which need this TV weight. It fades in between these two values of the skewness.
_SKEWED_TV, _SKEWED = 0.25, (-0.35, -0.12)
# Nor does the estimate see the ripples that correlated noise leaves, which need this weight.
_CORRELATED_TV = 0.04
# A larger weight than this can cost much detail, so it must lower the risk by the second number.
_MILD_TV, _STRONG_TV_MARGIN = 0.1, 0.004
# Once the risk has risen by this much, no larger weight is tried.
_CLEAR_RISE = 0.01
# A local filter must beat Collaborative Wiener by this much, since the sample is small.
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


def smooth(
    name: str,
    settings: Values,
    blend: float,
    tv_weight: float,
    noise: NoiseModel,
    geometry: Geometry,
    maps: Collection[str],
) -> list[Step]:
    """A method, and then a pass of total variation."""
    stage, last = None, _total_variation_pass(tv_weight, geometry)
    if blend:
        stage = Blend(LearnedDenoise(**settings, noise=noise), noise, blend).stage(geometry, maps)
    elif name != "none":
        stage = METHODS[name](**settings, noise=noise).stage(geometry, maps)
    steps = as_steps(f"smooth with {name}", stage)
    if steps and name == LearnedDenoise.name:
        # The network takes the noise as it is, and gives an uncertainty of its own.
        last = stabilised(last, noise, geometry)
        if last and "uncertainty" in maps:
            last = [SAVE_IMAGE, *last, Step("add the change to the uncertainty", _count_change)]
        return steps + last
    steps = stabilised(steps and steps + last, noise, geometry)
    return with_error_bars(steps, noise, geometry) if "uncertainty" in maps else steps


def _count_change(work: Work, reach: Reach) -> None:
    change = work.tile.units.restored(work.image - work.saved.pop())
    work.maps["uncertainty"] = np.hypot(work.maps["uncertainty"], change)


def _total_variation_pass(weight: float, geometry: Geometry) -> list[Step]:
    stage = TotalVariation(weight=weight, iterations=_TV_ITERATIONS).stage(geometry, ())
    return as_steps("total-variation pass", stage)


def choose(sample: Sample, noise: NoiseModel) -> tuple[str, float]:
    """The method of least estimated error, and the weight of its TV pass in sigmas."""
    if noise.sigma == 0:
        return "none", 0.0
    if sorted(sample.crops.shape[1:])[1] < _LEAST_SIDE:
        return AdaptiveLee.name, 0.0
    skewed = round(float(np.interp(measure(sample).skewness, _SKEWED, (1, 0))), 2)
    if sample.geometry.ndim == 2:
        return LearnedDenoise.name, _SKEWED_TV * skewed
    # The network sees one plane at a time, and loses to any method that uses its neighbours.
    trial = RiskEstimate(sample, noise, TRIAL_PIXELS)
    risk, tv_weight = _try_patches(sample, noise, trial, skewed > 0.5)
    # Local filters win only on scenes so plain that the largest TV weight is the best. Under
    # correlated noise the sample is too small to tell such close scores apart.
    if tv_weight < _TV_WEIGHTS[-1] or is_correlated(noise):
        return CollaborativeWiener.name, tv_weight
    rivals = []
    for name in TotalVariation.name, AdaptiveLee.name:
        outcome = trial.run(stage_of(resolved(name, sample, noise), sample.geometry))
        rivals.append((trial.risk(outcome) + _RIVAL_MARGIN, name, 0.0))
    return min((risk, CollaborativeWiener.name, tv_weight), *rivals)[1:]


def _try_patches(
    sample: Sample, noise: NoiseModel, trial: RiskEstimate, skewed: bool
) -> tuple[float, float]:
    """The risk of Collaborative Wiener with its best TV weight, and that weight."""
    geometry = sample.geometry
    outcome = trial.run(stage_of(resolved(CollaborativeWiener.name, sample, noise), geometry))
    least = _SKEWED_TV if skewed else _CORRELATED_TV if is_correlated(noise) else 0.0
    best = np.inf, 0.0
    for tv_weight in _TV_WEIGHTS[_TV_WEIGHTS.index(least) :]:
        last = _total_variation_pass(tv_weight * noise.sigma, geometry)
        stage = chain(stabilised(last, noise, geometry))
        risk = trial.risk(trial.run(stage, outcome))
        risk += _STRONG_TV_MARGIN * (tv_weight > _MILD_TV)
        if risk > best[0] + _CLEAR_RISE:
            break
        best = min(best, (risk, tv_weight))
    return best
