"""Linear and quadratic constraints, as arrays."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints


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

    def violations(self, v: Floats) -> Floats:
        """How far each row misses its limit at `v`, beyond the tolerance; 0 where it holds."""
        level, terms = self.at(v), self.products
        products = np.abs(terms.weight * v[terms.left] * v[terms.right])
        size = abs(self.linear) @ np.abs(v) + np.bincount(terms.row, products, len(self))
        miss = np.maximum(self.lower - level, level - self.upper)
        return np.where(miss <= tolerances.LIMIT * size, 0.0, miss)
