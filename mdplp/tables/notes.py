"""Rows that are for people only: notes, such as the source of the figures, and totals.

Neither begins with a known state, and neither could be read as a row of the table.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mdplp.numerics.arrays import Bools, Ints
from mdplp.tables.cells import Column, Table
from mdplp.tables.numbers import is_number, numeric_rows, rough_values

_NOTE_CELLS = 3  # a sentence that has commas and no quotes fills several
_PROSE = re.compile(r"#|.*:|\S+ \S+ \S+|notes?$|sources?$", re.IGNORECASE)
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sums?):?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(.* total|totals? .*|sum of .*|average|mean|check ?(sum)?):?", re.IGNORECASE
)


def without_notes(
    table: Table, roles: Mapping[str, Column | None], key: Column, is_known: Callable[[Any], bool]
) -> Table:
    """The table without notes and totals. `is_known` tells the labels in the column `key`."""
    action, target = roles.get("action"), roles.get("next_state")
    filled = table.filled()
    short = (filled <= _NOTE_CELLS) & (filled < len(table.columns))
    unplaced = np.ones(filled.size, bool)  # with no action and no next state, as a total is
    for column in filter(None, (action, target)):
        unplaced &= column.blank
    if target is None and _TOTAL.fullmatch(str(key[-1])):
        unplaced[-1] |= _is_sum(table, key, np.arange(filled.size))  # as "Total, all actions"
    doubtful = short | unplaced
    if not doubtful.any():
        return table
    codes = np.unique(key.codes[doubtful & ~key.blank]).tolist()
    doubtful &= ~np.isin(key.codes, [code for code in codes if is_known(key.cells[code])])
    if not doubtful.any():
        return table

    figures = np.zeros(filled.size, bool)
    for column in table.columns:
        if column is not key and column is not action:
            figures[doubtful] |= numeric_rows(column.rows(doubtful))
    notes = doubtful & short & ~figures & ~_is_unfinished(table, key, action, doubtful)
    totals = _totals(table, key, doubtful & unplaced & figures, notes)
    skipped = notes | totals
    if skipped.all() or _would_be_repeated(key, skipped):
        return table
    foot = np.flatnonzero(~skipped)[-1]
    for row in np.flatnonzero(notes).tolist():
        cells = _cells(table, row)
        if row < foot or not _PROSE.match(cells[0]) or any(map(is_number, cells)):
            table.warn(row, f"{', '.join(cells)!r} was taken for a note, and left out.")
    return table.rows(~skipped)


def _cells(table: Table, row: int) -> list[str]:
    return [str(table.label(column[row])) for column in table.columns if column.codes[row] >= 0]


def _is_unfinished(table: Table, key: Column, action: Column | None, doubtful: Bools) -> Bools:
    """Mark the rows that were left unfinished: they have a known action, or no leading text."""
    first = table.columns[0]
    begun = key.blank & (first.blank | (first is action))
    if action is not None:
        begun |= ~action.blank & np.isin(action.codes, action.codes[~doubtful])
    return begun | numeric_rows(key)


def _would_be_repeated(key: Column, skipped: Bools) -> bool:
    """Whether a row repeats the label of a skipped row above it, which is then in doubt."""
    return bool((skipped[:-1] & ~key.blank[:-1] & key.blank[1:] & ~skipped[1:]).any())


def _totals(table: Table, key: Column, possible: Bools, notes: Bools) -> Bools:
    """Mark the rows that are called totals, and a last row that holds the sums of the others."""
    names = {row: _cells(table, row)[0] for row in np.flatnonzero(possible).tolist()}
    totals = np.zeros_like(possible)
    for row, name in names.items():
        totals[row] = bool(_TOTAL.fullmatch(name) or _SUMMARY.fullmatch(name))
    rows = np.flatnonzero(~notes & ~totals)
    if rows.size and possible[rows[-1]]:
        totals[rows[-1]] = _is_sum(table, key, rows)
    for row, name in names.items():
        if totals[row] and not _TOTAL.fullmatch(name):
            table.warn(row, "this row was taken for a summary of others, and left out.")
    return totals


def _is_sum(table: Table, key: Column, rows: Ints) -> bool:
    """Whether each number in the last of these rows is the sum of those above it."""
    if rows.size < 3 or len(table.columns) < 2:
        return False
    values = np.array([rough_values(c)[rows] for c in table.columns if c is not key])
    given = ~np.isnan(values[:, -1])
    last, sums = values[given, -1], np.nansum(values[given, :-1], axis=1)
    return bool(last.any()) and np.allclose(last, sums, rtol=1e-6)
