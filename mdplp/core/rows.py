"""Linear and quadratic constraints, as arrays, with their derivatives."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats, Ints, offsets_of, summed
from mdplp.numerics.sparse import entry_rows


@dataclass(frozen=True, eq=False)
class Products:
    """Quadratic terms: `weight[k] * v[left[k]] * v[right[k]]` is added to row `row[k]`."""

    row: Ints = field(default_factory=lambda: np.zeros(0, int))
    left: Ints = field(default_factory=lambda: np.zeros(0, int))
    right: Ints = field(default_factory=lambda: np.zeros(0, int))
    weight: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return self.row.size

    def at(self, v: Floats, rows: int) -> Floats:
        """The sum of the terms of each row."""
        return np.bincount(self.row, self.weight * v[self.left] * v[self.right], rows).astype(float)


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= linear @ v + products(v) <= upper`, with infinity for an absent side."""

    linear: sp.csr_array
    lower: Floats
    upper: Floats
    names: tuple[str, ...] = ()
    products: Products = field(default_factory=Products)

    @classmethod
    def none(cls, variables: int) -> "Rows":
        """No rows, on so many variables."""
        return cls(sp.csr_array((0, variables)), np.zeros(0), np.zeros(0))

    @classmethod
    def stacked(cls, *parts: "Rows") -> "Rows":
        """The rows of each part in turn, without their names."""
        firsts = offsets_of(np.array([len(part) for part in parts]))
        terms = [part.products for part in parts]
        return cls(
            sp.vstack([part.linear for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            products=Products(
                np.concatenate([t.row + first for t, first in zip(terms, firsts, strict=False)]),
                np.concatenate([t.left for t in terms]),
                np.concatenate([t.right for t in terms]),
                np.concatenate([t.weight for t in terms]),
            ),
        )

    def __len__(self) -> int:
        return self.lower.size

    def at(self, v: Floats) -> Floats:
        """The level of each row."""
        return self.linear @ v + self.products.at(v, len(self))

    def take(self, rows: Ints) -> "Rows":
        """Some of the rows, given in rising order."""
        terms, kept = self.products, np.isin(self.products.row, rows)
        position = np.searchsorted(rows, terms.row[kept])
        return Rows(
            self.linear[rows],
            self.lower[rows],
            self.upper[rows],
            tuple(self.names[i] for i in rows) if self.names else (),
            Products(position, terms.left[kept], terms.right[kept], terms.weight[kept]),
        )

    @cached_property
    def negligible(self) -> Floats | float:
        """The level that counts as 0 in each row with a limit of 0."""
        zero = (self.lower == 0) | (self.upper == 0)
        return zero * tolerances.LIMIT_OF_ZERO * self.largest() if zero.any() else 0.0

    def violations(self, v: Floats) -> Floats:
        """How far each row misses its limit at `v`, beyond the tolerance; 0 where it holds."""
        level = self.at(v)
        miss = np.maximum(self.lower - level, level - self.upper)
        return np.where(miss <= tolerances.LIMIT * self.sizes(v) + self.negligible, 0.0, miss)

    def sizes(self, v: Floats) -> Floats:
        """The sum of the magnitudes of each row's terms."""
        row, column = self.places
        magnitudes = np.abs(self.jacobian(v) * v[column])
        magnitudes[self.linear.data.size :] /= 2  # a product has two entries
        return summed(row, magnitudes, len(self))

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry of the Jacobian. A place can occur twice."""
        terms = self.products
        row = np.concatenate((entry_rows(self.linear), terms.row, terms.row))
        return row, np.concatenate((self.linear.indices, terms.left, terms.right))

    def jacobian(self, v: Floats) -> Floats:
        """The entries at `places`: one for each linear term, and two for each product."""
        terms = self.products
        if not len(terms):
            return self.linear.data
        by_left, by_right = terms.weight * v[terms.right], terms.weight * v[terms.left]
        return np.concatenate((self.linear.data, by_left, by_right))

    def gradient(self, v: Floats, weights: Floats) -> Floats:
        """The derivative of a weighted sum of the rows."""
        row, column = self.places
        return summed(column, weights[row] * self.jacobian(v), v.size)

    def largest(self) -> Floats:
        """The largest coefficient of each row, or 1 if it has none."""
        largest = abs(self.linear).max(axis=1).toarray() if self.linear.nnz else np.zeros(len(self))
        np.maximum.at(largest, self.products.row, np.abs(self.products.weight))
        return np.where(largest > 0, largest, 1.0)

    def within(self, variables: slice) -> Bools:
        """Marks the rows that are linear in these variables alone."""
        row, column = self.places
        inside = np.ones(len(self), bool)
        inside[row[(column < variables.start) | (column >= variables.stop)]] = False
        inside[self.products.row] = False
        return inside
