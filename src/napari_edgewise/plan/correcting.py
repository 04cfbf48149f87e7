"""What Auto denoise and deconvolution share: they correct an image's defects first."""

from dataclasses import replace
from typing import Self

from ..defects.correction import Defects, corrected_sample, find_defects
from ..engine.sample import Sample
from .declare import Filter, Values
from .parameters import Keywords, Switch
from .setting import Setting, is_open


class CorrectingFilter(Filter):
    remove_patterns: Setting[bool] = Setting(
        Switch(
            "Take out stripes, periodic pickup and the shift between a scan's alternate rows, "
            "where the evidence for them is clear."
        ),
        True,
    )
    patterns: Setting[Values] = Setting(Keywords("Those patterns, as they were found."))

    @property
    def found(self) -> Defects:
        return Defects.of(patterns=self.patterns, defects=self.defects)

    def with_defects(self, sample: Sample, lines: bool) -> tuple[Self, Sample]:
        """Resolve the patterns, and the bad ``lines`` if asked, and correct the sample for them."""
        lines = lines and self.automatic and is_open(self.defects)
        patterns = self.remove_patterns and self.automatic and is_open(self.patterns)
        found = find_defects(sample, lines, patterns) if lines or patterns else Defects()
        asked = self if self.remove_patterns else replace(self, patterns={})
        data = found.to_data()
        asked = asked.filled(type(self)(patterns=data["patterns"], defects=data["defects"]))
        return asked, corrected_sample(sample, asked.found)

    def cautions(self, sample: Sample) -> list[str]:
        return self.found.warnings()
