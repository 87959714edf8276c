"""Integrals over frequency, taken in its logarithm."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .signals import NODES, WEIGHTS

_ROUNDS, _MOST_PANELS = 25, 4000  # a delay ripples for ever, so the splitting has to end somewhere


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
    open_panels, done, settled = rule(low, high), [], 0.0
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
        halves = rule(low, high)
        before, after = (np.vecdot(panels[1], panels[2]) for panels in (open_panels, halves))
        change = abs(after.reshape(2, -1).sum(axis=0) - before)
        is_open = np.tile(change > tolerance * (settled + after.sum()), 2)
        done.append(halves[:, ~is_open])
        settled += after[~is_open].sum()
        low, high, open_panels = low[is_open], high[is_open], halves[:, is_open]
        if not 0 < len(low) <= _MOST_PANELS:
            break
    nodes, weights, values = np.concatenate([*done, open_panels], axis=1).reshape(3, -1)
    return nodes, weights, values
