"""Gauss-Seidel sweeps, by the compiled kernels of PyAMG."""

import numpy as np
import scipy.sparse as sp

from mdplp.numerics.arrays import Floats, Ints


def with_int32(matrix: sp.csr_array) -> sp.csr_array:
    """Narrow the indices in place. PyAMG takes no others, and SciPy's products may widen them."""
    matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def sweep(matrix: sp.csr_array, x: Floats, right: Floats) -> Floats:
    """Improve `x` in place towards `matrix @ x = right`, by a sweep forwards and one backwards."""
    from pyamg import amg_core

    arrays = matrix.indptr, matrix.indices, matrix.data, x, right
    amg_core.gauss_seidel(*arrays, 0, x.size, 1)
    amg_core.gauss_seidel(*arrays, x.size - 1, -1, -1)
    return x


def substitute(matrix: sp.csr_array, right: Floats, rows: Ints) -> Floats:
    """Solve a system that is triangular when taken in the order of `rows`."""
    from pyamg import amg_core

    x = np.zeros(right.size)
    arrays = matrix.indptr, matrix.indices, matrix.data, x, right
    amg_core.gauss_seidel_indexed(*arrays, rows, 0, rows.size, 1)
    return x
