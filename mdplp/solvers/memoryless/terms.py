"""Rows of the programme as plain lists of terms, with their derivatives.

Row `i` is `sum of value * v[column] + sum of weight * v[left] * v[right]`. Its Jacobian is linear
in `v`, with one entry for each linear term and two for each product.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdplp.core.rows import Products, Rows
from mdplp.numerics.arrays import Bools, Floats, Ints, offsets_of, summed
from mdplp.numerics.sparse import entry_rows


@dataclass(frozen=True, eq=False)
class Terms:
    """`lower <= row <= upper`, for rows that are stacked from several `Rows`."""

    row: Ints
    column: Ints
    value: Floats
    products: Products
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, *parts: Rows) -> "Terms":
        firsts = offsets_of(np.array([len(part) for part in parts]))[:-1]
        fields = [
            (
                *(entry_rows(part.linear) + first, part.linear.indices, part.linear.data),
                *(part.products.row + first, part.products.left, part.products.right),
                *(part.products.weight, part.lower, part.upper),
            )
            for part, first in zip(parts, firsts, strict=True)
        ]
        row, column, value, *products, lower, upper = map(np.concatenate, zip(*fields, strict=True))
        return cls(row, column, value, Products(*products), lower, upper)

    def __len__(self) -> int:
        return self.lower.size

    @cached_property
    def places(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry of the Jacobian. A place can occur twice."""
        terms = self.products
        rows = np.concatenate((self.row, terms.row, terms.row))
        return rows, np.concatenate((self.column, terms.left, terms.right))

    def at(self, v: Floats) -> Floats:
        """The level of each row."""
        linear = summed(self.row, self.value * v[self.column], len(self))
        return linear + self.products.at(v, len(self)) if len(self.products) else linear

    def entries(self, v: Floats) -> Floats:
        """The entries of the Jacobian at `v`."""
        if not len(terms := self.products):
            return self.value
        weight = terms.weight
        return np.concatenate((self.value, weight * v[terms.right], weight * v[terms.left]))

    def gradient(self, v: Floats, weights: Floats) -> Floats:
        """The derivative of a weighted sum of the rows."""
        row, column = self.places
        return summed(column, weights[row] * self.entries(v), v.size)

    def sizes(self, v: Floats) -> Floats:
        """The size of the terms of each row."""
        row, column = self.places
        return summed(row, np.abs(self.entries(v) * v[column]), len(self))

    def largest(self, counted: Bools | bool = True, none: float = 1.0) -> Floats:
        """The largest coefficient of each row among the `counted` entries, if it has one."""
        weight, largest = self.products.weight, np.zeros(len(self))
        sizes = np.abs(np.concatenate((self.value, weight, weight)))
        np.maximum.at(largest, self.places[0], sizes * counted)
        return np.where(largest > 0, largest, none)

    def within(self, variables: slice) -> Bools:
        """The rows that are linear in these variables alone."""
        inside = np.ones(len(self), bool)
        inside[self.row[(self.column < variables.start) | (self.column >= variables.stop)]] = False
        inside[self.products.row] = False
        return inside
