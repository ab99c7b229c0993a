"""An array given by entries with wildcards, in which a later entry overrides an earlier one.

It is never laid out. An entry is kept under the set of axes that it fixes, and the value at a
point is that of the latest entry, over all these sets, which agrees with the point.
"""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from mdplp.numerics.arrays import Floats, Ints

Index = Sequence[int | None]
"""A position on each axis, or None for all."""


class Entries:
    """The entries of an array of the given shape, in which anything unset is 0."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self.covered = 0  # points that the entries other than 0 cover, with repeats
        self._count = 0
        self._groups: dict[tuple[bool, ...], tuple[array[int], array[float], array[int]]] = {}

    def set(self, index: Index, value: float) -> None:
        """Give one value to the points that agree with `index`."""
        fixed = tuple(position is not None for position in index)
        keys, values, order = self._group(fixed)
        keys.append(self._key(index))
        values.append(value)
        order.append(self._count)
        self._count += 1
        self.covered += self._copies(fixed) if value else 0

    def set_block(self, index: Index, offsets: Ints, block: Floats) -> None:
        """Set the axes after `index` to `block` at the flat `offsets`, and elsewhere to 0."""
        free = len(self.shape) - len(index)
        self.set([*index, *[None] * free], 0.0)
        fixed = (*(position is not None for position in index), *[True] * free)
        keys, values, order = self._group(fixed)
        keys.frombytes((self._key(index) + offsets.astype(np.int64)).tobytes())
        values.frombytes(block.tobytes())
        order.frombytes(np.full(block.size, self._count, np.int64).tobytes())
        self._count += 1
        self.covered += self._copies(fixed) * block.size

    def fixes(self, axis: int) -> bool:
        """Whether the values may depend on this axis."""
        return any(fixed[axis] for fixed in self._groups)

    def at(self, *points: Ints) -> Floats:
        """The values at points, given by a vector of positions for each axis."""
        result, latest = np.zeros(points[0].size), np.full(points[0].size, -1)
        for fixed, group in self._groups.items():
            keys, values, order = (np.asarray(part)[::-1] for part in group)
            if not keys.size:
                continue
            keys, last = np.unique(keys, return_index=True)
            wanted = np.zeros(result.size, np.int64)
            for axis in np.flatnonzero(fixed):
                wanted += points[axis].astype(np.int64) * self.strides[axis]
            slot = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
            entry = last[slot]
            wins = (keys[slot] == wanted) & (order[entry] > latest)
            result[wins], latest[wins] = values[entry[wins]], order[entry[wins]]
        return result

    def nonzero(self) -> tuple[tuple[Ints, ...], Floats]:
        """The points whose value is not 0, in order, and their values."""
        found = [np.zeros(0, np.int64)]
        for fixed, (keys, values, _) in self._groups.items():
            flat = np.asarray(keys)[np.asarray(values) != 0]
            for axis in np.flatnonzero(np.logical_not(fixed)) if flat.size else ():
                flat = np.add.outer(flat, np.arange(self.shape[axis]) * self.strides[axis]).ravel()
            found.append(flat)
        flat = np.sort(np.concatenate(found))
        points = np.unravel_index(flat[np.diff(flat, prepend=-1) > 0], self.shape)
        result = self.at(*points)
        return tuple(axis[result != 0] for axis in points), result[result != 0]

    def _group(self, fixed: tuple[bool, ...]) -> "tuple[array[int], array[float], array[int]]":
        if fixed not in self._groups:
            self._groups[fixed] = array("q"), array("d"), array("q")
        return self._groups[fixed]

    def _key(self, index: Index) -> int:
        return sum((p or 0) * stride for p, stride in zip(index, self.strides, strict=False))

    def _copies(self, fixed: Sequence[bool]) -> int:
        return math.prod(size for size, own in zip(self.shape, fixed, strict=True) if not own)
