"""How a filter is declared."""

import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from ..defects.padding import find_padding, find_saturation
from ..engine.frames import MergeFrames
from ..engine.geometry import Geometry
from ..engine.job import Finish
from ..engine.sample import Sample
from ..engine.steps import Step, as_steps
from ..engine.tile import Stage
from ..noise.estimate import at_native_resolution, find_enlargement, measure
from ..noise.flatten import by_correlation, flattened, flattened_sample
from ..noise.model import NoiseModel, changed, to_data, with_enlargement, with_typical_level
from ..noise.stabilise import stabilised
from .maps import Map
from .options import OPTIONS, Options
from .parameters import NOISE, PADDING, STRENGTH, Keywords, Parameter
from .setting import NoiseSetting, Setting, is_open

# Keywords as plain JSON data: how settings are checked, stored and shown.
Values = dict[str, Any]
# The settings that say how much to smooth. If the user gives one, the noise is not measured.
THRESHOLDS = ("sigma", "beta", "k", "weight", "value_range", "thresholds", "high")


class Filter(Options):
    """A subclass declares a method, and an instance holds its settings for one channel.

    The subclass's fields are the keywords of the public function, and its docstring is that
    function's. Its widget, recipes, command-line options and checks are made from them.
    """

    title: ClassVar[str]
    maps: ClassVar[Mapping[str, Map]] = {}
    # Whether the stage assumes a constant variance, so that other noise must be stabilised for it.
    stabilises: ClassVar[bool] = False
    # Whether it handles noise that grows with the level, but not noise that varies by place or
    # plane.
    flattens: ClassVar[bool] = False
    # The main output, where that is not an image in the input's units.
    result: ClassVar[Map | None] = None
    finish: ClassVar[Finish | None] = None
    # Whether padding, which never counts in what is measured, is filtered like the rest.
    sees_padding: ClassVar[bool] = False
    # Whether its maps need the noise model even when the user has set the main output's threshold.
    maps_need_noise: ClassVar[bool] = False

    # `__init_subclass__` derives these from the subclass.
    name: ClassVar[str]
    purpose: ClassVar[str]
    parameters: ClassVar[dict[str, Parameter]]
    defaults: ClassVar[Values]
    options: ClassVar[list[str]]

    strength: Setting[float] = Setting(STRENGTH, 1.0)
    padding: Setting[float | Literal["none"]] = Setting(PADDING)
    defects: Setting[Values] = Setting(
        Keywords("What else was found wrong with the image, such as the level of saturation.")
    )
    noise: NoiseSetting = NoiseSetting(NOISE)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        known = {*dir(Filter), *Filter.__annotations__}
        for name, value in vars(cls).items():  # mypy cannot tell a misspelt one from a new one
            if isinstance(value, bool | str | dict) and name[0] != "_" and name not in known:
                raise TypeError(f"{cls.__name__}.{name} is no attribute of a filter.")
        members = [member for base in reversed(cls.__mro__) for member in vars(base).values()]
        settings = {member.name: member for member in members if isinstance(member, Setting)}
        for name in "remove_patterns", "patterns", "padding", "defects", "noise":
            if name in settings:  # last, as the least often given
                settings[name] = settings.pop(name)
        cls.parameters = {name: setting.parameter for name, setting in settings.items()}
        cls.defaults = {name: setting.default for name, setting in settings.items()}
        taken = set(inspect.signature(cls).parameters) - (
            {"preserve_dtype"} if cls.result else set()
        )
        cls.options = [name for name in OPTIONS if name in taken]
        cls.name = re.sub(r"(?<=.)(?=[A-Z])", "_", cls.__name__).lower()
        cls.purpose = (inspect.getdoc(cls) or "").partition("\n")[0]

    def resolve(self, sample: Sample) -> Self:
        """Give a value to every open setting, looking at the image only through ``sample``."""
        raise NotImplementedError

    def stage(self, geometry: Geometry, maps: Collection[str]) -> Stage | None:
        """The local operation, which also yields the named maps. ``None`` changes nothing."""
        raise NotImplementedError

    def action(self) -> str:
        """What was done, for the summary."""
        return f"applied {self.title}"

    def advice(self) -> list[str]:
        """Whole sentences that follow the summary. A methods paragraph leaves them out."""
        return []

    def corrections(self, replaced: str | None, length: int) -> list[str]:
        """Phrases for the summary on the corrections made before the main `action`.

        ``replaced`` is the count of hot pixels in words, and ``length`` the number of frames.
        """
        return []

    def cautions(self, sample: Sample) -> list[str]:
        """Warnings about what the resolve found in the image."""
        return []

    def unsuitable(self) -> list[str]:
        """Why the method does not suit the image. Unlike `cautions`, Python always warns of it."""
        return []

    @property
    def automatic(self) -> bool:
        """Whether the user left it to the filter to suit the image."""
        return all(is_open(vars(self).get(name)) for name in THRESHOLDS)

    @property
    def uses_noise(self) -> bool:
        return self.automatic or self.noise is not None

    @property
    def may_shrink(self) -> bool:
        """Whether it may run at an enlarged image's native resolution, as any smoother can."""
        return self.result is None and vars(self).get("psf") is None

    @property
    def only_smooths(self) -> bool:
        """Whether what it takes from the image should be nothing but noise."""
        return self.may_shrink and not vars(self).get("rician")

    @property
    def decorrelates(self) -> bool:
        """Whether its channel is brightness or a colour difference, in place of a colour."""
        return vars(self).get("colours") == "decorrelated"

    @property
    def unmeasured(self) -> float | None:
        """The padding's value, if there is any."""
        return None if self.padding == "none" else self.padding

    def resolved(self, sample: Sample) -> Self:
        """`resolve`, with the settings that all filters share resolved around it."""
        padding = self.unmeasured
        if is_open(self.padding) and self.automatic:
            padding = find_padding(sample)
        sample = sample.ignoring(padding)
        # The sample has missing pixels in place of the padding, so trials need not look for it.
        asked = replace(self.with_noise(sample) if self.noise else self, padding="none")
        follows = self.may_shrink and self.uses_noise
        done = asked._resolved_on_flattened_sample(sample) if follows else asked.resolve(sample)
        if is_open(self.defects):
            saturation = find_saturation(sample) if self.automatic else None
            level = {} if saturation is None else {"saturation": saturation}
            done = replace(done, defects=(done.defects or {}) | level)
        return replace(done, padding="none" if padding is None else padding)

    def _resolved_on_flattened_sample(self, sample: Sample) -> Self:
        """`resolve` sees the sample as the stage sees the image: with the noise map divided out."""
        enlargement = self.noise.variation.enlargement if self.noise else find_enlargement(sample)
        asked, sample = self.prepare(at_native_resolution(sample, enlargement))
        noise = with_enlargement(asked.noise_of(sample), enlargement)
        flat = replace(asked, noise=changed(noise, variation=None))
        return replace(flat.resolve(flattened_sample(sample, noise.variation)), noise=noise)

    def prepare(self, sample: Sample) -> tuple[Self, Sample]:
        """Resolve what the noise model depends on, such as stripes, and correct the sample."""
        return self, sample

    def steps(self, geometry: Geometry, maps: Collection[str]) -> Sequence[Step | MergeFrames]:
        """All that is done to the image, in order. By default, `stage` on stabilised noise."""

        def for_noise(noise: NoiseModel) -> list[Step]:
            steps = as_steps(self.title, replace(self, noise=noise).stage(geometry, maps))
            if self.stabilises:
                return stabilised(steps, noise, geometry)
            return flattened(steps, noise.variation, geometry) if self.flattens else steps

        if self.noise is None:
            return as_steps(self.title, self.stage(geometry, maps))
        return by_correlation(for_noise, self.native_noise)

    @property
    def native_noise(self) -> NoiseModel:
        """The model that the steps see. They run at an enlarged image's native resolution."""
        noise = self.noise or NoiseModel()
        return with_enlargement(noise, None) if self.may_shrink else noise

    def noise_of(self, sample: Sample) -> NoiseModel:
        """The user's model, or else the measured one."""
        if self.noise is None:
            return measure(sample).model
        return with_typical_level(self.noise, lambda: float(sample.values.mean()))

    def with_noise(self, sample: Sample) -> Self:
        """A copy whose settings hold the model of `noise_of`, for the stage and for a replay."""
        return replace(self, noise=self.noise_of(sample))

    def filled(self, automatic: "Filter") -> Self:
        """A copy that takes the values of ``automatic`` for the settings that are still open."""
        names = [name for name in self.parameters if is_open(getattr(self, name))]
        return replace(self, **{name: getattr(automatic, name) for name in names})

    @property
    def values(self) -> Values:
        settings = {name: getattr(self, name) for name in self.parameters}
        return settings | {"noise": self.noise and to_data(self.noise)}
