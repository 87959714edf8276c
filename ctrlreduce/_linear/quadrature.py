"""Quadrature rules: Gauss-Legendre on one panel, and integrals over frequency.

A frequency response changes over decades, so its integrals are taken in the logarithm,

    ∫ f(ω) dω = ∫ ω f(ω) d(log ω) ≈ Σ w_k f(ω_k).

The callers need the nodes ω_k and the weights w_k themselves, to form Gramians and least-squares
problems from them. SciPy's `quad` and `quad_vec` return only the integral, and call f at one
frequency at a time, which is some thirty times slower.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array

# The 8-point Gauss-Legendre rule on [0, 1], which is exact for polynomials up to degree 15.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
# With a delay the integrand oscillates up to infinite frequency, and may never meet the tolerance.
# So the halving ends after this many rounds, or once this many panels are still unconverged.
_ROUNDS, _MOST_PANELS = 25, 4000


def trapezoid_weights(omega: Array) -> Array:
    """Return the weights of the trapezoidal rule in log ω, for sorted frequencies; 0 at ω = 0."""
    logs = np.log(np.maximum(omega, omega[omega > 0][0]))
    steps = np.diff(logs, prepend=logs[0], append=logs[-1])
    return omega * (steps[1:] + steps[:-1]) / 2


def adaptive_rule(
    integrand: Callable[[Array], Array], edges: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Return the nodes, the weights and the integrand's values of a Gauss rule between the edges.

    Panels are halved until that changes the integral by less than the relative `tolerance`.
    """

    def rule(low: Array, high: Array) -> Array:
        nodes = np.exp(low[:, None] + (high - low)[:, None] * NODES)
        weights = (high - low)[:, None] * WEIGHTS * nodes
        return np.stack([nodes, weights, integrand(nodes.ravel()).reshape(nodes.shape)])

    low, high = np.log(edges[:-1]), np.log(edges[1:])
    open_panels, converged, converged_sum = rule(low, high), [], 0.0
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
        halves = rule(low, high)
        before, after = (np.vecdot(panels[1], panels[2]) for panels in (open_panels, halves))
        change = abs(after.reshape(2, -1).sum(axis=0) - before)
        is_open = np.tile(change > tolerance * (converged_sum + after.sum()), 2)
        converged.append(halves[:, ~is_open])
        converged_sum += after[~is_open].sum()
        low, high, open_panels = low[is_open], high[is_open], halves[:, is_open]
        if not 0 < len(low) <= _MOST_PANELS:
            break
    nodes, weights, values = np.concatenate([*converged, open_panels], axis=1).reshape(3, -1)
    return nodes, weights, values
