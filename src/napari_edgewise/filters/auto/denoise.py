"""One-click denoising."""

from collections.abc import Collection
from dataclasses import InitVar, replace
from typing import ClassVar, Self

from ...defects.outliers import CLUMPS, MODES, UNCOUNTED, choose_rules, replace_outliers
from ...defects.padding import keeping_saturation
from ...defects.rician import find_floor, remove_floor
from ...engine.frames import MergeFrames
from ...engine.geometry import Geometry
from ...engine.sample import Sample
from ...engine.steps import SAVE_IMAGE, Step
from ...noise.estimate import measure
from ...noise.flatten import by_correlation
from ...noise.frames import FrameNoise, measure_over_time
from ...noise.local import map_noise
from ...noise.model import NoiseModel, changed
from ...noise.speckle import measure_speckle, sparing_text
from ...noise.variation import Merged
from ...plan.correcting import CorrectingFilter
from ...plan.declare import THRESHOLDS, Values
from ...plan.maps import GAIN, PATTERN, REPLACED, float_map
from ...plan.parameters import IMAGE_UNITS, Choice, Keywords, Number, Switch
from ...plan.plan import UNTOUCHED
from ...plan.public import public_function
from ...plan.setting import Setting, is_open
from ..learned.learned_denoise import UNCERTAINTY, LearnedDenoise
from ..movie.steps import count_merge_in_maps, merge_frames
from . import methods
from .blend import best_blend
from .methods import METHODS
from .residual import put_noise_back

# A frame is merged with this many on each side. Further ones add little, and cost as much time.
_FRAMES = 7


class Denoise(CorrectingFilter):
    """Measure the noise, pick the filter that suits, and apply it.

    Notes
    -----
    Planes and volumes take `learned_denoise`. Unless the noise is that of photons, a trial on a
    sample shows whether `collaborative_wiener` does better, as on repeating texture or an MR scan.
    A plane is then blended with it, and a volume takes it instead. With ``full_output``,
    ``summary`` says what was found and done, and the map ``uncertainty`` gives the standard error.

    Given a ``time_axis``, each frame is first merged with its neighbours, where they agree with it
    once their motion is undone.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> result = denoise(noisy, full_output=True)
    >>> bool(result.image.std() < 1), result.summary[:20]
    (True, 'Found Gaussian noise')
    """

    title = "Auto denoise"
    maps: ClassVar = {
        "gain": GAIN,
        "uncertainty": UNCERTAINTY,
        "noise": float_map(
            "The standard deviation of the input's noise, in image units.", "amount"
        ),
        "replaced": REPLACED,
        "pattern": PATTERN,
    }

    method: Setting[str] = Setting(Choice("By default, the learned filter.", (*METHODS, "none")))
    settings: Setting[Values] = Setting(Keywords("The method's own parameters."))
    blend: Setting[float] = Setting(
        Number("Weight of Collaborative Wiener's fine detail in the learned filter's result.", 0, 1)
    )
    polish: Setting[float] = Setting(
        Number("Weight of a last total-variation pass, against ripples.", unit=IMAGE_UNITS)
    )
    impulses: Setting[str] = Setting(
        Choice("Impulses to replace first: none, hot pixels, or a few or many scattered.", MODES)
    )
    clumps: Setting[str] = Setting(
        Choice(
            "Hot pixels that touch: replace those certain to be no real spot, or the likely too. "
            "They are kept if impulses is given.",
            CLUMPS,
        )
    )
    colours: Setting[str] = Setting(
        Choice(
            "Filter three channels apart, or as brightness and two colour differences. By default "
            "they are decorrelated only if they share their noise.",
            ("apart", "decorrelated"),
        )
    )
    keep_noise: Setting[float] = Setting(
        Number("The fraction of what was removed that is put back, for a natural look.", 0, 1), 0.0
    )
    despeckle: Setting[bool] = Setting(
        Switch("Count coarse speckle as noise, as in ultrasound. Fine texture goes too."), False
    )
    rician: Setting[bool] = Setting(
        Switch("The image is an MR magnitude: remove its noise floor."), False
    )
    floor: Setting[float] = Setting(
        Number("Sigma of the complex noise under an MR magnitude.", unit=IMAGE_UNITS)
    )

    frames: Setting[int] = Setting(
        Number("Frames on each side that may help, given a time axis.", 0, 16, whole=True)
    )
    frame_noise: Setting[Values] = Setting(
        Keywords("How much those frames differ by noise alone, as it was measured.")
    )
    time_axis: InitVar[int | None] = None

    @property
    def automatic(self) -> bool:
        if self.method == "none" and self.settings is not None:  # as in stored settings
            return False
        return not any(name in THRESHOLDS for name in self.settings or ())

    @property
    def uses_noise(self) -> bool:
        return True

    @property
    def only_smooths(self) -> bool:
        return super().only_smooths and not self.despeckle

    def noise_of(self, sample: Sample) -> NoiseModel:
        # Colour differences are not despeckled: in Doppler ultrasound their fine detail is flow.
        is_colour = self.decorrelates and sample.channel > 0
        is_speckle = self.despeckle and self.noise is None and not is_colour
        return measure_speckle(sample) if is_speckle else super().noise_of(sample)

    def prepare(self, sample: Sample) -> tuple[Self, Sample]:
        """Find the defects, then a movie's noise over time, then an MR image's noise floor."""
        asked, sample = self.with_defects(sample, lines=self.impulses != "keep")
        asked = asked._with_noise_over_time(sample)
        if self.rician and is_open(self.floor):
            if sample.values.min() < 0 and not asked.patterns:
                raise ValueError(
                    "rician needs a magnitude image, but this one has negative values."
                )
            asked = replace(asked, floor=find_floor(sample, self.noise_of(sample)))
        return asked, sample

    def _with_noise_over_time(self, sample: Sample) -> Self:
        time = sample.layout.time_axis
        if time is None and self.frames:
            raise ValueError("frames needs a time_axis.")
        others = 0 if time is None else sample.layout.shape[time] - 1
        frames = min(_FRAMES, others) if is_open(self.frames) else self.frames
        if not (frames and others) or not is_open(self.frame_noise):
            FrameNoise.of(self.frame_noise or {})
            return replace(self, frames=frames, frame_noise=self.frame_noise or {})
        may_refit = not (self.noise or self.despeckle)
        asked = sample, self.noise_of(sample), self.found.stage_for_crops(), may_refit
        key = "over time", self.noise, self.despeckle, self.found
        noise, frame_noise = sample.remember(key, lambda: measure_over_time(*asked))
        return replace(self, frames=frames, frame_noise=frame_noise.to_data(), noise=noise)

    def resolve(self, sample: Sample) -> Self:
        noise = self.noise_of(sample)
        asked = replace(self, noise=noise)
        if self.despeckle:  # its bright grains and burned-in text are not hot pixels
            asked = asked.filled(Denoise(impulses="keep", clumps="keep", blend=0.0, polish=0.0))
        if is_open(asked.impulses) and ((dense := measure(sample).dense_impulses) or noise.sigma):
            impulses, clumps = choose_rules(sample, noise, dense, not self.found.dark_tail)
            asked = asked.filled(Denoise(impulses=impulses, clumps=clumps))
        asked = asked.filled(Denoise(impulses="keep", clumps="keep"))
        if is_open(self.method):
            if self.settings:
                raise ValueError("settings needs a method.")
            name, polish = sample.remember(("method", noise), lambda: methods.choose(sample, noise))
            asked = asked.filled(Denoise(method=name, polish=polish * noise.sigma * self.strength))
        blends = asked.method == LearnedDenoise.name and sample.geometry.ndim == 2
        if self.blend and not blends and asked.method != "none":
            raise ValueError('blend needs method="learned_denoise" and two axes.')
        if not blends or is_open(asked.blend):
            is_tried = blends and is_open(self.method)
            asked = replace(asked, blend=best_blend(sample, noise) if is_tried else 0.0)
        settings = {}
        if asked.method != "none":
            method = methods.resolved(asked.method, sample, noise, self.strength, self.settings)
            shared = "strength", "padding", "defects", "noise"
            settings = {k: v for k, v in method.values.items() if k not in shared}
        return replace(asked.filled(Denoise(polish=0.0)), settings=settings)

    def steps(self, geometry: Geometry, maps: Collection[str]) -> list[Step | MergeFrames]:
        noise = self.native_noise
        # Defects go first. Hot pixels and stripes stand still, and would hide a movie's motion.
        zeros = not self.found.dark_tail
        outliers = replace_outliers(self.impulses, self.clumps, noise, geometry, zeros)
        steps: list[Step | MergeFrames] = [*self.found.steps(outliers, noise.variation, maps)]
        if self._merges:
            steps.append(self._merge_frames(geometry))
        if self.keep_noise:
            steps.append(SAVE_IMAGE)
        smoothing = by_correlation(lambda own: self._smooth(own, geometry, maps), noise)
        smoothing = sparing_text(smoothing) if self.despeckle else smoothing
        steps += keeping_saturation(self.found.saturation, smoothing)
        if self._merges:
            steps.append(count_merge_in_maps(noise))
        if "noise" in maps:
            steps.append(map_noise(noise))
        if self.rician and self.floor and self.method != "none":
            steps.append(remove_floor(self.floor, noise.variation))
        if self.keep_noise:
            steps.append(put_noise_back(self.keep_noise, noise))
        return steps

    @property
    def _merges(self) -> bool:
        noisy = self.noise and self.noise.sigma > 0
        helps = self.frames and not FrameNoise.of(self.frame_noise).copied
        return bool(helps and self.strength and noisy and self.method != "none")

    def _merge_frames(self, geometry: Geometry) -> MergeFrames:
        noises = self.noise or NoiseModel(), FrameNoise.of(self.frame_noise)
        return merge_frames(self.frames, *noises, self.strength, self.remove_patterns, geometry)

    def _smooth(self, noise: NoiseModel, geometry: Geometry, maps: Collection[str]) -> list[Step]:
        if self._merges:  # `Merged` makes the noise follow what the merge left in each pixel
            noise = changed(noise, variation=Merged(**vars(noise.variation)))
        return methods.smooth(
            self.method, self.settings, self.blend, self.polish, noise, geometry, maps
        )

    def corrections(self, replaced: str | None, length: int) -> list[str]:
        is_fixed = self._merges and self.remove_patterns and FrameNoise.of(self.frame_noise).steady
        hot = None if self.impulses == self.clumps == "keep" else replaced or UNCOUNTED
        steps = self.found.corrections(hot, ["the camera's fixed pattern"] * bool(is_fixed))
        if self._merges:
            merged = f"merged up to {min(2 * self.frames + 1, length)} frames where they agree"
            steps.append(f"{merged} (which flattens very faint, brief changes)")
        elif self.frames and FrameNoise.of(self.frame_noise).copied:
            steps.append("kept the frames apart, as they share their noise")
        return steps

    def action(self) -> str:
        if self.method == "none":
            return UNTOUCHED
        polish = " and a total-variation pass" if self.polish else ""
        floor = ", and took off the noise floor" if self.rician else ""
        blend = " blended with Collaborative Wiener" if self.blend else ""
        kept = f", then put {self.keep_noise:.0%} of the noise back" if self.keep_noise else ""
        return f"smoothed with {METHODS[self.method].title}{blend}{polish}{floor}{kept}"


denoise = public_function(Denoise)
