"""What became of one image in a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from .. import __version__
from ..noise.pooling import fits
from .account import Account
from .comparison import Comparison
from .recipe import Recipe
from .sources import Source


@dataclass(frozen=True)
class Outcome:
    """``name`` is the input's path below the folder that all inputs share.

    ``detail`` is the reason for a failure or for skipping. ``number`` counts the images of a file
    from 1, and ``kind`` names the images that could share a noise model with this one.
    ``comparisons`` has an entry for each channel if a report was asked for. ``version`` is
    that of the release that wrote the result.
    """

    source: Source
    name: str
    status: Literal["written", "skipped", "failed"]
    detail: str = ""
    target: Path | None = None
    number: int = 1
    kind: str = ""
    account: Account = field(default_factory=Account)
    resolved: Recipe = field(default_factory=list)
    comparisons: Sequence[Comparison] = ()
    version: str = __version__

    @property
    def problems(self) -> list[str]:
        """The reason for its failure, or else its warnings. The report flags a file with any."""
        return [self.detail] if self.status == "failed" else self.account.warnings

    @property
    def urgency(self) -> tuple[bool, bool, bool]:
        """Failures rank highest, then noise that does not fit the model, then other warnings."""
        ratios = [each.noise_ratio for each in self.account.channels if each.noise_ratio]
        return self.status == "failed", not all(map(fits, ratios)), bool(self.problems)

    def __str__(self) -> str:
        """One line on what was found and done, and one more for each warning."""
        start = f"{self.status}: {self.source.path}"
        if self.target is None:
            return f"{start} {'-' if self.status == 'failed' else '->'} {self.detail}"
        notes = "".join(f" ({text})" for text in (self.detail, *self.account.notes) if text)
        line = f"{start} -> {self.target}{notes}: {self.account.summary}".removesuffix(": ")
        return "\n".join([line, *(f"  warning: {text}" for text in self.account.warnings)])


def flagged_first(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: outcome.urgency, reverse=True)


def tally(outcomes: Sequence[Outcome]) -> str:
    statuses = [outcome.status for outcome in outcomes]
    warned = sum(bool(outcome.account.warnings) for outcome in outcomes)
    counts = ", ".join(f"{statuses.count(s)} {s}" for s in ("written", "skipped", "failed"))
    return counts + f"; {warned} with warnings" * bool(warned)
