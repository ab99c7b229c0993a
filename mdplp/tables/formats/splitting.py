"""From delimited text to its cells, with no Python object for each.

The rules are those of `csv.reader` with `skipinitialspace`. A quote opens a quotation only at the
start of a cell. Within a quotation, separators and line ends are text, two quotes stand for one,
and a single quote closes it. Any other quote is text.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdplp.numerics.arrays import Bools, Ints, ranges

_PIECE = 2**19  # characters that are split at a time: few enough to stay in the processor's cache
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_DROPPED = 0xFF  # no UTF-8 has this byte


@dataclass(frozen=True)
class Piece:
    """Some cells of a file, and the rows that end among them.

    Attributes:
        cells: in UTF-8, with a zero byte after each. An empty line has one empty cell.
        ends: by cell, the position of that zero.
        last_cells: by row, the position of its last cell.
        last_lines: by row, the line on which it ends, from 0.
        is_empty: by row, whether it is an empty line.
        line_count: the number of lines in the piece.
    """

    cells: bytes
    ends: Ints
    last_cells: Ints
    last_lines: Ints
    is_empty: Bools
    line_count: int

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]]) -> "Piece":
        """The piece of rows that are split already, and take a line each."""
        cells = "".join("\0".join(row) + "\0" for row in rows).encode(errors="replace")
        lengths = np.array([len(row) for row in rows], int)
        last_cells = np.cumsum(np.maximum(lengths, 1)) - 1
        return cls(cells, _zeros(cells), last_cells, np.arange(len(rows)), lengths == 0, len(rows))


def split(text: str, start: int, separator: str) -> Iterator[Piece]:
    """The cells of `text[start:]`, which has no zero and no carriage return."""
    is_open = False
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        lines = text[start:stop].encode(errors="replace")
        piece, is_open = _split_lines(lines, ord(separator), is_open)
        yield piece
        start = stop
    if is_open or not text.endswith("\n"):  # the end of the file ends the last cell
        yield Piece.of([[""]])


def _split_lines(lines: bytes, separator: int, was_open: bool) -> tuple[Piece, bool]:
    """The cells in these lines, and whether a quotation is open after them."""
    chars = np.frombuffer(lines, np.uint8)
    is_mark = (chars == _NEWLINE) | (chars == separator)
    marks = np.flatnonzero(is_mark)
    is_newline = chars.take(marks) == _NEWLINE
    newlines = np.flatnonzero(is_newline)
    is_empty = np.diff(marks.take(newlines), prepend=-1) == 1
    cells = chars * ~is_mark
    if not (was_open or _QUOTE in lines or _SPACE in lines):  # every mark ends a cell
        rows = np.arange(newlines.size)
        return Piece(cells.tobytes(), marks, newlines, rows, is_empty, newlines.size), False

    is_quoted, markup = _quoting(chars, is_mark, was_open)
    is_end = ~is_quoted.take(marks)
    cells[marks[~is_end]] = chars[marks[~is_end]]
    cells[markup] = _DROPPED
    kept = cells.tobytes().translate(None, bytes([_DROPPED]))
    last_cells = np.flatnonzero(is_newline[is_end])
    rows = np.flatnonzero(is_end[newlines])
    piece = Piece(kept, _zeros(kept), last_cells, rows, is_empty[rows], newlines.size)
    return piece, bool(is_quoted[-1])


def _quoting(chars: np.ndarray, is_mark: Bools, was_open: bool) -> tuple[Bools, Ints]:
    """Mark what is within a quotation, and find the quotes and spaces that are not text."""
    is_start = np.append(True, is_mark)  # of a cell, unless it is within a quotation
    spaces, space_counts = _runs(chars == _SPACE)
    leading = is_start[spaces]
    spaces, space_counts = spaces[leading], space_counts[leading]
    is_start[spaces + space_counts] = True

    quotes, quote_counts = _runs(chars == _QUOTE)
    may_open = is_start[quotes]
    is_open = _open_between(quote_counts, may_open, was_open)
    is_quoted = np.repeat(is_open, np.diff(quotes, prepend=0, append=chars.size))

    as_text = np.where(may_open, (quote_counts - 1) >> 1, quote_counts)
    as_text = np.where(is_open[:-1], quote_counts >> 1, as_text)
    dropped_quotes = ranges(quotes, quote_counts - as_text)
    dropped_spaces = ranges(spaces, space_counts * ~is_quoted[spaces])
    return is_quoted, np.append(dropped_quotes, dropped_spaces)


def _open_between(counts: Ints, may_open: Bools, was_open: bool) -> Bools:
    """Whether a quotation is open before each run of quotes, and after the last.

    An even run changes nothing. An odd run closes a quotation that is open, and otherwise opens
    one if it may. So after an odd run that may not, none is open, and from there they alternate.
    """
    is_odd = (counts & 1) == 1
    odd_runs = was_open + np.cumsum(is_odd)
    when_last_closed = np.maximum.accumulate(odd_runs * (is_odd & ~may_open))
    return np.append(was_open, ((odd_runs - when_last_closed) & 1) == 1)


def _zeros(cells: bytes) -> Ints:
    return np.flatnonzero(np.frombuffer(cells, np.uint8) == 0)


def _runs(marked: Bools) -> tuple[Ints, Ints]:
    """The start and the length of each run of marked positions."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    return starts, stops - starts
