"""From the rows of a file to the columns of a table."""

import string
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mdplp.errors import ModelError
from mdplp.numerics.arrays import Ints
from mdplp.tables.cells import Column, Table, objects

BATCH = 4000
"""Rows that are turned into columns at a time: few enough to stay in the processor's cache."""

_PADDING = string.whitespace + "\u00a0\u202f\u2007\u2009\u3000\u200b\u200e\u200f\u2060\ufeff"
_SPARE_COLUMNS = 1000  # beyond the header, before a row is taken for damaged


def trimmed(cell: Any) -> Any:
    """A cell without the spaces around it, visible or not, and with one spelling of accents."""
    return unicodedata.normalize("NFC", cell.strip(_PADDING)) if isinstance(cell, str) else cell


def in_batches(
    rows: Sequence[Sequence[Any]], lines: Ints
) -> Iterator[tuple[Sequence[Sequence[Any]], Ints]]:
    for start in range(0, len(rows), BATCH):
        yield rows[start : start + BATCH], lines[start : start + BATCH]


def table_of(
    source: str, header: Sequence[Any], batches: Iterable[tuple[Sequence[Sequence[Any]], Ints]]
) -> Table:
    """The table of batches of rows, each with its line numbers. Short rows end in blanks."""
    header = list(map(trimmed, header))
    pieces: dict[int, dict[int, Column]] = {i: {} for i, cell in enumerate(header) if cell != ""}
    lines: list[Ints] = []
    for rows, numbers in batches:
        for i, cells in enumerate(_rectangle(rows, numbers, len(header), source).T):
            if (piece := Column.of("", cells)).cells:
                pieces.setdefault(i, {})[len(lines)] = piece
        lines.append(numbers)
    columns = [
        _joined(header[i] if i < len(header) else "", pieces.pop(i), lines) for i in sorted(pieces)
    ]
    table = Table(source, columns, np.concatenate([np.zeros(0, int), *lines]))
    return table.rows(~_repeated_headers(table)).tidied()


def _rectangle(
    rows: Sequence[Sequence[Any]], lines: Ints, expected: int, source: str
) -> np.ndarray:
    lengths = np.fromiter(map(len, rows), int, len(rows))
    if lengths.max() > expected + _SPARE_COLUMNS:
        line = lines[lengths.argmax()]
        raise ModelError(f"{source}, line {line}: the row is far longer than the header.")
    cells = objects(chain.from_iterable(rows))
    if lengths.min() == lengths.max():
        return cells.reshape(len(rows), lengths[0])
    padded = np.full((len(rows), lengths.max()), "", object)
    padded[np.arange(lengths.max()) < lengths[:, None]] = cells
    return padded


def _joined(heading: Any, pieces: dict[int, Column], lines: list[Ints]) -> Column:
    cells = list(chain.from_iterable(piece.cells for piece in pieces.values()))
    simple = set(map(type, cells)) == {str} and all(map(str.isascii, cells))
    whole = Column.of(heading, map(str.strip if simple else trimmed, cells))
    codes, used = [np.zeros(0, np.int32)], 0
    for batch, numbers in enumerate(lines):
        piece = pieces.get(batch) or Column("", np.full(numbers.size, -1), [])
        codes.append(piece.spread(whole.codes[used : used + len(piece.cells)], np.int32(-1)))
        used += len(piece.cells)
    return Column(heading, np.concatenate(codes), whole.cells)


def _repeated_headers(table: Table) -> np.ndarray:
    """Mark the rows that repeat the header, as on each page of a report."""
    same = np.full(len(table.lines), any(column.heading != "" for column in table.columns))
    for column in table.columns:
        if column.heading != "":
            if column.heading not in column.cells:
                return np.zeros_like(same)
            same &= column.codes == column.cells.index(column.heading)
    return same
