"""Rows of figures on screen."""

from magicgui.widgets import Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ...batch.spreadsheet import Rows, headings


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


def as_shown(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.{3 if abs(value) < 1 else 4}g}"


def fill(target: Table, rows: Rows) -> None:
    """The first entry of each row names it."""
    first, *keys = headings(rows) or [""]
    target.value = {
        "data": [[as_shown(row.get(key, "")) for key in keys] for row in rows],
        "index": [str(row[first]) for row in rows],
        "columns": [key.replace(" ", "\n", 1) for key in keys],
    }
