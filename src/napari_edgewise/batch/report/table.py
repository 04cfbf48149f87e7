"""The report's figures, in a row for each image and channel."""

import math

from ...filters import find
from ...plan.declare import Values
from ..methods import settings_in_words
from ..outcome import Outcome
from ..recipe import Step
from ..spreadsheet import Rows
from ..wording import in_words

COLUMNS = (
    "file", "channel", "channel_name", "status", "warnings", "noise_before", "noise_after",
    "noise_ratio", "mean_before", "mean_after", "mean_change_percent", "saturated_percent",
    "defects", "settings", "summary", "notes", "group", "result",
)  # fmt: skip


def _settings(step: Step, channel: int) -> str:
    spec, params = find(step.filter), step.for_channel(channel)
    words = settings_in_words(step.filter, params)
    if params.get("noise"):
        words.append(f"for {in_words(spec.parameters['noise'], params['noise'])}")
    return f"{spec.title}: {'; '.join(words)}"


def _figure(value: float | None) -> float | str:
    return "" if value is None or not math.isfinite(value) else float(f"{value:.6g}")


def rows_of(outcome: Outcome) -> Rows:
    """A file that failed has one row, with the reason as its warning."""
    account = outcome.account
    common = dict.fromkeys(COLUMNS, "") | {
        "file": outcome.name,
        "status": outcome.status,
        "warnings": " ".join(outcome.problems),
        "summary": account.summary,
        "notes": "; ".join(account.notes),
        "group": outcome.kind,
        "result": outcome.target.name if outcome.target else "",
    }
    rows: Rows = []
    for channel in range(max(len(account.channels), len(outcome.comparisons))):
        own = account.channel(channel)
        row: Values = {
            "channel": channel,
            "warnings": " ".join(account.warnings_for(channel)),
            "noise_before": _figure(own.noise),
            "noise_ratio": _figure(own.noise_ratio),
            "defects": "; ".join(own.defects),
            "settings": ". ".join(_settings(step, channel) for step in outcome.resolved),
        }
        for seen in outcome.comparisons[channel : channel + 1]:
            row |= {
                "channel_name": seen.channel_name,
                "mean_before": _figure(seen.mean_before),
                "mean_after": _figure(seen.mean_after),
                "saturated_percent": _figure(100 * seen.saturated),
            }
            if own.noise is not None and seen.noise_left is not None:
                row["noise_after"] = _figure(own.noise * seen.noise_left)
            if seen.mean_before and seen.mean_after is not None:
                change = (seen.mean_after - seen.mean_before) / abs(seen.mean_before)
                row["mean_change_percent"] = _figure(100 * change)
        rows.append(common | row)
    return rows or [common]
