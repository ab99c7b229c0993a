"""Array types, and the few array idioms that every layer uses."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=np.ndarray)


def frozen(array: _Array) -> _Array:
    """Make `array` read-only, and return it."""
    array.flags.writeable = False
    return array


def summed(group: Ints, amounts: Floats, count: int = 0) -> Floats:
    """The sum of the amounts in each group, for at least `count` groups."""
    return np.bincount(group, amounts, count).astype(float, copy=False)


def offsets_of(counts: Ints | Bools) -> Ints:
    """Where each of consecutive groups of these sizes begins, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(counts)))


def ranges(begin: Ints, counts: Ints) -> Ints:
    """The runs `begin[i], ..., begin[i] + counts[i] - 1`, one after another."""
    return np.repeat(begin - offsets_of(counts)[:-1], counts) + np.arange(counts.sum())


def in_order_of(label: Ints) -> Ints:
    """A stable `argsort` of labels that are not negative, several times as fast as NumPy's."""
    bits = label.size.bit_length()
    return np.sort(label.astype(np.int64) << bits | np.arange(label.size)) & ((1 << bits) - 1)


def highest(score: Floats, group: Ints, count: int) -> Ints:
    """The member of each of `count` groups with the highest score. Group -1 is left out."""
    if count == 1:
        return np.where(group == 0, score, -np.inf).argmax(axis=0, keepdims=True)
    order = np.lexsort((-score, group))
    return order[np.searchsorted(group[order], np.arange(count))]


class Growing:
    """A vector that is filled bit by bit. Its room is NumPy's, which is the quickest to come by."""

    def __init__(self, room: int, kind: type) -> None:
        self._room: np.ndarray = np.empty(room, kind)
        self.size = 0

    @property
    def filled(self) -> np.ndarray:
        return self._room[: self.size]

    def add(self, values: Sequence[int] | np.ndarray) -> None:
        end = self.size + len(values)
        if end > self._room.size:
            filled, self._room = self.filled, np.empty(2 * end, self._room.dtype)
            self._room[: self.size] = filled
        self._room[self.size : end] = values
        self.size = end

    def widen(self) -> None:
        self._room = self._room.astype(np.int64, copy=False)
