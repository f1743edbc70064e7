"""The BLAS and LAPACK routines that the kernels call.

The routines are SciPy's, linked by name so that numba can keep the kernels in its disk cache. They
take Fortran's arguments: everything by address, and a C-ordered matrix read as its transpose.
"""

from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import stage


def _routine(library: str, name: str, argument_count: int) -> Any:
    symbol = f"slotwise_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return numba.types.ExternalFunction(symbol, numba.types.void(*[numba.types.uintp] * argument_count))


_dgemm = _routine("blas", "dgemm", 13)
_dtrsm = _routine("blas", "dtrsm", 11)
_dgetrf = _routine("lapack", "dgetrf", 6)
_dgetrs = _routine("lapack", "dgetrs", 9)

# Constants that the routines want by address, and their offsets in bytes.
_LETTERS = np.frombuffer(b"LNRTU", np.uint8).copy()
_L, _N, _R, _T, _U = (np.uintp(offset) for offset in range(5))
_ONE = np.array([1.0])
_MINUS_ONE = np.array([-1.0])

Scratch = np.ndarray[Any, np.dtype[np.int32]]


@stage
def scratch(size: int) -> Scratch:
    """Integer work space for the routines below, on matrices of `size` rows."""
    return np.empty(size + 4, np.int32)


@stage
def factor(matrix: Floats, work: Scratch) -> None:
    """Overwrite `matrix` [S, S] with the LU factors of its transpose; `work` keeps the row swaps."""
    work[0] = len(matrix)
    size = work.ctypes.data
    _dgetrf(size, size, matrix.ctypes.data, size, work[4:].ctypes.data, work[1:].ctypes.data)


@stage
def solve_factored(factors: Floats, right: Floats, work: Scratch) -> None:
    """Overwrite `right` [S, S] with inverse(matrix.T) @ right, after `factor(matrix, work)`."""
    for row in range(len(right)):
        swap_rows(right, row, work[4 + row] - 1)
    work[0] = len(right)
    size, c, one = work.ctypes.data, _LETTERS.ctypes.data, _ONE.ctypes.data
    lu, out = factors.ctypes.data, right.ctypes.data
    _dtrsm(c + _R, c + _L, c + _T, c + _U, size, size, one, lu, size, out, size)
    _dtrsm(c + _R, c + _U, c + _T, c + _N, size, size, one, lu, size, out, size)


@stage
def solve_vector(factors: Floats, right: Floats, work: Scratch, from_left: bool) -> None:
    """Overwrite `right` [S] with inverse(matrix) @ right, or `from_left` with right @ inverse(matrix)."""
    work[0], work[1] = len(right), 1
    size, one = work.ctypes.data, work[1:].ctypes.data
    info, swaps = work[2:].ctypes.data, work[4:].ctypes.data
    letter = _LETTERS.ctypes.data + (_N if from_left else _T)
    _dgetrs(letter, size, one, factors.ctypes.data, size, swaps, right.ctypes.data, size, info)


@stage
def subtract_product(out: Floats, rows: int, left: Floats, right: Floats, work: Scratch) -> None:
    """out[:rows] -= left[:, :rows].T @ right, for `out` [S, S] and the others [K, S]."""
    work[0], work[1], work[2] = len(out), rows, len(left)
    size, n, k, c = work.ctypes.data, work[1:].ctypes.data, work[2:].ctypes.data, _LETTERS.ctypes.data
    a, b, alpha, beta = right.ctypes.data, left.ctypes.data, _MINUS_ONE.ctypes.data, _ONE.ctypes.data
    _dgemm(c + _N, c + _T, size, n, k, alpha, a, size, b, size, beta, out.ctypes.data, size)


@stage
def swap_rows(matrix: Floats, first: int, second: int) -> None:
    if first != second:
        for column in range(matrix.shape[1]):
            matrix[first, column], matrix[second, column] = matrix[second, column], matrix[first, column]
