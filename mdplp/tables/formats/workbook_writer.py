"""Excel workbooks, written with openpyxl."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdplp.errors import ModelError
from mdplp.tables.cells import Column

_MOST_ROWS = 2**20  # Excel's limits, on a sheet
_MOST_TEXT = 2**15 - 1  # and on a cell
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # would begin a character's code


def write_workbook(sheets: Mapping[str, Sequence[Column]], path: Path) -> None:
    """Write each table to a sheet. Text is never a formula, and numbers keep all their digits."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if value is None:
            return None
        number = isinstance(value, int | float) and math.isfinite(value)
        written = WriteOnlyCell(
            sheet, repr(value) if number else _ESCAPE.sub("_x005F_", str(value))
        )
        written.data_type = "n" if number else "s"
        return written

    for columns in sheets.values():
        _check_fit(columns)
    book = openpyxl.Workbook(write_only=True)
    for name, columns in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for i in range(len(columns)):
            sheet.column_dimensions[get_column_letter(i + 1)].width = 20
        sheet.append([cell(sheet, column.heading) for column in columns])
        for row in zip(*(c.spread(np.array(c.cells, object), None) for c in columns), strict=True):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)


def _check_fit(columns: Sequence[Column]) -> None:
    if columns[0].codes.size >= _MOST_ROWS:
        raise ModelError(
            f"a sheet holds {_MOST_ROWS:,} rows, and this table has {columns[0].codes.size:,}. "
            "Write another format, such as .csv."
        )
    for column in columns:
        for text in column.cells:
            if isinstance(text, str) and (len(text) > _MOST_TEXT or not text.isprintable()):
                raise ModelError(
                    f"a workbook's cell cannot hold {text[:40]!r}, which is too long or has "
                    "control characters. Write another format, such as .csv."
                )
