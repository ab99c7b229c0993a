"""Equal rows of a matrix of integers, found by hashing all rows at once.

Each row is compared with the first that hashes to the same slot. Those that differ from it try
again among themselves, with another hash. So the answer is exact, whatever the collisions.
"""

import numpy as np

from mdplp.numerics.arrays import Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Knuth's multiplicative hash: 2^64 over the golden ratio


def grouped(matrix: np.ndarray) -> tuple[Ints, Ints]:
    """The group of each row, numbered in order of appearance, and the first row of each group."""
    first_equal = _first_equal(matrix.view(np.uint64))
    first = np.flatnonzero(first_equal == np.arange(len(matrix)))
    group = np.empty(len(matrix), np.int32)
    group[first] = np.arange(first.size)
    return group.take(first_equal), first


def _first_equal(matrix: np.ndarray, attempt: int = 0) -> Ints:
    """For each row, the first row that equals it."""
    count = len(matrix)
    bits = count.bit_length() + 1
    slots = _slots(matrix, bits, attempt)
    first_in_slot = np.full(2**bits, count, np.int32)
    np.minimum.at(first_in_slot, slots, np.arange(count, dtype=np.int32))
    first = first_in_slot.take(slots).astype(np.intp)

    differs = np.zeros(count, bool)
    for column in (matrix != matrix.take(first, axis=0)).T:
        differs |= column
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
