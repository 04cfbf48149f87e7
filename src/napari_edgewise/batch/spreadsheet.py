"""Rows of figures as a CSV file, in which users' text stays text."""

import csv
from pathlib import Path
from typing import Any

Rows = list[dict[str, Any]]


def headings(rows: Rows) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that starts like a formula, or a spreadsheet would run it."""
    is_risky = (
        isinstance(cell, str) and cell and (cell.lstrip()[:1] in "=+-@" or cell[0] in "\t\r\n")
    )
    return f"'{cell}" if is_risky else cell


def write_csv(rows: Rows, path: Path) -> None:
    keys = headings(rows)
    with path.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(keys)
        writer.writerows([_as_text(row.get(key, "")) for key in keys] for row in rows)
