"""A lower bound on the error over a whole box of denominators.

Let f = Σ ρ_i exp(-x_i t), and let φ(s) = d(-s)/d(s) be the all-pass of a denominator d. The best
numerator leaves an error with the norm of Σ ρ_i φ(x_i) exp(-x_i t), which is ‖r‖ for the residual
r = Re W φ(x). A constraint adds m²/K; see `penalty`. For any vector y and number v,

    ‖r‖² + m²/K  ≥  2 (yᵀr + v m) - (‖y‖² + v² K).

The right side is linear in r, m and K, so their Taylor models bound it over the box. It is tight
at the point where y = r and v = m/K, which is placed at the least-squares point of the box. A poor
choice of y and v weakens the bound but cannot make it false.

The bound falls short of the true minimum by a slack that shrinks with the box. An estimate of each
side's part in that slack, called its `blame`, tells the branching which side to bisect.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .approximation import Approximation
from .boxes import Boxes
from .exponentials import Exponentials
from .least_squares import least_squares_in_cube
from .penalty import Penalty
from .sections import AllPass, allpass_values
from .taylor import TINY, Taylor, combination, lowest

# If some denominator in a wide box can match a term of f, that term has no weight in the bound,
# although bisecting the box would bring its energy in. This share of that energy counts as slack.
# Without it, boxes stay wide across resonances; with much more, they are bisected needlessly.
_HIDDEN_ENERGY = 0.3
# Candidates stay this far inside their box, since its faces may hold poles on the axis.
_INSIDE = 0.99


@dataclass(frozen=True, eq=False)
class Assessment:
    """What is known of each box."""

    bounds: Array  # on the squared error
    blame: Array  # (order, boxes): how much of the bound's slack each side causes
    points: Array  # (order, boxes): where the error seems lowest
    estimates: Array  # of the squared error there


class Relaxation:
    """The squared error against a sum of exponentials; sections are in the variable s / `rate`."""

    def __init__(self, problem: Approximation, target: Exponentials) -> None:
        # The cubes of `boxes` meet at this frequency; a power of two scales without rounding.
        self.rate = 2.0 ** round(np.log2(abs(target.nodes)).mean())
        self._nodes, self._constant = target.nodes / self.rate, problem.constant
        self._whitening, self._energies = target.whitening, target.sizes[:, None] ** 2
        self._stacked = np.hstack([target.whitening.real, -target.whitening.imag])
        constraint = problem.constraint
        self._penalty = Penalty(constraint, target, self.rate) if constraint else None

    @property
    def size(self) -> int:
        return len(self._nodes)

    def residuals(self, factors: list[Array]) -> Array:
        """Return columns whose squares sum to the error of denominators, given by sections."""
        phi = allpass_values(factors, self._nodes[:, None])
        rows = [self._whiten(phi), np.full(phi.shape[1], math.sqrt(self._constant))]
        return np.vstack([*rows, self._penalty.residual(factors, phi)] if self._penalty else rows)

    @np.errstate(all="ignore")  # a box that overflows gets the bound 0
    def assess(self, boxes: Boxes) -> Assessment:
        """Bound the error over each box, and say where to cut it and where to look in it."""
        order, allpass = boxes.order, AllPass.over(boxes, self._nodes)
        phi = allpass.model
        affine = self._whiten(phi.affine_part(order))
        penalty_terms = self._penalty.over(boxes, phi) if self._penalty else None
        if penalty_terms:
            affine = np.concatenate([affine, penalty_terms.linearised(order)[:, None]], axis=1)
        position = least_squares_in_cube(affine)
        residual = affine[0] + np.einsum("jkb,jb->kb", affine[1:], position)
        estimates = np.einsum("kb,kb->b", residual, residual)
        y = residual[: len(self._whitening)]
        weights = self._whitening.T @ y
        gain = phi.real_sum(weights)
        sensitivity = abs(weights) + _HIDDEN_ENERGY * self._energies * np.minimum(phi.radius, 1)
        if self._penalty and penalty_terms:
            v = residual[-1] * penalty_terms.weight
            gain = combination((1.0, gain), (v, penalty_terms.mismatch))
            length = np.einsum("kb,kb->b", y, y)
            bounds = _lagrangian(gain, length, v * v, penalty_terms.capacity, estimates)
            sensitivity += np.outer(abs(self._penalty.readout), abs(v))
        else:  # the best scale of y is known in closed form
            bounds = (np.maximum(lowest(gain), 0) / np.sqrt(estimates)) ** 2
        blame = (
            allpass.blame(sensitivity)
            + gain.curvature(order)
            + (penalty_terms.blame if penalty_terms else 0.0)
        )
        bounds = np.where(np.isfinite(bounds), bounds, 0.0) + self._constant
        return Assessment(bounds, blame, boxes.at(_INSIDE * position), estimates + self._constant)

    def _whiten(self, phi: Array) -> Array:
        if np.iscomplexobj(phi):
            return self._stacked @ np.concatenate([phi.real, phi.imag], axis=-2)
        return self._whitening @ phi


def _lagrangian(
    gain: Taylor, length: Array, square: Array, capacity: Taylor, estimates: Array
) -> Array:
    """Bound ``2t gain - t² (length + square capacity)``, with the scale t near its best."""
    first = lowest(combination((2.0, gain), (-square, capacity))) - length
    t = np.clip(0.5 + first / np.maximum(2 * estimates, TINY), 0, 1)
    second = lowest(combination((2 * t, gain), (-t * t * square, capacity))) - t * t * length
    return np.maximum(np.maximum(first, second), 0)
