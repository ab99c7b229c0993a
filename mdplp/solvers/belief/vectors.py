"""Vectors over the hidden states, each of which is 0 outside one block: beliefs, and values."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdplp.numerics.arrays import Floats, Ints, in_order_of, offsets_of, ranges
from mdplp.solvers.belief import tuning


@dataclass(frozen=True, eq=False)
class Vectors:
    """They lie end to end in `data`, each with an entry for every state of its block."""

    widths: Ints  # the number of states in each block
    block: Ints
    data: Floats

    def __len__(self) -> int:
        return self.block.size

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of(self.widths[self.block])

    def entries(self, rows: Ints) -> Ints:
        """The places of these vectors in `data`."""
        return ranges(self.offsets[rows], self.widths[self.block[rows]])

    def take(self, rows: Ints) -> "Vectors":
        return Vectors(self.widths, self.block[rows], self.data[self.entries(rows)])

    def joined(self, other: "Vectors") -> "Vectors":
        block, data = np.append(self.block, other.block), np.append(self.data, other.data)
        return Vectors(self.widths, block, data)

    @cached_property
    def by_block(self) -> dict[int, tuple[Ints, Floats]]:
        """For each block that has any: which vectors, and a matrix with a row for each."""
        return {
            block: (rows, self.data[self.offsets[rows, None] + np.arange(self.widths[block])])
            for block, rows in grouped(self.block)
        }

    def envelope(self, beliefs: "Vectors") -> tuple[Floats, Ints]:
        """At each belief, the least `vector @ belief` and the vector that gives it."""
        least, best = np.empty(len(beliefs)), np.empty(len(beliefs), int)
        for block, (rows, points) in beliefs.by_block.items():
            own, vectors = self.by_block[block]
            for part in chunks(rows.size, own.size):
                values = points[part] @ vectors.T
                chosen = values.argmin(axis=1)
                least[rows[part]] = values[np.arange(chosen.size), chosen]
                best[rows[part]] = own[chosen]
        return least, best


def grouped(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label, and the places that have it."""
    order = in_order_of(labels)
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if order.size else ():
        yield int(labels[places[0]]), places


def chunks(rows: int, columns: int) -> Iterator[slice]:
    """Slices of the rows of a matrix, each small enough for the processor's cache."""
    size = max(tuning.CACHED_ENTRIES // columns, tuning.FEWEST_ROWS)
    return (slice(first, first + size) for first in range(0, rows, size))
