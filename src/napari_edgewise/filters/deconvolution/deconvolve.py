"""Deconvolution under the measured noise: its settings, and its list of steps."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ...defects.outliers import UNCOUNTED
from ...defects.padding import find_saturation
from ...engine.geometry import Geometry
from ...engine.memory import free_memory
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step, as_steps
from ...engine.tile import Stage
from ...engine.tiling import tile_bytes
from ...noise.flatten import by_correlation
from ...noise.model import NoiseModel
from ...plan.correcting import CorrectingFilter
from ...plan.maps import GAIN, PATTERN, REPLACED
from ...plan.parameters import IMAGE_UNITS, Choice, Number, Switch, iterations_of
from ...plan.pipeline import stage_of
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..intensities import require_intensities
from ..psf import Psf, centred
from . import planes
from .background import EmptyLevel, dark_scatter, empty_level, uniform_background
from .convolution import Kernel
from .flux import conserve_flux, conserve_flux_under_haze, level_empty_regions
from .hot_pixels import replace_hot_pixels, rule_for_hot_pixels, setting_aside, without_hot_pixels
from .margin import is_hazy
from .psf_width import narrowed, supported_scale
from .refinement import VERSIONS
from .richardson_lucy import automatic_iterations, volume_stage
from .separable import symmetrised_if_close
from .solver import Problem, automatic_smoothness
from .stopband import noise_under_blur

# An image with no noise is given this fraction of its range, since the weights need some.
_LEAST_NOISE = 1e-4
# The signal, for the signal-to-noise ratio, is this quantile of the image.
_BRIGHT = 0.99
_SMOOTHNESS = Number("The weight of the penalty on roughness: less is sharper.", 1e-9, 1e6)


def _require_another_image(psf: Kernel, sample: Sample) -> None:
    """Refuse a PSF that is the image itself, which would give one bright dot."""
    shape = sample.layout.zyx(sample.layout.shape, 1)
    is_single = shape.prod() == np.prod(sample.layout.shape)
    if psf.size == 1 or not is_single or (shape | 1 != psf.shape).any():
        return
    image = np.maximum(sample.layout.as_zyx(np.asarray(sample.image, np.float64)), 0)
    own = psf[tuple(map(slice, shape))]
    if np.ptp(image) > 0 and np.allclose(own, image / image.sum(), atol=0):
        raise ValueError("The psf is the image itself. Give the blur: an image of beads, say.")


def _optical_axis(psf: Kernel) -> int:
    """The axis along which a hazy PSF's planes are most alike in their sums."""
    sums = (psf.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    return int(np.argmax([each.mean() / each.max() for each in sums]))


class Deconvolve(CorrectingFilter):
    """Undo a known blur, such as a microscope's, without amplifying the noise.

    Notes
    -----
    Give the blur as ``psf``. Everything else follows from it and from the measured noise. A volume
    is solved by accelerated Richardson-Lucy with an edge-preserving penalty, which is stopped early
    so that it tolerates an inexact PSF. A plane is solved by penalised least squares, and then
    corrected by a small network that was trained on simulated images. The total intensity is
    conserved. The result is never negative, and clearly negative data is refused.

    For a stack, describe the microscope instead of giving an array, so that the PSF is sampled as
    deep and wide as the stack needs: ``psf={"kind": "microscope", "na": 1.4, "wavelength": 0.52,
    "spacing": (0.2, 0.065, 0.065)}``, with any other keyword of `microscope_psf`.

    References
    ----------
    .. [1] W. H. Richardson, "Bayesian-based iterative method of image restoration", J. Opt. Soc.
       Am. 62, 1972.
    .. [2] L. B. Lucy, "An iterative technique for the rectification of observed distributions",
       Astron. J. 79, 1974.

    Examples
    --------
    >>> from napari_edgewise import gaussian_psf
    >>> bead = np.random.default_rng(0).poisson(10 + 20_000 * np.pad(gaussian_psf(2), 24))
    >>> bool(deconvolve(bead, psf=gaussian_psf(2)).max() > 3 * bead.max())
    True
    """

    title = "Deconvolve"
    maps: ClassVar = {"gain": GAIN, "replaced": REPLACED, "pattern": PATTERN}

    psf: Setting[ArrayLike] = Setting(
        Psf("The blur, centred on index size // 2. It is normalised. By default there is none.")
    )
    iterations: Setting[int] = Setting(
        iterations_of("When to stop. More is sharper, but needs a more exact blur.")
    )
    smoothness: Setting[float] = Setting(_SMOOTHNESS)
    psf_scale: Setting[float] = Setting(
        Number("The fraction of the blur's width to undo: 1, unless the image is sharper.", 0.05, 1)
    )
    background: Setting[float] = Setting(
        Number("A level that the result stays above, such as a camera's offset.", unit=IMAGE_UNITS)
    )
    conserve_flux: Setting[bool] = Setting(Switch("Keep the total intensity."), True)
    empty_level: Setting[EmptyLevel] = Setting(
        Number(
            "To keep the total intensity, the mean of empty regions that scatter around 0.",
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
            "Whether the specimen goes on beyond the frame, or is mirrored as in some simulations.",
            ("open", "mirrored"),
        ),
        "open",
    )
    weights: Setting[str] = Setting(
        Choice("The version of the network that refines planes; by default the newest.", VERSIONS)
    )

    def resolve(self, sample: Sample) -> Self:
        asked, sample = self.with_defects(sample, lines=self.hot_pixels in (None, "replace"))
        return asked.for_solver(sample).with_empty_level(sample)

    def _for_stack(self, sample: Sample) -> Self:
        """A copy whose microscope PSF knows the stack's shape, so that it is sampled to fit."""
        psf: object = self.psf
        if not isinstance(psf, dict) or psf["kind"] != "microscope" or sample.geometry.ndim == 2:
            return self
        extent = sample.layout.zyx(sample.layout.shape, 1).tolist()
        extent.insert(0, extent.pop(psf.get("z_axis", 0)))
        return replace(self, psf=cast(ArrayLike, psf | {"extent": extent}))

    def noise_under_blur(self, sample: Sample) -> NoiseModel:
        if self.noise:
            return self.noise_of(sample)
        return noise_under_blur(centred(self._for_stack(sample).psf, sample.geometry.ndim), sample)

    def for_solver(self, sample: Sample) -> Self:
        """With the solver's settings resolved, on a sample whose patterns are removed."""
        asked, geometry = self._for_stack(sample), sample.geometry
        psf = centred(asked.psf, geometry.ndim)
        _require_another_image(psf, sample)
        noise = self.noise_under_blur(sample)
        require_intensities(sample, noise)
        if is_open(self.hot_pixels):
            asked = replace(asked, hot_pixels=rule_for_hot_pixels(psf, sample, noise))
        corrected = sample if asked.hot_pixels == "ignore" else without_hot_pixels(sample, noise)
        if noise.sigma == 0:
            noise = NoiseModel(sigma=_LEAST_NOISE * float(np.ptp(sample.value_range)))
        if is_open(self.background):
            level = sample.remember(("uniform", noise), lambda: uniform_background(sample, noise))
            asked = replace(asked, background=level)
        if is_open(self.psf_scale) and geometry.ndim == 2:
            scale = supported_scale(psf, corrected, noise, find_saturation(sample))
            asked = replace(asked, psf_scale=scale)
        psf = narrowed(psf, asked.psf_scale or 1)
        if is_open(self.iterations) and geometry.ndim == 3:
            bright = float(np.quantile(sample.values, _BRIGHT))
            ratio = (bright - asked.background) / (float(np.sqrt(noise.variance(bright))) or 1)
            asked = replace(asked, iterations=automatic_iterations(psf, ratio))
        smoothness = automatic_smoothness(psf, geometry) * self.strength**2
        automatic = Deconvolve(
            smoothness=min(max(smoothness, _SMOOTHNESS.low), _SMOOTHNESS.high),
            iterations=planes.ITERATIONS,
            psf_scale=1.0,
            weights=VERSIONS[-1],
        )
        return replace(asked.filled(automatic), noise=noise)

    def with_empty_level(self, sample: Sample) -> Self:
        level = self.empty_level if self.conserve_flux else "none"
        if is_open(level):
            level = "none"
            if (sample.values < 0).any():
                dark = dark_scatter(self.noise_of(sample), sample.geometry)
                level = sample.remember(("empty", dark), lambda: empty_level(sample, dark))
        return replace(self if level == "none" else self.with_noise(sample), empty_level=level)

    def corrections(self, replaced: str | None, length: int) -> list[str]:
        done = self.found.corrections((replaced or UNCOUNTED) * (self.hot_pixels == "replace"))
        aside = "set aside pixels that are too sharp for the blur, which keep their values"
        return done + [aside] * (self.hot_pixels == "keep")

    def cautions(self, sample: Sample) -> list[str]:
        found = super().cautions(sample)
        if self.psf is not None and (level := self.found.saturation) is not None:
            found.append(
                f"Some pixels are saturated at {level:g}, so their brightness is only an estimate: "
                "do not measure there, or image with less light."
            )
        if self.conserve_flux and self._is_cut_through_haze(sample):
            found.append(
                "The stack is too large to solve in one piece, and haze crosses the cuts, so its "
                "total intensity may be off by a few percent: crop it if you need it more exactly."
            )
        return found

    def _is_cut_through_haze(self, sample: Sample) -> bool:
        if is_open(self.smoothness) or not is_hazy(self.kernel(sample.geometry)):
            return False
        if (stage := stage_of(self, sample.geometry)) is None:
            return False
        shape = sample.layout.zyx(sample.layout.shape, 1)
        chunks = getattr(sample.image, "numblocks", None)
        is_chunked = bool(chunks and any(chunks[axis] > 1 for axis in sample.layout.axes))
        room = min(stage.memory, free_memory())
        return is_chunked or tile_bytes(shape, shape, shape, stage) > room

    def action(self) -> str:
        return super().action() + self.remarks()

    def remarks(self) -> str:
        """What the summary adds about this image."""
        text = ", which undid no blur as none was given" * (self.psf is None)
        if self.psf is not None and self.psf_scale != 1:
            text = f" with the blur narrowed to {self.psf_scale:.0%} of its width"
        if self.empty_level == "negative":
            return f"{text}; the empty background averages under 0 and was raised to 0"
        if self.empty_level != "none":
            text += f"; the empty background was set to its mean of {self.empty_level:.2g}"
        return text

    def advice(self) -> list[str]:
        is_narrowed = self.psf is not None and self.psf_scale != 1
        sharper = "The image is sharper than the blur given: check it and the pixel size."
        raised = "Raising the background adds to the total intensity: measure the objects alone."
        return [sharper] * is_narrowed + [raised] * (self.empty_level == "negative")

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step]:
        """Correct the defects, deconvolve, and conserve the flux."""

        def stage(psf: Kernel, noise: NoiseModel) -> Stage:
            problem = Problem(
                psf, noise, geometry, self.background, self.smoothness, self.iterations,
                self.found.saturation,
            )  # fmt: skip
            if geometry.ndim == 3:
                return volume_stage(problem, self.border == "mirrored")
            return planes.plane_stage(problem, self.border == "mirrored", self.weights)

        if self.iterations == 0 or self.native_noise.sigma == 0:  # only a constant image has 0
            return []
        return self.steps_around(stage, symmetrised_if_close(self.kernel(geometry)), geometry, maps)

    def kernel(self, geometry: Geometry) -> Kernel:
        return narrowed(centred(self.psf, geometry.ndim), self.psf_scale)

    def steps_around(
        self,
        stage: Callable[[Kernel, NoiseModel], Stage],
        psf: Kernel,
        geometry: Geometry,
        maps: Collection[str],
    ) -> list[Step]:
        """Defect correction, the solver that ``stage`` makes, and flux conservation."""

        def restore(noise: NoiseModel) -> list[Step]:
            steps = as_steps("deconvolve", stage(psf, noise))
            if not self.conserve_flux:
                return steps
            dark, background = dark_scatter(noise, geometry), self.background or 0
            if self.empty_level != "none":
                level = 0.0 if self.empty_level == "negative" else self.empty_level
                steps.append(level_empty_regions(geometry, dark, level))
            elif background >= dark:
                dark = 0.0
            if is_hazy(psf) and not is_open(self.smoothness) and self.border == "open":
                last = conserve_flux_under_haze(psf, _optical_axis(psf), background)
            else:
                last = conserve_flux(psf, geometry, dark)
            return [SAVE_IMAGE, *steps, last]

        noise, outliers = self.native_noise, []
        steps = by_correlation(restore, noise)
        if self.noise and self.hot_pixels != "ignore":
            outliers = replace_hot_pixels(noise, geometry)
        if outliers and self.hot_pixels == "keep":
            outliers, steps = [], setting_aside(outliers, steps)
        return [*self.found.steps(outliers, noise.variation, maps), *steps]


deconvolve = public_function(Deconvolve)
