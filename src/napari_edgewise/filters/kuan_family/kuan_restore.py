"""Kuan restoration of blurred, noisy images."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...defects.outliers import UNCOUNTED
from ...engine.geometry import Geometry, Reach
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step, as_steps
from ...engine.tile import Stage, Tile
from ...kernels.jit import Buffer
from ...noise.flatten import by_correlation
from ...noise.model import NoiseModel
from ...plan.correcting import CorrectingFilter
from ...plan.maps import GAIN, PATTERN, REPLACED
from ...plan.parameters import IMAGE_UNITS, Choice, Number, Switch, iterations_of
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..learned.planes import STACK_AXIS, stack_axis_of
from ..psf import Psf, centred
from .border import is_hazy, looks_mirrored
from .ground import Ground, ground_level
from .hot_pixels import replace_hot_pixels, rule_for_hot_pixels, setting_aside, without_hot_pixels
from .light import conserve_flux
from .measured import (
    automatic_smoothness,
    dark_scatter,
    even_background,
    measured_stage,
    problem_of,
    usable_noise,
)
from .polish import VERSIONS, optical_axis
from .sharpness import narrowed, supported_share
from .solver import Restoration
from .speckle import (
    RELATIVE_SIGMA,
    contrast,
    is_speckle,
    relative_sigma,
    require_intensities,
    typical_level,
)
from .stand_in import tidied
from .stopband import noise_under_blur

# Beyond the PSF's own width, how far a pixel's influence is followed across a tile's border.
_HALO = {2: 36, 3: 14}
# The paper's automatic weight is fitted to the restoration table of `scripts/benchmark papers`.
# These are its values for each form under a wide blur, at the papers' speckle.
_WEIGHTS, _PAPERS_SIGMA = {"integral": 0.45, "differential": 1.0}, 0.2
# Under a wide blur it falls with this power of the noise. With no blur it is this share of them.
_NOISE_POWER, _UNBLURRED_SHARE = 1.35, 0.3
# With less contrast than this, as on a bright background, the same noise hides more.
_USUAL_CONTRAST = 0.15
_MOST_WEIGHT = 100.0
_SMOOTHNESS = Number(
    "Under the measured noise, the weight of smoothness: less is sharper.", 1e-9, 1e6
)


def _require_another_image(psf: NDArray[np.float64], sample: Sample) -> None:
    """Deblurred by itself, any image becomes one bright dot."""
    shape = sample.layout.zyx(sample.layout.shape, 1)
    if (
        psf.size == 1
        or shape.prod() != np.prod(sample.layout.shape)
        or (shape | 1 != psf.shape).any()
    ):
        return
    image = np.maximum(sample.layout.as_zyx(np.asarray(sample.image, np.float64)), 0)
    if np.ptp(image) > 0 and np.allclose(
        psf[tuple(map(slice, shape))], image / image.sum(), atol=0
    ):
        raise ValueError("The psf is the image itself. Give the blur: an image of beads, say.")


_FAINT_POINTS = "Faint points can lose or gain intensity, so measure those on the original."
_HAZE = (
    "Out-of-focus haze crosses the stack's border, so keeping the total can shift an object's "
    "intensity by up to a fifth: to measure objects, turn keep_light off."
)


class KuanRestore(CorrectingFilter):
    """Undo a known blur, such as a microscope's, and remove the noise with it.

    Notes
    -----
    By default the data is weighed by the measured noise, the amount of sharpening follows from
    that noise and the blur, a small network that was trained on simulated images corrects the
    estimate, and the light is conserved. For speckle, or when ``sigma``, ``weight`` or another
    ``form`` or ``data_term`` is given, the model is the paper's: ``u0 = H(u) * n``, with n of mean
    1 and standard deviation ``sigma``. The result is never negative, and clearly negative data is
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
    maps: ClassVar = {"gain": GAIN, "replaced": REPLACED, "pattern": PATTERN}

    psf: Setting[ArrayLike] = Setting(
        Psf("The blur, centred on index size // 2. It is normalised. By default there is none.")
    )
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
    psf_scale: Setting[float] = Setting(
        Number("The share of the blur's width to undo: 1, unless the image is sharper.", 0.05, 1)
    )
    smoothness: Setting[float] = Setting(_SMOOTHNESS)
    background: Setting[float] = Setting(
        Number("Under the measured noise, a level that is not undershot.", unit=IMAGE_UNITS)
    )
    keep_light: Setting[bool] = Setting(
        Switch("Conserve the light. By default it is, unless the paper's parameters are given.")
    )
    ground: Setting[Ground] = Setting(
        Number(
            "To conserve the light, the mean of an empty ground that scatters around 0.",
            unit=IMAGE_UNITS,
            words=("none", "negative"),
        )
    )
    hot_pixels: Setting[str] = Setting(
        Choice(
            "Replace them, keep them as they are, or ignore them, which sharpens them too.",
            ("replace", "keep", "ignore"),
        )
    )
    border: Setting[str] = Setting(
        Choice(
            "Under the measured noise, whether the scene goes on beyond the frame or is mirrored.",
            ("open", "mirrored"),
        )
    )
    stack_axis: Setting[int] = Setting(
        replace(
            STACK_AXIS, help="Which of a volume's axes counts its planes; by default the optical."
        )
    )
    weights: Setting[str] = Setting(
        Choice("The version of the refinement network; by default the newest.", VERSIONS)
    )

    @property
    def _asks_for_the_paper(self) -> bool:
        usual = self.form == "integral" and self.data_term == "unbiased"
        return not (usual and is_open(self.sigma) and is_open(self.weight))

    def resolve(self, sample: Sample) -> Self:
        asked = (
            self.filled(KuanRestore(patterns={}, defects={})) if self._asks_for_the_paper else self
        )
        asked, sample = asked.with_defects(sample, lines=self.hot_pixels in (None, "replace"))
        done = asked._for_model(sample).filled(KuanRestore(hot_pixels="ignore"))
        if done.hot_pixels != "ignore":
            done = done.with_noise(sample)
        if not done.keep_light or done.ground == "none":
            return replace(done, ground="none")
        if not is_open(done.ground):
            return done.with_noise(sample)
        if (sample.values < 0).any():
            dark = dark_scatter(done.noise_of(sample), sample.geometry)
            ground = sample.remember(("ground", dark), lambda: ground_level(sample, dark))
            if ground != "none":
                return replace(done.with_noise(sample), ground=ground)
        return replace(done, ground="none")

    def _for_model(self, sample: Sample) -> Self:
        psf = centred(self.psf, sample.geometry.ndim)
        if self._asks_for_the_paper:
            if not is_open(self.smoothness):
                raise ValueError(
                    "smoothness is for the measured noise, so it cannot be given with the paper's "
                    "sigma, weight, form or data_term. Leave out one or the other."
                )
            return self._for_speckle(sample).filled(KuanRestore(psf_scale=1.0, keep_light=False))
        _require_another_image(psf, sample)
        asked = self.filled(KuanRestore(keep_light=True))
        noise = self.noise_of(sample) if self.noise else noise_under_blur(psf, sample)
        if is_speckle(noise) and is_open(self.smoothness):
            return asked._for_speckle(sample).filled(KuanRestore(psf_scale=1.0))
        require_intensities(sample, noise)
        return asked._for_measured(psf, sample, noise)

    def _for_measured(self, psf: NDArray[np.float64], sample: Sample, noise: NoiseModel) -> Self:
        asked = self
        if is_open(self.hot_pixels):
            asked = replace(asked, hot_pixels=rule_for_hot_pixels(psf, sample, noise))
        corrected = sample if asked.hot_pixels == "ignore" else without_hot_pixels(sample, noise)
        noise = usable_noise(noise, sample)
        if is_open(self.background):
            level = sample.remember(("background", noise), lambda: even_background(sample, noise))
            asked = replace(asked, background=level)
        if is_open(self.psf_scale):
            asked = replace(asked, psf_scale=supported_share(psf, corrected, noise))
        psf = narrowed(psf, asked.psf_scale)
        smoothness = automatic_smoothness(psf, sample.geometry) * self.strength**2
        smoothness = min(max(smoothness, _SMOOTHNESS.low), _SMOOTHNESS.high)
        is_sought = is_open(self.stack_axis) and sample.geometry.ndim == 3
        across = stack_axis_of(sample, optical_axis(psf) if is_sought else self.stack_axis)
        if is_open(self.border):
            is_mirrored = looks_mirrored(psf, sample, across)
            asked = replace(asked, border="mirrored" if is_mirrored else "open")
        # Stored settings always give these three. If they name no weights, they predate the name.
        is_stored = not any(map(is_open, (self.smoothness, self.background, self.border)))
        automatic = KuanRestore(smoothness=smoothness, weights=VERSIONS[0 if is_stored else -1])
        return replace(asked.filled(automatic), stack_axis=across, noise=noise)

    def _for_speckle(self, sample: Sample) -> Self:
        require_intensities(sample)
        asked = self.filled(KuanRestore(level=typical_level(sample)))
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
        usual = _WEIGHTS[self.form] * (_UNBLURRED_SHARE + (1 - _UNBLURRED_SHARE) * width)
        return min(usual * (_PAPERS_SIGMA / noisiness) ** (_NOISE_POWER * width), _MOST_WEIGHT)

    def corrections(self, replaced: str | None, length: int) -> list[str]:
        done = self.found.corrections((replaced or UNCOUNTED) * (self.hot_pixels == "replace"))
        aside = "set aside pixels that are too sharp for the blur, which keep their values"
        return done + [aside] * (self.hot_pixels == "keep")

    def cautions(self) -> list[str]:
        if (level := self.found.saturation) is None or self.psf is None:
            return super().cautions()
        return [
            *super().cautions(),
            f"Some pixels are saturated at {level:g}, so the result is wrong in and around them: "
            "do not measure there, or image with less light.",
        ]

    def action(self) -> str:
        action = super().action()
        if self.psf is None:
            action += ", which undid no blur as none was given"
        elif self.psf_scale != 1:
            action += f" with the blur narrowed to {self.psf_scale:.0%} of its width"
        if self.ground == "negative":
            action += "; the empty background averages under 0 and was raised to 0"
        elif self.ground != "none":
            action += f"; the empty background was set to its mean of {self.ground:.2g}"
        return action

    def advice(self) -> list[str]:
        advice = []
        if self.psf is not None and self.psf_scale != 1:
            advice.append("The image is sharper than the blur given: check it and the pixel size.")
        if self.keep_light and self.border == "open" and self.psf is not None:
            is_flat = isinstance(self.psf, dict) and len(self.psf.get("spacing", ())) < 3
            advice += [_HAZE] * is_hazy(centred(self.psf, 2 if is_flat else 3))
        if self.ground == "negative":
            advice.append(
                "Raising the background adds to the total intensity: measure the objects alone."
            )
        elif self.ground == "none" and not is_open(self.smoothness) and self.background > 0:
            advice.append(_FAINT_POINTS)
        return advice

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step]:
        noise, outliers = self.native_noise, []
        if self.noise is None:
            steps = self._restore(None, geometry)
        else:
            steps = by_correlation(lambda own: self._restore(own, geometry), noise)
        if steps and self.noise and self.hot_pixels != "ignore":
            outliers = replace_hot_pixels(noise, geometry)
        if outliers and self.hot_pixels == "keep":
            outliers, steps = [], setting_aside(outliers, steps)
        return [*self.found.steps(outliers, noise.variation, maps), *steps] if steps else []

    def _restore(self, noise: NoiseModel | None, geometry: Geometry) -> list[Step]:
        """Deconvolve, and then conserve flux."""
        if self.sigma == 0 or self.iterations == 0:
            return []
        psf = narrowed(centred(self.psf, geometry.ndim), self.psf_scale)
        if is_open(self.smoothness):
            stage = self._papers_stage(psf, geometry)
        elif noise and noise.sigma > 0:
            psf = tidied(psf)
            problem = problem_of(
                psf, noise, geometry, smoothness=self.smoothness, background=self.background,
                iterations=self.iterations,
            )  # fmt: skip
            stage = measured_stage(
                psf, problem, self.stack_axis, self.border == "mirrored", self.weights
            )
        else:  # a constant image
            return []
        steps = as_steps("deconvolve", stage)
        if not self.keep_light:
            return steps
        dark, level = dark_scatter(noise, geometry) if noise else 0.0, None
        if self.ground != "none":
            level = 0.0 if self.ground == "negative" else self.ground
        elif (self.background or 0) >= dark:
            dark = 0.0
        return [SAVE_IMAGE, *steps, conserve_flux(psf, geometry, dark, level)]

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
