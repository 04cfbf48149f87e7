"""Rows of figures, on screen and as CSV."""

import csv
from pathlib import Path
from typing import Any

from magicgui.widgets import Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

Rows = list[dict[str, Any]]


def table(name: str) -> Table:
    made = Table(name=name)
    made.read_only, native = True, made.native
    native.setItemDelegate(QStyledItemDelegate(native))  # magicgui's pads numbers with zeros
    native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    native.verticalHeader().setMaximumWidth(130)
    native.verticalHeader().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    native.verticalHeader().setDefaultSectionSize(22)
    native.setMinimumHeight(100)
    return made


def _shown(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.{3 if abs(value) < 1 else 4}g}"


def _headings(rows: Rows) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def fill(target: Table, rows: Rows) -> None:
    """The first entry of each row names it."""
    first, *keys = _headings(rows)
    target.value = {
        "data": [[_shown(row.get(key, "")) for key in keys] for row in rows],
        "index": [str(row[first]) for row in rows],
        "columns": [key.replace(" ", "\n", 1) for key in keys],
    }


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    is_risky = (
        isinstance(cell, str) and cell and (cell.lstrip()[:1] in "=+-@" or cell[0] in "\t\r\n")
    )
    return f"'{cell}" if is_risky else cell


def write_csv(rows: Rows, path: Path) -> None:
    keys = _headings(rows)
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(keys)
        writer.writerows([_as_text(row.get(key, "")) for key in keys] for row in rows)
