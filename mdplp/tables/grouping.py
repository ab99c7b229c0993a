"""Equal rows of a matrix of integers, found by hashing many rows at once.

Each row is compared with the first that hashes to the same slot. Those that differ from it try
again among themselves, with another hash. So the answer is exact, whatever the collisions.
"""

from functools import reduce

import numpy as np

from mdplp.numerics.arrays import Bools, Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash: 2^64 over the golden ratio
_CACHED = 2**15  # rows


def in_parts(count: int) -> list[slice]:
    """Runs of rows that are few enough to stay in the processor's cache."""
    return [slice(start, start + _CACHED) for start in range(0, count, _CACHED)]


def grouped(matrix: np.ndarray) -> tuple[Ints, Ints]:
    """The group of each row, numbered in order of appearance, and the first row of each group."""
    matrix = matrix.view(np.uint64)
    if len(matrix) <= _CACHED or _run_starts(matrix[:_CACHED]).size > _CACHED / 2:
        return _by_hashing(matrix)
    starts = _run_starts(matrix)
    group, first = _by_hashing(matrix.take(starts, axis=0))
    return group.repeat(np.diff(starts, append=len(matrix))), starts.take(first)


def _run_starts(matrix: np.ndarray) -> Ints:
    """The rows that differ from the one above. In a sorted table they are few."""
    return np.flatnonzero(np.append(True, _differ(matrix[1:], matrix[:-1])))


def _differ(one: np.ndarray, other: np.ndarray) -> Bools:
    return reduce(np.logical_or, (one != other).T)


def _by_hashing(matrix: np.ndarray) -> tuple[Ints, Ints]:
    first_equal = _first_equal(matrix)
    first = np.flatnonzero(first_equal == np.arange(len(matrix), dtype=np.int32))
    group = np.arange(len(matrix), dtype=np.int32)
    if first.size < len(matrix):
        group[first] = np.arange(first.size, dtype=np.int32)
        for part in in_parts(len(matrix)):  # a first row keeps its number
            group[part] = group.take(first_equal[part])
    return group, first


def _first_equal(matrix: np.ndarray, attempt: int = 0) -> Ints:
    """For each row, the first row that equals it."""
    count = len(matrix)
    bits = count.bit_length() + 1
    first_in_slot = np.full(2**bits, count, np.int32)
    first, differs = np.arange(count, dtype=np.int32), np.zeros(count, bool)
    for part in in_parts(count):
        slots = _slots(matrix[part], bits, attempt)
        np.minimum.at(first_in_slot, slots, first[part])
        first[part] = first_in_slot.take(slots)
        differs[part] = _differ(matrix[part], matrix.take(first[part], axis=0))
    if (others := np.flatnonzero(differs)).size:
        first[others] = others[_first_equal(matrix.take(others, axis=0), attempt + 1)]
    return first


def _slots(matrix: np.ndarray, bits: int, attempt: int) -> Ints:
    """A hash of each row, of this many bits."""
    hashes = np.full(len(matrix), attempt, np.uint64)
    for column in matrix.T:
        hashes += column
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(32)
    hashes *= _MIXER
    hashes >>= np.uint64(64 - bits)
    return hashes.view(np.int64)
