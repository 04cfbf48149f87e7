"""One-click denoising."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...engine.geometry import Geometry, Reach
from ...engine.survey import Survey
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.estimate import measure
from ...noise.impulses import MODES, after_impulses, mode_for
from ...plan.declare import Filter, Values
from ...plan.maps import GAIN
from ...plan.parameters import IMAGE_UNITS, Choice, Keywords, Number
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from . import methods
from .methods import METHODS


class Denoise(Filter):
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

    title = "Auto denoise"
    maps: ClassVar = {"gain": GAIN}
    stabilises = True

    method: Setting[str] = Setting(
        Choice("By default, the one of least estimated error.", (*METHODS, "none"))
    )
    settings: Setting[Values] = Setting(Keywords("The method's own parameters."))
    polish: Setting[float] = Setting(
        Number("Weight of a last total-variation pass, against ripples.", unit=IMAGE_UNITS)
    )
    impulses: Setting[str] = Setting(
        Choice("Impulses to replace first: none, lone hot pixels, pairs, or clumps.", MODES)
    )

    def resolve(self, survey: Survey) -> Self:
        noise = self.noise_of(survey)
        asked = replace(self, noise=noise)
        if is_open(self.impulses):
            dense = measure(survey).dense_impulses
            asked = replace(asked, impulses=mode_for(dense) if dense or noise.sigma > 0 else "keep")
        if is_open(self.method):
            if self.settings:
                raise ValueError("settings needs a method.")
            name, polish = survey.remember(("method", noise), lambda: methods.choose(survey, noise))
            asked = asked.filled(Denoise(method=name, polish=polish * noise.sigma * self.strength))
        settings = {}
        if asked.method != "none":
            method = methods.resolved(asked.method, survey, noise, self.strength, self.settings)
            settings = {k: v for k, v in method.values.items() if k not in ("strength", "noise")}
        return replace(asked.filled(Denoise(polish=0.0)), settings=settings)

    def full_stage(self, geometry: Geometry, maps: Collection[str] = ()) -> Stage | None:
        if self.strength == 0:
            return None
        return after_impulses(
            super().full_stage(geometry, maps), self.impulses, self.noise, geometry
        )

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        if self.method == "none":
            return None
        main = METHODS[self.method](**self.settings, noise=self.noise).stage(geometry, maps)
        polish = methods.polish_stage(self.polish, geometry)
        if main is None or polish is None:
            return main

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            results = main.apply(tile, source, reach + polish.halo)
            return results | polish.apply(tile, tile.mirror(results["image"]), reach)

        pad = np.maximum(main.pad, polish.pad)
        return Stage(apply, main.halo + polish.halo, pad, main.buffers + polish.buffers, main.exact)

    def action(self) -> str:
        impulses = {
            "keep": [],
            "isolated": ["replaced any hot pixels"],
            "clustered": ["replaced scattered impulses"],
            "dense": ["replaced dense impulses"],
        }[self.impulses]
        if self.method == "none":
            return " ".join(impulses) or "left the image as it is"
        polish = " and a total-variation polish" if self.polish else ""
        return ", then ".join([*impulses, f"smoothed with {METHODS[self.method].title}{polish}"])


denoise = public_function(Denoise)
