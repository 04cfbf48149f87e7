"""What the Noise report finds in each channel, and its words for that."""

from dataclasses import dataclass

import numpy as np

from ...defects.correction import corrected_sample, find_defects
from ...defects.padding import without_padding
from ...engine.sample import Sample
from ...filters import find
from ...noise.estimate import Measurement, at_native_resolution, find_enlargement, measure
from ...noise.model import describe, is_correlated, with_enlargement
from ..canvas.measurements import noise_in_words


@dataclass(frozen=True)
class Finding:
    """One channel's noise, as Auto denoise finds it. ``pattern`` is a crop of stripes or ripple."""

    measurement: Measurement
    words: str
    patterns: list[str]
    pattern: np.ndarray | None
    planes: int
    comparison: str

    @classmethod
    def of(cls, sample: Sample) -> "Finding":
        sample = without_padding(sample)
        enlargement = find_enlargement(sample)
        native = at_native_resolution(sample, enlargement)
        defects = find_defects(native)
        patterns = defects.pattern_names()
        clean = corrected_sample(native, defects)
        has_pattern = defects.columns or defects.rows or defects.ripple
        found = measure(clean)
        words = describe(with_enlargement(found.model, enlargement))
        pattern = np.nan_to_num(native.crops[0, 0] - clean.crops[0, 0]) if has_pattern else None
        return cls(
            found,
            words,
            patterns,
            pattern,
            native.mosaic.count,
            noise_in_words([(clean, found.model)]),
        )

    def sentences(self) -> str:
        model = self.measurement.model
        text = f"Found {self.words}. {self.comparison}".strip()
        if model.gain:
            text += f" One photon is worth about {model.gain:.3g} intensity units."
        if self.measurement.dense_impulses:
            text += " Many single pixels are far too bright or dark."
        if self.patterns:
            text += f" It has {' and '.join(self.patterns)}."
        if not (shared := round(100 * max(model.correlation, default=0))) > 0:
            return text
        return f"{text} The noise of adjacent pixels is up to {shared}% correlated."

    def suited(self) -> tuple[str, str]:
        if self.patterns:
            return "denoise", "it alone takes such patterns out"
        if self.measurement.dense_impulses:
            return "rank_order", "it removes impulses and keeps thin lines"
        if self.measurement.model.kind == "multiplicative":
            return "kuan_restore", "it is made for speckle, and can undo a known blur"
        if is_correlated(model := self.measurement.model) or model.variation.is_uneven:
            return (
                "denoise",
                "it allows for noise that is spatially correlated, or varies across the image",
            )
        return "collaborative_wiener", "it keeps the most detail; Adaptive Lee is quicker"


def report(findings: list[Finding]) -> tuple[str | None, str]:
    """The filter that suits the worst channel, if one is needed, and the text."""

    def trouble(found: Finding) -> tuple[bool, float, float]:
        return bool(found.patterns), found.measurement.dense_impulses, found.measurement.model.sigma

    lines = [found.sentences() for found in findings]
    if len(lines) > 1:
        lines = [f"Channel {channel}: {line}" for channel, line in enumerate(lines)]
    if not any(trouble(worst := max(findings, key=trouble))):
        return None, "\n".join([*lines, "It needs no filter."])
    name, reason = worst.suited()
    return name, "\n".join([*lines, f"{find(name).title} suits this image: {reason}."])
