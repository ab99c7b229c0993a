"""From the rows of a file to the columns of a table."""

import string
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdplp.numerics.arrays import Ints
from mdplp.tables.cells import Column, Table

_PADDING = string.whitespace + "\u00a0\u202f\u2007\u2009\u3000\u200b\u200e\u200f\u2060\ufeff"
_ASCII_SPACES = list(filter(str.isspace, map(chr, range(128))))


def trimmed(cell: Any) -> Any:
    """A cell without the spaces around it, visible or not, and with one spelling of accents."""
    return unicodedata.normalize("NFC", cell.strip(_PADDING)) if isinstance(cell, str) else cell


def columns_of(rows: Sequence[Sequence[Any]]) -> dict[int, Column]:
    """The columns that are not empty, by position, of rows that have one length."""
    columns = (Column.of("", cells) for cells in zip(*rows, strict=True))
    return {position: column for position, column in enumerate(columns) if column.cells}


def table_of(source: str, header: Sequence[Any], body: Mapping[int, Column], lines: Ints) -> Table:
    """The table of a header and the columns below it, which are given by position."""
    headings = {i: cell for i, cell in enumerate(map(trimmed, header)) if cell != ""}
    empty = Column("", np.full(lines.size, -1, np.int32), [])
    columns = [
        _trimmed_column(replace(body.get(i, empty), heading=headings.get(i, "")))
        for i in sorted({*headings, *body})
    ]
    table = Table(source, columns, lines)
    return table.rows(~_repeated_headers(table)).tidied()


def _trimmed_column(column: Column) -> Column:
    is_ascii = column.is_text and column.text.isascii()
    if is_ascii and not any(space in column.text for space in _ASCII_SPACES):
        return column
    trim = str.strip if is_ascii else trimmed
    return column if list(map(trim, column.cells)) == list(column.cells) else column.mapped(trim)


def _repeated_headers(table: Table) -> np.ndarray:
    """Mark the rows that repeat the header, as on each page of a report."""
    same = np.full(len(table.lines), any(column.heading != "" for column in table.columns))
    for column in table.columns:
        if column.heading != "":
            if column.heading not in column.cells:
                return np.zeros_like(same)
            same &= column.codes == column.cells.index(column.heading)
    return same
