"""Real Schur forms: finding one, recognising one, and its eigenvalues.

LAPACK is called directly, since for the small matrices of a search its wrappers take longer.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import eigh, lapack, schur

from .._typing import Array

_SMALL = 16  # states; LAPACK's least workspace is as fast as any up to here


def eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of a real matrix, as complex numbers."""
    if 0 < len(A) <= _SMALL and abs(A).max() < np.inf:
        real, imaginary, _, _, failed = lapack.dgeev(A, compute_vl=0, compute_vr=0)
        if not failed:
            return real + 1j * imaginary
    return np.linalg.eigvals(A).astype(complex)


def real_schur_form(A: Array) -> tuple[Array, Array]:
    """Return T and Z of ``A = Z T Zᵀ``."""
    if len(A) <= _SMALL:
        T, _, _, _, Z, _, failed = lapack.dgees(max, A)  # the first argument would sort
        if not failed:
            return T, Z
    elif np.array_equal(A, A.T):
        values, Z = eigh(A, driver="evd", check_finite=False)
        return np.diag(values), Z
    return schur(A, check_finite=False)


def is_schur_form(A: Array) -> bool:
    """Tell whether A is quasi-triangular with LAPACK's standard 2×2 blocks."""
    blocks = A.diagonal(-1).nonzero()[0].tolist()
    for previous, i in pairwise([-2, *blocks]):
        if i - previous < 2 or A[i, i] != A[i + 1, i + 1]:
            return False
        if not (A[i, i + 1] < 0 < A[i + 1, i] or A[i + 1, i] < 0 < A[i, i + 1]):
            return False
    return len(A) < 3 or not A[np.tri(len(A), k=-2, dtype=bool)].any()


def schur_eigenvalues(T: Array) -> Array:
    """Return the eigenvalues of a real Schur form, in the order of its diagonal."""
    values = T.diagonal().astype(complex)
    if np.count_nonzero(below := T.diagonal(-1)):
        imaginary = np.sqrt(abs(below)) * np.sqrt(abs(T.diagonal(1)))
        values.imag[:-1] = imaginary
        values.imag[1:] -= imaginary
    return values


def complex_schur_form(A: Array) -> tuple[Array, Array]:
    """Return T and Z of ``A = Z T Zᴴ``."""
    if 0 < len(A) <= _SMALL:
        T, _, _, Z, _, failed = lapack.zgees(abs, A)
        if not failed:
            return T, Z
    return schur(A, output="complex", check_finite=False)


def triangulated(T: Array) -> tuple[Array, Array]:
    """Do what SciPy's `rsf2csf` does, but rotate all 2×2 blocks at once."""
    first = np.flatnonzero(T.diagonal(-1))
    second = first + 1
    along, across = schur_eigenvalues(T)[first] - T[second, second], T[second, first]
    length = np.hypot(abs(along), across)
    cosine, sine = along / length, across / length
    T, Z = T.astype(complex), np.eye(len(T), dtype=complex)
    for M, c in (T, cosine), (T.T, cosine.conj()), (Z, cosine):
        left, right = M[:, first], M[:, second]
        M[:, first], M[:, second] = left * c + right * sine, right * c.conj() - left * sine
    return np.triu(T), Z
