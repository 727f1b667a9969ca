"""The inverse of a positive definite matrix, through its Cholesky factor."""

import numpy as np

from ..._types import Floats
from .threads import blas_threads

# Up to this size numpy does as well as LAPACK's own routine, which takes a while to import.
_SMALL = 64
_STRIP = 64


def strips(size: int) -> list[slice]:
    """A few rows at a time, so that a transpose stays in the processor's cache."""
    return [slice(start, min(start + _STRIP, size)) for start in range(0, size, _STRIP)]


def _mirror(matrix: Floats) -> None:
    """Fill in the zeros below the diagonal from above it."""
    for rows in strips(len(matrix)):
        matrix[rows, : rows.start] = matrix[: rows.start, rows].T
        matrix[rows, rows] += np.triu(matrix[rows, rows], 1).T


def invert(matrix: Floats) -> float:
    """Invert in place, and return the log-determinant. Raises LinAlgError if not definite."""
    if len(matrix) <= _SMALL:
        factor = np.linalg.cholesky(matrix)
        root = np.linalg.inv(factor.T)  # Upper triangular, so that no row is swapped.
        matrix[:] = root @ root.T
        return 2 * float(np.log(factor.diagonal()).sum())

    from scipy.linalg import lapack

    with blas_threads(len(matrix)):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        matrix[:] = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    _mirror(matrix)
    return log_determinant
