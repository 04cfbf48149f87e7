"""Text for the methods section of a paper: what was done, with references and with no advice."""

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ..filters import NAMES, find
from ..plan.declare import Filter, Values
from .recipe import Recipe, Step
from .wording import in_words, is_table

Value = TypeVar("Value")

# These mean something only while neighbouring frames are used.
FRAME_SETTINGS = {"frames", "frame_noise"}
# Settings that switch on a second filter within the first.
_PARTS = {"blend": "collaborative_wiener", "polish": "total_variation"}
# Settings that switch on a step which has a reference of its own.
_STEPS = {
    "blend": "S. Ramani, T. Blu and M. Unser, IEEE Transactions on Image Processing, 2008 (Stein's "
    "unbiased risk estimate, which chose the blend).",
    "frames": "J. C. Brailean et al., Proceedings of the IEEE, 1995 "
    "(a review of motion-compensated temporal filtering).",
    "rician": "H. Gudbjartsson and S. Patz, Magnetic Resonance in Medicine, 1995 (Rician noise).",
}
_ANSCOMBE = (
    "F. Murtagh, J.-L. Starck and A. Bijaoui, Astronomy and Astrophysics Supplement Series, 1995 "
    "(the generalised Anscombe transform)."
)


def references(spec: type[Filter]) -> list[str]:
    """The entries of its docstring's section "References", each on one line."""
    section = re.search(
        r"^References\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(spec) or "", re.S | re.M
    )
    entries = re.split(r"^\.\. \[\w+\]", section[1], flags=re.M)[1:] if section else []
    return [" ".join(entry.split()) for entry in entries]


def _listed(value: Value | list[Value]) -> list[Value]:
    return value if isinstance(value, list) else [value]


def _references_of(step: Step) -> list[str]:
    """References for the step's filter, for filters that it ran inside, and for extra stages."""
    names = [step.filter, *(name for name in _listed(step.params.get("method")) if name in NAMES)]
    names += [name for key, name in _PARTS.items() if any(_listed(step.params.get(key)))]
    has_photons = any(model and model.get("gain") for model in _listed(step.params.get("noise")))
    is_stabilised = has_photons and any(find(name).stabilises for name in names)
    entries = [entry for name in names for entry in references(find(name))]
    entries += [entry for key, entry in _STEPS.items() if any(_listed(step.params.get(key)))]
    return entries + [_ANSCOMBE] * is_stabilised


def _scope(step: Step) -> str:
    is_volume = len(step.params["axes"]) == 3 if "axes" in step.params else step.volume
    scope = "in three dimensions" if is_volume else "plane by plane"
    if "time_axis" in step.params and any(frames := _listed(step.params.get("frames") or 0)):
        scope += f", with up to {max(frames)} neighbouring frames on each side allowed to help"
    if "series_axis" in step.params:
        scope += ", on all entries of the series together"
    if step.params.get("colours") == "decorrelated":
        return f"{scope}, on the brightness and two colour differences"
    return scope + ", each channel on its own" * ("channel_axis" in step.params)


def settings_in_words(name: str, params: Values) -> list[str]:
    """A filter's settings, without the unused ones and the tables of measurements."""
    parameters = find(name).parameters
    return [
        f"{key.replace('_', ' ')} " * (key != "settings") + in_words(parameters[key], value)
        for key, value in params.items()
        if key in parameters.keys() - FRAME_SETTINGS
        and not is_table(value)
        and value not in (None, "none", {})
    ] + ["with a given point spread function"] * bool(params.get("psf"))


@dataclass
class Methods:
    """Collects the references as it words the steps, and numbers them in that order."""

    cited: list[str] = field(default_factory=list)

    def of_step(self, runs: Sequence[Step], summary: str | None = None) -> str:
        """Describe a step from ``runs``, its settings in each file, and one file's ``summary``."""
        first, spec = runs[0], find(runs[0].filter)
        entries = dict.fromkeys(entry for step in runs for entry in _references_of(step))
        self.cited += [entry for entry in entries if entry not in self.cited]
        numbers = ", ".join(map(str, sorted(self.cited.index(entry) + 1 for entry in entries)))
        differing = [
            name
            for name in spec.parameters
            if any(step.params.get(name) != first.params.get(name) for step in runs)
        ]
        common = {key: value for key, value in first.params.items() if key not in differing}
        scopes = " or ".join(dict.fromkeys(map(_scope, runs)))
        sentences = [f"{spec.title}{f' [{numbers}]' * bool(numbers)} was run {scopes}."]
        if summary:
            # A summary's first sentence says what was done. Any advice comes after it.
            done = re.split(r"(?<=\.) (?=[A-Z])", summary)[0]
            sentences.append(f"It {done[0].lower()}{done[1:]}")
        elif noise := common.get("noise"):
            sentences.append(f"The noise model was {in_words(spec.parameters['noise'], noise)}.")
        sentences.append(f"The settings were: {'; '.join(settings_in_words(spec.name, common))}.")
        if differing:
            names = ", ".join(name.replace("_", " ") for name in differing)
            sentences.append(f"These were measured in each file: {names}.")
        if "preserve_dtype" in first.params:
            sentences.append("The result was rounded to the input's data type.")
        return " ".join(sentences)

    def of_files(self, recipes: Sequence[Recipe]) -> str:
        """Describe one recipe, given its resolved copy for each of several files."""
        return " Then ".join(self.of_step(runs) for runs in zip(*recipes, strict=True))

    def paragraph(self, version: str, body: str) -> str:
        """The finished text, and a line for each reference."""
        listing = [f"[{number}] {entry}" for number, entry in enumerate(self.cited, 1)]
        opening = f"Images were processed with napari-edgewise {version}."
        return "\n".join([f"{opening} {body}", *([""] if listing else []), *listing])
