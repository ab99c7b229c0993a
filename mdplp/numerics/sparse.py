"""Operations on the matrices of chains, which are dense where they are small."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from mdplp.numerics.arrays import Floats, Ints

Matrix: TypeAlias = Floats | sp.csr_array


def entry_rows(matrix: sp.csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def without_loops(matrix: sp.csr_array) -> sp.csr_array:
    """Remove the diagonal of `matrix` in place, and return it."""
    matrix.data[matrix.indices == entry_rows(matrix)] = 0.0
    matrix.eliminate_zeros()
    return matrix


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
    tail, head = np.repeat(source, np.diff(matrix.indptr)), matrix.indices
    steps = high.take(head) - high.take(tail)
    if low is not None:
        steps += low.take(head) - low.take(tail)
    steps *= matrix.data
    terms = sp.csr_array((steps, matrix.indices, matrix.indptr), shape=matrix.shape)
    total = row_sums(terms)
    np.abs(terms.data, out=terms.data)
    return total, row_sums(terms)
