"""Operations on the matrices of chains, which are dense where they are small."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from mdplp.numerics.arrays import Floats, Ints, ranges

Matrix: TypeAlias = Floats | sp.csr_array


DENSE_STATES = 100
"""Up to here dense arithmetic costs less than the overhead of sparse matrices."""


def entry_rows(matrix: sp.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def without_loops(matrix: sp.csr_array) -> sp.csr_array:
    """Remove the diagonal of `matrix` in place, and return it."""
    matrix.data[matrix.indices == entry_rows(matrix)] = 0.0
    matrix.eliminate_zeros()
    return matrix


def patched(moves: sp.csr_array, rows: Ints, P: sp.csr_array, pairs: Ints) -> sp.csr_array | None:
    """Write these pairs of `P` over a few rows of `moves`, in place; None if they do not fit."""
    if 8 * rows.size > moves.shape[0]:
        return None
    counts = P.indptr[pairs + 1] - P.indptr[pairs]
    if (moves.indptr[rows + 1] - moves.indptr[rows] != counts).any():
        return None
    into, out_of = ranges(moves.indptr[rows], counts), ranges(P.indptr[pairs], counts)
    moves.data[into], moves.indices[into] = P.data[out_of], P.indices[out_of]
    return moves


def row_sums(matrix: Matrix) -> Floats:
    return matrix @ np.ones(matrix.shape[1])


def drift(matrix: Matrix, source: Ints, high: Floats, low: Floats | None) -> tuple[Floats, Floats]:
    """By row, the drift of `high + low` from the row's `source` state, and its terms' size."""
    if isinstance(matrix, np.ndarray):
        steps = high - high[source, None]
        if low is not None:
            steps += low - low[source, None]
        steps *= matrix
        return steps.sum(axis=1), np.abs(steps).sum(axis=1)
    counts = np.diff(matrix.indptr)
    steps = high[matrix.indices] - np.repeat(high[source], counts)
    if low is not None:
        steps += low[matrix.indices] - np.repeat(low[source], counts)
    steps *= matrix.data
    terms = sp.csr_array((steps, matrix.indices, matrix.indptr), shape=matrix.shape)
    total = row_sums(terms)
    np.abs(terms.data, out=terms.data)
    return total, row_sums(terms)
