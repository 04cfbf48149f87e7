"""The methods that Auto denoise can run, and the choice among them.

The numbers here are judged by the tables of `scripts/benchmark quality`.
"""

import numpy as np

from ...engine.geometry import Geometry
from ...engine.survey import Survey
from ...engine.tile import Stage
from ...noise.estimate import measure
from ...noise.model import NoiseModel, is_grainy
from ...noise.risk import RiskEstimate
from ...noise.stabilise import stabilised
from ...plan.declare import Filter, Values
from ...plan.resolve import check_values
from ..collaborative.collaborative_wiener import CollaborativeWiener
from ..lee_family.adaptive_lee import AdaptiveLee
from ..total_variation import TotalVariation

METHODS: dict[str, type[Filter]] = {
    method.name: method for method in (CollaborativeWiener, AdaptiveLee, TotalVariation)
}
# One more than the filter's own default: a few hundredths of a decibel, for much less time.
_STRIDE = 5
# Weights of the polish, in sigmas, and its passes.
_POLISHES, _POLISH_PASSES = (0.0, 0.04, 0.1, 0.25, 0.5), 12
# The risk estimate takes noise for symmetric. The outliers of a noise more skewed than this, such
# as the logarithm of speckle, slip through the patches unseen, and need the second number's polish.
_LOPSIDED, _LOPSIDED_POLISH = 0.15, 0.25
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
# The collaborative filter is slow, so it is scored on fewer pixels than the others.
_TRIAL_PIXELS = 37_000


def resolved(
    name: str, survey: Survey, noise: NoiseModel, strength: float = 1.0, given: Values | None = None
) -> Filter:
    """A method with the settings ``given``, and automatic ones for the rest."""
    spec = METHODS[name]
    usual = {"stride": _STRIDE} if spec is CollaborativeWiener else {}
    keywords = usual | (given or {}) | {"strength": strength, "noise": noise}
    return spec(**check_values(spec, keywords)).resolve(survey)


def polish_stage(weight: float, geometry: Geometry) -> Stage | None:
    return TotalVariation(weight=weight, iterations=_POLISH_PASSES).stage(geometry, ())


def choose(survey: Survey, noise: NoiseModel) -> tuple[str, float]:
    """The method of least estimated error, and its polish in sigmas."""
    if noise.sigma == 0:
        return "none", 0.0
    if sorted(survey.crops.shape[1:])[1] < _LEAST_SIDE:
        return AdaptiveLee.name, 0.0
    trial = RiskEstimate(survey, noise, _TRIAL_PIXELS)
    risk, polish = _try_patches(survey, noise, trial)
    # Local filters win only on scenes so plain that the strongest polish is the best. On
    # grainy noise the sample is too small to tell such near rivals apart.
    if polish < _POLISHES[-1] or is_grainy(noise):
        return CollaborativeWiener.name, polish
    rivals = []
    for name in TotalVariation.name, AdaptiveLee.name:
        outcome = trial.run(resolved(name, survey, noise).full_stage(survey.geometry))
        rivals.append((trial.risk(outcome) + _RIVAL_MARGIN, name, 0.0))
    return min((risk, CollaborativeWiener.name, polish), *rivals)[1:]


def _try_patches(survey: Survey, noise: NoiseModel, trial: RiskEstimate) -> tuple[float, float]:
    """The risk of the collaborative filter with its best polish, and that polish."""
    geometry = survey.geometry
    outcome = trial.run(resolved(CollaborativeWiener.name, survey, noise).full_stage(geometry))
    lopsided = noise.kind == "gaussian" and abs(measure(survey).skewness) > _LOPSIDED
    least = _LOPSIDED_POLISH if lopsided else _GRAINY_POLISH if is_grainy(noise) else 0.0
    best = np.inf, 0.0
    for polish in _POLISHES[_POLISHES.index(least) :]:
        stage = stabilised(polish_stage(polish * noise.sigma, geometry), noise, geometry)
        risk = trial.risk(trial.run(stage, outcome))
        risk += _STRONG_POLISH_MARGIN * (polish > _LIGHT_POLISH)
        if risk > best[0] + _CLEAR_RISE:
            break
        best = min(best, (risk, polish))
    return best
