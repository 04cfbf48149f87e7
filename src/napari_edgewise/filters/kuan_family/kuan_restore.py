"""Kuan restoration of blurred images under speckle. Other noise goes to `Deconvolve`."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import Step
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...plan.correcting import CorrectingFilter
from ...plan.parameters import IMAGE_UNITS, Choice, Number, Switch, iterations_of
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..deconvolution import planes
from ..deconvolution.background import EmptyLevel
from ..deconvolution.deconvolve import Deconvolve
from ..intensities import require_intensities
from ..learned.planes import STACK_AXIS
from ..psf import centred
from .solver import Restoration
from .speckle import RELATIVE_SIGMA, contrast, is_speckle, relative_sigma, typical_level

# Beyond the PSF's own width, how far a pixel's influence is followed across a tile's border.
_HALO = {2: 36, 3: 14}
# The paper's automatic weight is fitted to the restoration table of `scripts/benchmark papers`.
# These are its values for each form under a wide blur, at the papers' speckle.
_WEIGHTS, _PAPERS_SIGMA = {"integral": 0.45, "differential": 1.0}, 0.2
# Under a wide blur it falls with the noise to _NOISE_POWER. With no blur it is _UNBLURRED_FRACTION
# of those values.
_NOISE_POWER, _UNBLURRED_FRACTION = 1.35, 0.3
# With less contrast than this, as on a bright background, the noise is treated as stronger.
_USUAL_CONTRAST = 0.15
_MOST_WEIGHT = 100.0
# The settings of `Deconvolve` that have another name here.
_NAMES = {"conserve_flux": "keep_light", "empty_level": "ground", "iterations": "solver_iterations"}
_SHARED = Deconvolve.parameters


class KuanRestore(CorrectingFilter):
    """Undo a known blur under speckle, as in the paper. Other noise is passed to Deconvolve.

    Notes
    -----
    For speckle, or when ``sigma``, ``weight`` or another ``form`` or ``data_term`` is given, the
    model is the paper's: ``u0 = H(u) * n``, with n of mean 1 and standard deviation ``sigma``.
    Otherwise the result is that of `deconvolve`. It is never negative, and clearly negative data is
    refused.

    References
    ----------
    .. [1] L. Klaine, B. Vozel and K. Chehdi, "Restauration des images floues et bruitées
       multiplicativement".

    Examples
    --------
    >>> from napari_edgewise import gaussian_psf
    >>> speckled = 100 * np.random.default_rng(0).gamma(25, 1 / 25, (64, 64))
    >>> bool(kuan_restore(speckled, psf=gaussian_psf(2)).std() < 5)
    True
    """

    title = "Kuan restoration"
    maps: ClassVar = Deconvolve.maps

    psf: Setting[ArrayLike] = Setting(_SHARED["psf"])
    sigma: Setting[float] = Setting(RELATIVE_SIGMA)
    weight: Setting[float] = Setting(
        Number(
            "Weight of the data, the paper's lambda: less is smoother.",
            0,
            1e6,
            "level²",
            above_low=True,
        )
    )
    form: Setting[str] = Setting(
        Choice("Statistics on an adaptive support, or gradients.", ("integral", "differential")),
        "integral",
    )
    data_term: Setting[str] = Setting(
        Choice(
            "The published term brightens the image by about sigma².", ("unbiased", "published")
        ),
        "unbiased",
    )
    iterations: Setting[int] = Setting(iterations_of("Rounds between the gain and the image."), 2)
    level: Setting[float] = Setting(
        Number("The typical intensity, which scales the weight.", unit=IMAGE_UNITS, above_low=True)
    )
    psf_scale: Setting[float] = Setting(_SHARED["psf_scale"])
    smoothness: Setting[float] = Setting(_SHARED["smoothness"])
    background: Setting[float] = Setting(_SHARED["background"])
    keep_light: Setting[bool] = Setting(
        Switch("Keep the total intensity. That is the default, except with the paper's parameters.")
    )
    ground: Setting[EmptyLevel] = Setting(_SHARED["empty_level"])
    hot_pixels: Setting[str] = Setting(_SHARED["hot_pixels"])
    border: Setting[str] = Setting(_SHARED["border"])
    stack_axis: Setting[int] = Setting(
        replace(STACK_AXIS, help="Has no effect. Earlier releases stored it.")
    )
    weights: Setting[str] = Setting(_SHARED["weights"])
    solver_iterations: Setting[int] = Setting(
        iterations_of("The iterations of Deconvolve. By default they follow from iterations.")
    )

    @property
    def _asks_for_the_paper(self) -> bool:
        usual = self.form == "integral" and self.data_term == "unbiased"
        return not (usual and is_open(self.sigma) and is_open(self.weight))

    @property
    def _deconvolve(self) -> Deconvolve:
        """These settings as a `Deconvolve`, whose other steps also surround the paper's solver."""
        given = {name: getattr(self, _NAMES.get(name, name)) for name in _SHARED}
        return Deconvolve(**{name: value for name, value in given.items() if value is not None})

    def _taking(self, other: Deconvolve) -> Self:
        return replace(self, **{_NAMES.get(name, name): getattr(other, name) for name in _SHARED})

    def resolve(self, sample: Sample) -> Self:
        if self._asks_for_the_paper and not is_open(self.smoothness):
            raise ValueError(
                "smoothness is for the measured noise, so it cannot be given with the paper's "
                "sigma, weight, form or data_term. Leave out one or the other."
            )
        is_paper = self._asks_for_the_paper
        asked = self.filled(KuanRestore(patterns={}, defects={})) if is_paper else self
        asked = asked.filled(KuanRestore(keep_light=not is_paper))
        asked, sample = asked.with_defects(sample, lines=self.hot_pixels in (None, "replace"))
        if not is_paper and is_open(self.smoothness):
            is_paper = is_speckle(asked._deconvolve.noise_under_blur(sample))
        asked = asked._for_speckle(sample) if is_paper else asked._for_other_noise(sample)
        return asked._taking(asked._deconvolve.with_empty_level(sample))

    def _for_other_noise(self, sample: Sample) -> Self:
        solved = self._deconvolve.for_solver(sample)
        count = round(solved.iterations * self.iterations / 2)
        if sample.geometry.ndim == 2:
            count = max(3 * self.iterations - 1, 0) * planes.ROUND
        if is_open(self.solver_iterations):
            solved = replace(solved, iterations=min(count, int(iterations_of().high)))
        # Stored settings always give these three. If they name no weights, they were made with v1.
        is_stored = not any(map(is_open, (self.smoothness, self.background, self.border)))
        if is_stored and is_open(self.weights):
            solved = replace(solved, weights="v1")
        return self._taking(solved)

    def _for_speckle(self, sample: Sample) -> Self:
        require_intensities(sample)
        usual = KuanRestore(level=typical_level(sample), psf_scale=1.0, hot_pixels="ignore")
        asked = self.filled(usual)
        if asked.hot_pixels != "ignore":
            asked = asked.with_noise(sample)
        if is_open(self.sigma):
            noise = self.noise_of(sample)
            sigma = min(relative_sigma(sample, noise) * self.strength, RELATIVE_SIGMA.high)
            asked = replace(asked, sigma=sigma, noise=noise)
        return asked.filled(KuanRestore(weight=asked._automatic_weight(sample)))

    def _automatic_weight(self, sample: Sample) -> float:
        faintness = max(_USUAL_CONTRAST / max(contrast(sample), 1e-12), 1)
        noisiness = min(max(self.sigma, 1e-12) * faintness, 1)
        # From 0 with no blur to 1. A wide blur averages noise away, so the data counts for more.
        width = 1 - float(np.sum(centred(self.psf, sample.geometry.ndim) ** 2)) ** 0.5
        usual = _WEIGHTS[self.form] * (_UNBLURRED_FRACTION + (1 - _UNBLURRED_FRACTION) * width)
        return min(usual * (_PAPERS_SIGMA / noisiness) ** (_NOISE_POWER * width), _MOST_WEIGHT)

    def corrections(self, replaced: str | None, length: int) -> list[str]:
        return self._deconvolve.corrections(replaced, length)

    def cautions(self, sample: Sample) -> list[str]:
        return self._deconvolve.cautions(sample)

    def action(self) -> str:
        return super().action() + self._deconvolve.remarks()

    def advice(self) -> list[str]:
        return self._deconvolve.advice()

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step]:
        if not is_open(self.smoothness):
            return self._deconvolve.steps(geometry, maps)
        if self.sigma == 0 or self.iterations == 0:
            return []
        psf = self._deconvolve.kernel(geometry)
        stage = self._papers_stage(psf, geometry)
        return self._deconvolve.steps_around(lambda *_: stage, psf, geometry, maps)

    def _papers_stage(self, psf: NDArray[np.float64], geometry: Geometry) -> Stage:
        radii = np.array(psf.shape) // 2

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            solver = Restoration(
                tile, source, psf, geometry, sigma=self.sigma, weight=self.weight, level=self.level,
                integral=self.form == "integral", published=self.data_term == "published",
            )  # fmt: skip
            for index in range(self.iterations):
                tile.check(index / self.iterations)
                solver.advance()
            gain = solver.window_gain() if self.keep_light else solver.gain
            return {"image": solver.estimate, "gain": gain}

        halo = 2 * radii + np.maximum(geometry.radii(_HALO[geometry.ndim]), 4 * geometry.adjacent)
        return Stage(apply, halo, np.maximum(radii, 5 * geometry.adjacent), buffers=28, exact=False)


kuan_restore = public_function(KuanRestore)
