"""Products with a sparse matrix that stay accurate where the terms of a row cancel.

A beam's stiffness matrix takes fourth differences. On a smooth shape with n elements its terms are
n⁴ times larger than their sum, so an ordinary product loses ten digits at n = 200.

Here each factor is split into a head of 26 bits and a tail (Dekker, 1971), so that the products of
the heads are exact. Adding and subtracting a number σ above their sum rounds them to multiples of
one power of two, and these add up exactly (Rump, Ogita and Oishi, 2008). All that is left is 2²⁶
times smaller than the terms, and so is its rounding. No long double is needed, which some
platforms lack.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array

GAIN = 2.0**-25  # the rounding error, over that of an ordinary product
_BATCH = 100_000  # terms that are held at once; more would not fit in the cache


class AccurateMatrix:
    """A real sparse matrix, whose product with a block of columns has eight more digits."""

    def __init__(self, matrix: Any) -> None:
        matrix = sparse.csr_array(matrix)
        self._head, self._tail = (
            sparse.csr_array((part, matrix.indices, matrix.indptr), matrix.shape)
            for part in _halves(matrix.data)
        )
        self._sum_rows = sparse.csr_array(
            (np.ones(matrix.nnz), np.arange(matrix.nnz), matrix.indptr),
            (matrix.shape[0], matrix.nnz),
        )

    def __matmul__(self, columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return self @ columns.real + 1j * (self @ columns.imag)
        result = np.empty((self._head.shape[0], columns.shape[1]))
        batch = 1 + _BATCH // (1 + self._head.nnz)
        for start in range(0, columns.shape[1], batch):
            result[:, start : start + batch] = self._times(columns[:, start : start + batch])
        return result

    def _times(self, columns: Array) -> Array:
        head, tail = _halves(columns)
        terms = self._head.data[:, None] * head[self._head.indices]
        above = np.ldexp(4.0, np.frexp(self._sum_rows @ abs(terms))[1])
        above = np.repeat(above, np.diff(self._head.indptr), axis=0)
        rounded = (terms + above) - above
        rest = self._sum_rows @ (terms - rounded) + self._head @ tail + self._tail @ columns
        return self._sum_rows @ rounded + rest


def _halves(numbers: Array) -> tuple[Array, Array]:
    """Return the leading 26 bits of each number, and the rest."""
    fractions, exponents = np.frexp(numbers)
    head = np.ldexp(np.rint(fractions * 2.0**26), exponents - 26)
    return head, numbers - head
