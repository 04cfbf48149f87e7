"""The report of a batch: a table for a spreadsheet, and a page for a browser."""

from collections.abc import Sequence
from pathlib import Path

from ...files import staging
from ..outcome import Outcome
from ..spreadsheet import write_csv
from .page import page
from .table import rows_of

PAGE, TABLE = "edgewise-report.html", "edgewise-report.csv"


def write(
    folder: Path, outcomes: Sequence[Outcome], treatment: str, left_out: Sequence[str]
) -> None:
    """Replace any earlier report. ``treatment`` is a sentence on where the settings came from."""
    with staging.directory(folder) as hidden:
        write_csv([row for each in outcomes for row in rows_of(each)], hidden / TABLE)
        text = page(outcomes, treatment, left_out)
        (hidden / PAGE).write_text(text, "utf-8", "backslashreplace")
        for name in TABLE, PAGE:
            try:
                (hidden / name).replace(folder / name)
            except OSError as error:  # on Windows, while a spreadsheet has it open
                raise OSError(
                    f"The results are saved, but {name} cannot be replaced ({error.strerror}). "
                    "Close it and run again: finished files are skipped."
                ) from None
