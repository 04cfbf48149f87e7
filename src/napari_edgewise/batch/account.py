"""What was found and done in one image. It is stored in the result, for a later run's report."""

import re
from dataclasses import dataclass, field, replace

from ..files.picture import Metadata


@dataclass(frozen=True)
class ChannelAccount:
    """``noise`` is the channel's own standard deviation, at the mean intensity ``level``.

    ``noise_ratio`` compares that noise with a model that was shared, frozen or typed in.
    """

    noise: float | None = None
    level: float | None = None
    noise_ratio: float | None = None
    defects: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Account:
    """``warnings`` say what may have gone wrong. ``notes`` are worth knowing, but flag nothing."""

    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    channels: list[ChannelAccount] = field(default_factory=list)

    @classmethod
    def of_record(cls, record: Metadata) -> "Account":
        try:
            stored = record["account"]
            return cls(**stored | {"channels": [ChannelAccount(**c) for c in stored["channels"]]})
        except (KeyError, TypeError):
            return cls(notes=["the release that made it stored no summary and no warnings"])

    def with_remarks(self, remarks: list[str]) -> "Account":
        """Add the remarks: those that end in a full stop as warnings, and the others as notes."""
        warnings = [*self.warnings, *(text for text in remarks if text.endswith("."))]
        notes = [*self.notes, *(text for text in remarks if not text.endswith("."))]
        return replace(self, warnings=warnings, notes=notes)

    def channel(self, index: int) -> ChannelAccount:
        return self.channels[index] if index < len(self.channels) else ChannelAccount()

    def warnings_for(self, channel: int) -> list[str]:
        """The warnings, except those whose prefix ("Channel 1, 2: ") names only other channels."""
        named = (re.match(r"Channel ([\d, ]+): ", text) for text in self.warnings)
        return [
            text
            for text, found in zip(self.warnings, named, strict=True)
            if not found or str(channel) in found[1].split(", ")
        ]
