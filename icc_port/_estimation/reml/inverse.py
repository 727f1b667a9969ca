"""The inverse of a positive definite matrix, through its Cholesky factor, by halves.

numpy has no such routine. scipy's runs on a second pool of BLAS threads, and the two pools stall
each other: that doubled the time of large fits, and cost small ones milliseconds a call.
"""

import numpy as np

from ..._types import Floats

_LARGEST_BLOCK = 64


def _invert_factor(matrix: Floats) -> None:
    """Replace LL' by the inverse of L."""
    half = len(matrix) // 2
    if len(matrix) <= _LARGEST_BLOCK:
        # The transpose is upper triangular, so that no row is swapped.
        matrix[:] = np.linalg.inv(np.linalg.cholesky(matrix).T).T
        return
    first, across, second = matrix[:half, :half], matrix[half:, :half], matrix[half:, half:]
    _invert_factor(first)
    factor = across @ first.T
    second -= factor @ factor.T
    _invert_factor(second)
    np.negative(second @ (factor @ first), out=across)
    matrix[:half, half:] = 0


def _square(matrix: Floats) -> None:
    """Replace the lower triangular R by R'R."""
    half = len(matrix) // 2
    if len(matrix) <= 4 * _LARGEST_BLOCK:
        matrix[:] = matrix.T @ matrix
        return
    first, across, second = matrix[:half, :half], matrix[half:, :half], matrix[half:, half:]
    _square(first)
    first += across.T @ across
    np.matmul(across.T, second, out=matrix[:half, half:])
    across[:] = matrix[:half, half:].T
    _square(second)


def invert(matrix: Floats) -> float:
    """Invert in place, and return the log-determinant. Raises LinAlgError if not definite."""
    _invert_factor(matrix)
    log_determinant = -2 * float(np.log(matrix.diagonal()).sum())
    _square(matrix)
    return log_determinant
