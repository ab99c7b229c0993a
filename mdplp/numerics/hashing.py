"""Hashes of many sparse rows at once, by the finaliser of SplitMix64 (Steele, Lea and Flood)."""

import numpy as np
from numpy.typing import NDArray

from mdplp.numerics.arrays import Ints

Keys = NDArray[np.uint64]


def row_keys(values: np.ndarray, columns: Ints, offsets: Ints) -> Keys:
    """A key of 64 bits for each row. It depends on every bit of the values, which have 8 bytes."""
    terms = _mixed(_mixed(columns.astype(np.uint64) + np.uint64(1)) ^ values.view(np.uint64))
    return np.diff(np.concatenate((np.zeros(1, np.uint64), terms.cumsum()))[offsets])


def table_keys(*columns: np.ndarray) -> Keys:
    """The same for the rows of a table, whose columns or blocks of columns are given."""
    table = np.column_stack([np.ascontiguousarray(part).view(np.uint64) for part in columns])
    rows, width = table.shape
    return row_keys(table.ravel(), np.tile(np.arange(width), rows), width * np.arange(rows + 1))


def numbered(keys: np.ndarray) -> tuple[Ints, Ints]:
    """A number for each key, in the order of first occurrence; and where each first occurs."""
    _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[rank], first[order]


def _mixed(bits: Keys) -> Keys:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
