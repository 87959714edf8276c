"""Two structures M q″ + D q′ + K q = b u, y = bᵀq, as sparse A, B, C and E."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def first_order_form(M: Any, D: Any, K: Any, b: np.ndarray) -> tuple[Any, ...]:
    identity, zero = sparse.eye_array(len(b)), np.zeros(len(b))
    A = sparse.block_array([[None, identity], [-K, -D]], format="csc")
    E = sparse.block_diag([identity, M], format="csc")
    return A, np.append(zero, b)[:, None], np.append(b, zero)[None], E


def direct_response(matrices: tuple[Any, ...], points: np.ndarray) -> np.ndarray:
    """Return C (sE - A)⁻¹ B at each point, corrected by residuals in long double.

    A plain solve with the beam is off by more than a good model of it is. The correction helps only
    where a long double has more digits than a double, as on x86.
    """
    A, B, C, E = matrices
    long_A, long_E, values = A.astype(np.longdouble), E.astype(np.longdouble), []
    for s in points:
        factors, states = splu(sparse.csc_array(s * E - A)), np.zeros(B.shape, np.clongdouble)
        for _ in range(3):
            states += factors.solve((B + long_A @ states - s * (long_E @ states)).astype(complex))
        values.append(C @ states.astype(complex))
    return np.array(values)


def triple_chain(masses: int = 500) -> tuple[Any, ...]:
    """Three chains of springs that meet at one last mass (Truhar and Veselić, 2009)."""
    springs, size = (10.0, 20.0, 1.0), 3 * masses + 1
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    K = sparse.block_diag([*(k * chain for k in springs), [[50 + sum(springs)]]], format="lil")
    for index, k in enumerate(springs, start=1):
        K[index * masses - 1, -1] = K[-1, index * masses - 1] = -k
    M = sparse.diags_array(np.append(np.repeat([1.0, 2.0, 3.0], masses), 10.0))
    dampers = 5.0 * np.isin(np.arange(size), [0, masses - 1, 2 * masses])
    return first_order_form(M, 0.002 * (M + K) + sparse.diags_array(dampers), K, np.ones(size))


def cantilever(elements: int = 200) -> tuple[Any, ...]:
    """A steel beam, 1 m long and 1 cm square, from the force at its tip to the deflection there."""
    h, size = 1 / elements, 2 * elements + 2
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    K, M = np.zeros((2, size, size))
    for first in range(0, size - 2, 2):
        own = np.s_[first : first + 4, first : first + 4]
        K[own] += 210e9 * 1e-8 / 12 / h**3 * lengths * bending
        M[own] += 7850 * 1e-4 * h / 420 * lengths * inertia
    K, M = sparse.csc_array(K[2:, 2:]), sparse.csc_array(M[2:, 2:])
    return first_order_form(M, M + 1e-5 * K, K, np.eye(size - 2)[-2])
