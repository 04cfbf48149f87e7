"""One-click denoising."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..engine.geometry import Geometry, Reach
from ..engine.tile import Stage, Tile
from ..kernels.jit import Buffer
from ..noise.estimate import measure
from ..noise.impulses import MODES, mode_for
from ..noise.model import is_grainy, to_data
from ..noise.risk import Trial
from ..noise.stabilise import stabilised
from ..plan.declare import GAIN, Auto, Filter, FilterOptions, KnownNoise, Strength, Values
from ..plan.parameters import IMAGE_UNITS, Choice, Number, Settings
from ..plan.resolve import check_values, run
from ..plan.scene import Scene, complete_stage, fill
from . import find

_METHODS = ("collaborative_wiener", "adaptive_lee", "total_variation", "none")
_POLISHES = (0.0, 0.04, 0.1, 0.25, 0.5)
_SHARED = ("noise", "strength")


def _settings(name: str, scene: Scene, strength: float, given: Values | None = None) -> Values:
    spec = find(name)
    usual = {"stride": 5} if name == "collaborative_wiener" else {}
    keywords = usual | (given or {}) | {"strength": strength, "noise": scene.noise}
    resolved = Scene(spec, check_values(spec, keywords), scene.survey).resolved()
    return {key: value for key, value in resolved.items() if key not in _SHARED}


def _polish_stage(weight: float, geometry: Geometry) -> Stage | None:
    values = {"weight": weight, "iterations": 12, "scheme": "rof"}
    return find("total_variation").stage(values, geometry, ())


def _try_patches(scene: Scene, trial: Trial) -> tuple[float, float]:
    """The risk of the collaborative filter with its best polish, and that polish."""
    noise, geometry = scene.noise, scene.geometry
    spec = find("collaborative_wiener")
    settings = _settings(spec.name, scene, 1.0) | {"noise": to_data(noise)}
    outcome = trial.run(complete_stage(spec, settings, geometry))
    # The risk estimate takes the noise for symmetric. The outliers of a lopsided noise, such as
    # the logarithm of speckle, slip through the patches unseen.
    lopsided = noise.kind == "gaussian" and abs(measure(scene.survey).skewness) > 0.15
    # Nor does it see the ripples that correlated noise leaves.
    least = 3 if lopsided else int(is_grainy(noise))
    best = np.inf, 0.0
    for polish in _POLISHES[least:]:
        stage = stabilised(_polish_stage(polish * noise.sigma, geometry), noise, geometry)
        # A strong polish can cost much detail, so it needs a clear gain.
        risk = trial.risk(trial.run(stage, outcome)) + 0.004 * (polish > 0.1)
        if risk > best[0] + 0.01:
            break
        best = min(best, (risk, polish))
    return best


def _choose(scene: Scene) -> tuple[str, float]:
    """The method of least estimated error, and its polish."""
    if scene.noise.sigma == 0:
        return "none", 0.0
    if sorted(scene.survey.crops.shape[1:])[1] < 16:  # too few patches to find alike
        return "adaptive_lee", 0.0
    trial = Trial(scene.survey, scene.noise, pixels=37_000)
    risk, polish = _try_patches(scene, trial)
    # Local filters win only on scenes so plain that the strongest polish is the best. On
    # grainy noise the sample is too small to tell such near rivals apart.
    if polish < _POLISHES[-1] or is_grainy(scene.noise):
        return "collaborative_wiener", polish
    rivals = []
    for name in "total_variation", "adaptive_lee":
        values = _settings(name, scene, 1.0) | {"noise": to_data(scene.noise)}
        outcome = trial.run(complete_stage(find(name), values, scene.geometry))
        rivals.append((trial.risk(outcome) + 0.015, name, 0.0))
    return min((risk, "collaborative_wiener", polish), *rivals)[1:]


def _resolve(values: Values, scene: Scene) -> Values:
    noise = scene.noise
    if values["impulses"] is None:
        dense = measure(scene.survey).dense_impulses
        mode = mode_for(dense) if dense or noise.sigma > 0 else "keep"
        values = values | {"impulses": mode}
    if values["method"] is None:
        if values["settings"]:
            raise ValueError("settings needs a method.")
        method, polish = scene.survey.remember(("method", noise), lambda: _choose(scene))
        values = fill(values, {"method": method, "polish": polish * noise.sigma * scene.strength})
    name = values["method"]
    settings = {} if name == "none" else _settings(name, scene, scene.strength, values["settings"])
    return fill(values, {"polish": 0.0}) | {"settings": settings}


def _stage(values: Values, geometry: Geometry, maps: Collection[str]) -> Stage | None:
    if values["method"] == "none":
        return None
    settings = values["settings"] | {"noise": values["noise"]}
    main = find(values["method"]).stage(settings, geometry, maps)
    polish = _polish_stage(values["polish"], geometry)
    if main is None or polish is None:
        return main

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        results = main.apply(tile, source, reach + polish.halo)
        return results | polish.apply(tile, tile.mirror(results["image"]), reach)

    pad = np.maximum(main.pad, polish.pad)
    return Stage(apply, main.halo + polish.halo, pad, main.buffers + polish.buffers, main.exact)


def _action(values: Values) -> str:
    impulses = {
        "keep": [],
        "isolated": ["replaced any hot pixels"],
        "clustered": ["replaced scattered impulses"],
        "dense": ["replaced dense impulses"],
    }[values["impulses"]]
    if values["method"] == "none":
        return " ".join(impulses) or "left the image as it is"
    polish = " and a total-variation polish" if values["polish"] else ""
    return ", then ".join([*impulses, f"smoothed with {find(values['method']).title}{polish}"])


@Filter("Auto denoise", _resolve, _stage, {"gain": GAIN}, stabilises=True, action=_action)
def denoise(
    image: ArrayLike,
    *,
    strength: Strength = 1.0,
    method: Annotated[
        str | Sequence[str] | None,
        Choice("By default, the one of least estimated error.", _METHODS),
    ] = None,
    settings: Annotated[
        Mapping[str, Any] | Sequence[Any] | None, Settings("The method's own parameters.")
    ] = None,
    polish: Annotated[
        Auto, Number("Weight of a last total-variation pass, against ripples.", unit=IMAGE_UNITS)
    ] = None,
    impulses: Annotated[
        Literal["keep", "isolated", "clustered", "dense"] | None,
        Choice("Impulses to replace first: none, lone hot pixels, pairs, or clumps.", MODES),
    ] = None,
    noise: KnownNoise = None,
    **options: Unpack[FilterOptions],
) -> Any:
    """Measure the noise, pick the filter that suits, and apply it.

    Notes
    -----
    Methods are scored on a sample by Stein's unbiased risk estimate, with a probe that is
    correlated like the noise. With ``full_output``, ``summary`` says what was found and done.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> result = denoise(noisy, full_output=True)
    >>> bool(result.image.std() < 1), result.summary[:16]
    (True, 'Found even noise')
    """
    return run(denoise, locals())
