"""CSV and TSV. The separator is the one with which some line reads best as a header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from mdplp.errors import ModelError, warn
from mdplp.numerics.arrays import Ints
from mdplp.tables import headers
from mdplp.tables.cells import Column, Table
from mdplp.tables.formats.blocks import find_blocks, is_whole
from mdplp.tables.formats.rows import BATCH, in_batches, trimmed

_SEPARATORS = ",;\t|"
_FORMULA = re.compile(r"'*[=+\-@]")  # a spreadsheet takes this for text if an apostrophe leads


def read_delimited(text: str, source: str, roles: headers.Roles) -> list[Table]:
    """The tables in the text of a file."""
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ModelError(
            f"{source}, line {line}: this is not text. Save the table as CSV or .xlsx."
        )
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    head = list(islice(stream, headers.HEADER_ROWS))
    above, separator = _header(head, source, roles)
    stream.seek(0)
    batches = _batches(islice(stream, above, None), separator, source, above)
    rows = [_title_cells(line, separator) for line in head[:above]]
    numbers: list[Ints] = [np.arange(1, above + 1)]
    for batch, lines in batches:
        rows += batch
        numbers.append(lines)
        is_first_of_body = len(numbers) == 3
        if is_first_of_body and is_whole(rows, roles):
            break  # the other batches go straight into its columns
    lines = np.concatenate(numbers)
    tables = []
    for block in find_blocks(rows, roles):
        block = replace(block, header=list(map(_unguarded, block.header)))
        rest = batches if block.body.stop is None else ()
        body = chain(in_batches(rows[block.body], lines[block.body]), rest)
        table = block.table(source, rows, body, "line")
        if "'" in text:
            table.columns = [_without_guards(column) for column in table.columns]
        table.points = separator == ","
        tables.append(table)
    if not tables:
        raise _no_header(source)
    return tables


def _title_cells(line: str, separator: str) -> tuple[str, ...]:
    """The cells of a line above the header, where a stray quote does no harm."""
    with suppress(csv.Error):
        return tuple(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    return (line,)


def _header(lines: Sequence[str], source: str, roles: headers.Roles) -> tuple[int, str]:
    """The number of lines above the header, and the separator."""
    best, found = 0, (0, ",")
    for above, line in enumerate(lines):
        for separator in filter(line.__contains__, _SEPARATORS):
            with suppress(csv.Error):
                cells = next(csv.reader(lines[above:], delimiter=separator, skipinitialspace=True))
                if (score := headers.score(map(trimmed, cells), roles)) > best:
                    best, found = score, (above, separator)
    if not best:
        raise _no_header(source)
    return found


def _no_header(source: str) -> ModelError:
    return ModelError(
        f"{source}, line 1: there is no header, here or below. It names the columns, such as "
        "'state' and 'action', with commas, semicolons or tabs between them."
    )


def _batches(
    lines: Iterable[str], separator: str, source: str, above: int
) -> Iterator[tuple[list[tuple[str, ...]], Ints]]:
    """The header alone and then the rows in batches, with the line on which each row begins."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    size = 1
    while True:
        first = above + reader.line_num + 1
        try:
            rows = list(map(tuple, islice(reader, size)))  # tuples spare the garbage collector
        except csv.Error as error:
            raise ModelError(
                f"{source}, line {above + reader.line_num}: {error}. Is a quote left open above?"
            ) from None
        if not rows:
            return
        numbers = first + np.arange(len(rows))
        if above + reader.line_num > numbers[-1]:  # some cell runs over several lines
            numbers[1:] += np.cumsum(["".join(row).count("\n") for row in rows[:-1]], dtype=int)
            _check_quotes(rows, numbers, separator, source)
        if separator == ",":
            _check_commas(rows, numbers, source)
        yield rows, numbers
        size = BATCH


def _check_quotes(rows: list[tuple[str, ...]], numbers: Ints, separator: str, source: str) -> None:
    """Refuse a cell that has swallowed whole rows, as one does after a stray quote."""
    for row, line in zip(rows, numbers, strict=True):
        swallowed = [part for cell in row for part in cell.split("\n")[1:]]
        if any(part.count(separator) >= max(len(row) - 2, 1) for part in swallowed):
            raise ModelError(
                f"{source}, line {line}: a quote opens here and takes in the rows below. "
                "Close or remove it."
            )


def _check_commas(rows: list[tuple[str, ...]], numbers: Ints, source: str) -> None:
    """Warn of a row that a comma within a number may have shifted into its empty last cell."""
    lengths = np.fromiter(map(len, rows), int, len(rows))
    usual = np.bincount(lengths).argmax()
    for i in np.flatnonzero(lengths == usual + 1).tolist():
        if usual and not rows[i][-1] and rows[i][-2].isdigit():
            warn(
                f"{source}, line {numbers[i]}: this row has a comma more than the others. "
                "If it is within a number, such as 1,200, put that number in quotes."
            )
            return


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _without_guards(column: Column) -> Column:
    return column.mapped(_unguarded) if any(c.startswith("'") for c in column.cells) else column


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_delimited(columns: Sequence[Column], path: Path, separator: str) -> None:
    """Write UTF-8, with the byte-order mark that Excel needs if there is more than ASCII."""
    texts = [[str(_guarded(cell)) for cell in (c.heading, *c.cells)] for c in columns]
    plain = all(all(map(str.isascii, column)) for column in texts)
    cells = [
        column.spread(np.array(text[1:], object), "")
        for column, text in zip(columns, texts, strict=True)
    ]
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        # A spreadsheet may split an unquoted cell at a semicolon, and run what follows it.
        risky = any(";" in cell for column in texts for cell in column)
        quoting: Any = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
        writer = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=quoting)
        writer.writerow(text[0] for text in texts)
        writer.writerows(zip(*cells, strict=True))
