"""The rows of a text file, kept as bytes. A column is made by grouping its equal cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdplp.numerics.arrays import Growing, Ints
from mdplp.tables.cells import Column
from mdplp.tables.formats.splitting import Piece
from mdplp.tables.grouping import grouped, in_parts
from mdplp.tables.texts import Texts

_WORD = 8  # bytes that are compared at once
_WIDEST = 64  # bytes: a column with a longer cell would take too much memory as a matrix


@dataclass(frozen=True, eq=False)
class TextRows(Sequence[Sequence[str]]):
    """Row `i` has `lengths[i]` cells, from cell `first_cells[i]` on, and begins on `lines[i]`.

    Cell `k` begins at `data[starts[k]]` and ends with a zero byte, just before the next.
    """

    data: memoryview
    starts: Ints
    first_cells: Ints
    lengths: Ints
    lines: Ints

    @classmethod
    def of(cls, pieces: Iterable[Piece], expected_bytes: int = 0) -> "TextRows":
        data = Growing(expected_bytes + _WIDEST, np.uint8)
        starts = Growing(expected_bytes // 4, np.int32)
        first_cells, lines = (Growing(expected_bytes // 16, np.intp) for _ in range(2))
        starts.add([0])
        first_cells.add([0])
        lines.add([1])
        is_empty, line_count = [], 0
        for piece in pieces:
            if data.size + len(piece.cells) >= 2**31:
                starts.widen()
            first_cells.add(piece.last_cells + starts.size)
            starts.add(piece.ends + (data.size + 1))
            data.add(np.frombuffer(piece.cells, np.uint8))
            lines.add(piece.last_lines + (line_count + 2))
            is_empty.append(piece.is_empty)
            line_count += piece.line_count
        data.add([0] * _WIDEST)  # so that the last cell can be taken at any width
        bounds = first_cells.filled
        lengths = np.diff(bounds)
        lengths -= np.concatenate(is_empty)
        return cls(data.filled.data, starts.filled, bounds[:-1], lengths, lines.filled[:-1])

    def __len__(self) -> int:
        return self.lengths.size

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            parts = self.first_cells[row], self.lengths[row], self.lines[row]
            return TextRows(self.data, self.starts, *parts)
        first = self.first_cells[row]
        start, stop = self.starts[first], self.starts[first + self.lengths[row]]
        return str(self.data[start:stop], "utf-8").split("\0")[:-1]

    def sizes(self) -> Ints:
        """The bytes that each row takes."""
        return self.starts[self.first_cells + self.lengths] - self.starts[self.first_cells]

    def columns(self) -> dict[int, Column]:
        """The columns that are not empty, by position. Short rows end in blanks."""
        columns = {}
        rows, first_cells, lengths = np.arange(len(self)), self.first_cells, self.lengths
        starts, shortest = self.starts.take(first_cells), lengths.min(initial=2**31)
        for position in range(lengths.max(initial=0)):
            if position >= shortest and not (reach := lengths > position).all():
                rows, first_cells, lengths = rows[reach], first_cells[reach], lengths[reach]
                starts = starts[reach]
            following = self.starts[position + 1 :].take(first_cells)
            sizes = following - starts
            sizes -= 1
            if sizes.size == len(self) and sizes.all():
                columns[position] = self._column(starts, sizes)
            elif (filled := np.flatnonzero(sizes)).size:
                column = self._column(starts[filled], sizes[filled])
                codes = np.full(len(self), -1, np.int32)
                codes[rows[filled]] = column.codes
                columns[position] = replace(column, codes=codes)
            starts = following
        return columns

    def _column(self, starts: Ints, sizes: Ints) -> Column:
        """The column of these cells, of which none is empty."""
        if sizes.max() > _WIDEST:
            spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
            return Column.of("", (str(self.data[start:stop], "utf-8") for start, stop in spans))
        words = self._words(starts, sizes)
        codes, first = grouped(words)
        distinct = words.take(first, axis=0) if first.size < len(words) else words
        return Column("", codes, Texts(distinct.view(f"S{_WORD * words.shape[1]}").ravel()))

    def _words(self, starts: Ints, sizes: Ints) -> np.ndarray:
        """A matrix with a row for each cell: its bytes and then zeros, as 64-bit integers."""
        width = _WORD * -(-int(sizes.max()) // _WORD)
        from_each_byte = np.ndarray(len(self.data) - width, f"V{width}", self.data, strides=(1,))
        words = from_each_byte[starts].view(np.uint64).reshape(starts.size, -1)
        masks_by_size = 0xFF * np.tri(width + 1, width, -1, np.uint8)
        for part in in_parts(len(words)):
            words[part] &= masks_by_size.view(np.uint64).take(sizes[part], axis=0)
        return words
