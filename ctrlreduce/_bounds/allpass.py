"""The all-pass chain of a stable denominator, whose states are orthonormal functions of time.

If A + Aᵀ + b bᵀ = 0, the controllability Gramian of (A, b) is the identity, so the entries of
exp(At) b are orthonormal on t ≥ 0. They are Kautz's basis of the responses with these poles.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array


def orthonormal_chain(factors: Sequence[Array]) -> tuple[Array, Array]:
    """Return A and b with ``A + Aᵀ + b bᵀ = 0`` and the poles of the given sections.

    A section is its two or three coefficients, in rising powers of s.
    """
    order = sum(len(factor) - 1 for factor in factors)
    rotation, b, state = np.zeros((order, order)), np.zeros(order), 0
    for factor in factors:
        b[state] = np.sqrt(2 * factor[-2] / factor[-1])
        if len(factor) == 3:
            rotation[state, state + 1] = np.sqrt(factor[0] / factor[2])
        state += len(factor) - 1
    return rotation - rotation.T - np.triu(np.outer(b, b), 1) - np.diag(b * b / 2), b
