"""The methods that Auto denoise can run. It nearly always picks the network.

The numbers here are judged by the tables of `scripts/benchmark quality`.
"""

from collections.abc import Collection

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step, Work, as_steps
from ...noise.estimate import measure
from ...noise.model import NoiseModel
from ...noise.risk import RiskEstimate
from ...noise.stabilise import stabilised
from ...plan.declare import Filter, Values
from ...plan.pipeline import stage_of
from ...plan.resolve import check_values
from ..collaborative.collaborative_wiener import CollaborativeWiener, suits_cubes
from ..learned.learned_denoise import LearnedDenoise
from ..lee_family.adaptive_lee import AdaptiveLee
from ..total_variation import TotalVariation
from .blend import STRIDE, TRIAL_PIXELS, Blend
from .error_bars import with_error_bars

METHODS: dict[str, type[Filter]] = {
    method.name: method
    for method in (LearnedDenoise, CollaborativeWiener, AdaptiveLee, TotalVariation)
}
# The logarithm of speckle, as in OCT, has dark outliers that the network keeps. A pass of total
# variation (TV) removes them. Its weight rises to _SKEWED_TV sigmas as skewness falls over _SKEWED.
_SKEWED_TV, _SKEWED, _TV_ITERATIONS = 0.25, (-0.35, -0.12), 12
# In a narrower image the network sees too little around each pixel, so Adaptive Lee is used.
_LEAST_SIDE = 16
# On the sharp anatomy of an MR scan, Collaborative Wiener beats the network. Its estimated error
# must be lower by this fraction of the noise's variance, since it also erases faint spots.
_CLEAR_LEAD = 0.01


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
    """The method, and the weight of its TV pass in sigmas."""
    if noise.sigma == 0:
        return "none", 0.0
    if sorted(sample.crops.shape[1:])[1] < _LEAST_SIDE:
        return AdaptiveLee.name, 0.0
    skewed = round(float(np.interp(measure(sample).skewness, _SKEWED, (1, 0))), 2)
    # Fluorescence stacks always take the network, so that like fields are treated alike. Any other
    # volume takes one method or the other, as the halos of a blend would need too much memory.
    if not noise.gain and suits_cubes(sample):
        trial = RiskEstimate(sample, noise, TRIAL_PIXELS)
        across = {"stack_axis": 0} if trial.is_turned else {}
        rivals = (
            resolved(LearnedDenoise.name, sample, noise, given=across),
            resolved(CollaborativeWiener.name, sample, noise),
        )
        network, patches = (trial.risk(trial.run(stage_of(x, sample.geometry))) for x in rivals)
        if patches < network - _CLEAR_LEAD:
            return CollaborativeWiener.name, _SKEWED_TV * skewed
    return LearnedDenoise.name, _SKEWED_TV * skewed
