"""A homogeneous linear programme while it is being written, and the rows that depend on a box.

Column `ONE` stands for the constant 1, so every row reads `= 0` or `>= 0`. A *ratio* is a quotient
of two columns, and a box gives each ratio a lower and an upper *side*. If `p = L / U` and
`q = R / U` are ratios and `W = U p q`, then any side `p0` of `p` and `q0` of `q` give the row

    +-U (p - p0) (q - q0)  =  +-(W - p0 R - q0 L + p0 q0 U)  >=  0,

which is linear in the columns. With `U = ONE` these are McCormick's four rows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mdplp.numerics.arrays import Bools, Floats, Ints, summed

ONE = 0  # the column
ZERO = 0  # a ratio with the box [0, inf): in a pair with it, a row only keeps q within its side


@dataclass(frozen=True, eq=False)
class Ratios:
    """Quotients of columns. Those that share a `group` from 0 up add up to 1."""

    top: Ints
    bottom: Ints
    lower: Floats
    upper: Floats
    group: Ints
    integer: Bools


@dataclass(frozen=True, eq=False)
class Pairs:
    """Products of ratios `p` and `q`, with the columns `W, R, L, U` of each."""

    columns: Ints
    p: Ints
    q: Ints


class Sketch:
    """Collects columns, rows, ratios and pairs."""

    def __init__(self) -> None:
        self._parts: dict[str, list[tuple[np.ndarray, ...]]] = {}
        self._counts: dict[str, int] = {}
        self.columns(np.ones(1), 1.0)
        self.ratios(np.array([ONE]), ONE, 0.0, np.inf)
        none = np.zeros(0, int)
        self.pairs(none, none, none, none, none, none)
        self.rows("inequalities", 0, (none, none, 0.0))

    def _add(self, kind: str, *given: ArrayLike) -> Ints:
        fields = np.broadcast_arrays(*given)
        self._parts.setdefault(kind, []).append(tuple(fields))
        first = self._counts.get(kind, 0)
        self._counts[kind] = first + fields[0].size
        return np.arange(first, self._counts[kind])

    def joined(self, kind: str) -> list[np.ndarray]:
        """Each field of the "columns", "equations", "inequalities", "ratios" or "pairs"."""
        return [np.concatenate(field) for field in zip(*self._parts[kind], strict=True)]

    def columns(self, lower: Floats | float, upper: Floats | float) -> Ints:
        """New columns, with bounds that hold where `ONE` is 1."""
        return self._add("columns", lower, upper)

    def rows(self, kind: str, count: int, *terms: tuple) -> None:
        """New "equations" or "inequalities", from `(row, column, value)` with rows from 0."""
        first = self._counts.get(f"{kind} rows", 0)
        self._counts[f"{kind} rows"] = first + count
        for row, column, value in terms:
            self._add(kind, first + row, column, value)

    def sums(self, group: Ints, columns: Ints, upper: Floats) -> tuple[Ints, Floats]:
        """A new column for the sum of each group of columns that are not negative, and its cap."""
        cap = summed(group, upper)
        totals = self.columns(0.0, cap)
        self.rows("equations", cap.size, (group, columns, 1.0), (np.arange(cap.size), totals, -1.0))
        return totals, cap

    def ratios(
        self,
        top: Ints,
        bottom: Ints | int,
        lower: Floats | float,
        upper: Floats | float,
        group: Ints | int = -1,
        integer: Bools | bool = False,
    ) -> Ints:
        """New ratios, with their first box."""
        return self._add("ratios", top, bottom, lower, upper, group, integer)

    def pairs(self, p: Ints | int, q: Ints, *columns: Ints | int) -> None:
        """State that `W = U p q`, given the columns `W, R, L, U`."""
        self._add("pairs", p, q, *columns)

    def confine(self, ratio: Ints, top: Ints, bottom: Ints | int) -> None:
        """Keep `top / bottom` within the box of `ratio`."""
        self.pairs(ZERO, ratio, top, top, bottom, bottom)
