"""Frequency-weighted Gramians (Enns, 1984), as integrals over frequency.

That form takes every kind of weight: unstable, improper, delayed, tabulated or a closed loop's.
Over a band, these are the frequency-limited Gramians (Gawronski and Juang, 1990).
"""

from collections.abc import Iterator

import numpy as np

from .._linear.balancing import Balancing
from .._linear.grids import around_poles, frequency_grid, log_grid
from .._linear.quadrature import adaptive_rule, trapezoid_weights
from .._linear.realization import Realization
from .._sources.model import Weighting
from .._typing import Array


def weighted_balancings(model: Realization, weighting: Weighting) -> Iterator[Balancing]:
    """Yield Enns's balancing, then, if that weighs both sides, one that is sure to stay stable."""
    model = model.in_schur_form()
    if not model.order:
        yield Balancing(model)
        return
    seen = _factor(model, weighting, is_output=True)
    if weighting.is_band or (model.D.size > 1 and weighting.sides(weighting.warped)[2] is not None):
        yield Balancing(model, seen, _factor(model, weighting, is_output=False))
    yield Balancing(model, seen)


def _factor(model: Realization, weighting: Weighting, is_output: bool) -> Array:
    """Return L such that ``Lᵀ L`` is the weighted observability or controllability Gramian."""
    A, B = (model.A.T, model.C.T) if is_output else (model.A, model.B)
    resolvent = Realization(A, B, np.eye(model.order), np.zeros(B.shape))

    def rows(warped: Array) -> Array:
        weights, left, right = weighting.sides(warped)
        states = resolvent.response(1j * warped).transpose(0, 2, 1)
        if not is_output:
            return states if right is None or model.D.size == 1 else right.mT @ states
        if model.D.size == 1 and right is not None:  # for one channel the two sides are one
            states = right * states
        return weights[:, None, None] * (states if left is None else left @ states)

    nodes, low, high = weighting.warped, weighting.warped.min(), weighting.warped.max()
    if weighting.is_continuum:
        edges = frequency_grid(log_grid(low, high, 2), nodes[::4], around_poles(model.poles))
        nodes, steps, _ = adaptive_rule(lambda x: (abs(rows(x)) ** 2).sum(axis=(1, 2)), edges, 1e-7)
        if not weighting.is_band:  # the integrand is flat below the axis, and like 1/ω² above it
            nodes, steps = np.append(nodes, [low, high]), np.append(steps, [low, high])
    else:
        ranks = np.argsort(nodes)
        steps = trapezoid_weights(nodes[ranks])[np.argsort(ranks)]
    stacked = (np.sqrt(steps / np.pi)[:, None, None] * rows(nodes)).reshape(-1, model.order)
    return np.asarray(np.linalg.qr(np.vstack([stacked.real, stacked.imag]), mode="r"))
