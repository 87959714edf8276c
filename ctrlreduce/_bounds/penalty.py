"""What a constraint on g(p) adds to the squared error, for a denominator d.

The constraint is linear in the numerator, so by Lagrange's method it adds m²/K, its `Price`. The
mismatch m is the amount by which the best unconstrained model violates it. K, called the capacity,
is the squared norm of the linear map from a model to g(p). With the all-pass φ(s) = d(-s)/d(s) and
f = Σ ρ_i exp(-x_i t),

    m = value - f(p) + φ(p) Σ ρ_i φ(x_i) / (p + x_i),        K = (1 - φ(p)²) / 2p.

In the limit p = ∞, -K/2 is the sum of the model's poles; at p = 0 it is that of their inverses.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .approximation import Constraint
from .boxes import Boxes
from .exponentials import Exponentials
from .rounding import ROUNDING, conditioning
from .sections import AllPass, allpass_values, damping, damping_powers
from .taylor import Taylor


@dataclass(frozen=True, eq=False)
class Price:
    """The mismatch and the capacity over boxes."""

    mismatch: Taylor
    capacity: Taylor
    holds: Array  # in the other boxes the capacity's model is void, and the price is taken as 0
    slack: Array  # (order, boxes): the relative slack in the capacity that each side causes

    @property
    def weight(self) -> Array:
        """1/√K in the middle of each box."""
        return self.holds / np.sqrt(np.where(self.holds, self.capacity.terms[()], 1.0))

    def linearised(self, order: int) -> Array:
        """Return the constant and the linear coefficients of m/√K."""
        m = self.mismatch.affine_part(order)
        K = self.capacity.affine_part(order)
        weight = self.weight
        m[1:] -= m[0] * K[1:] * weight**2 / 2
        return m * weight

    @property
    def blame(self) -> Array:
        """Each side's part in the slack of the bound on m²/K."""
        squared = self.mismatch.sizes[0] ** 2 + self.mismatch.sizes[1] ** 2
        return (
            self.slack * squared / (2 * np.maximum(self.capacity.terms[()], self.capacity.radius))
        )


class Penalty:
    """One constraint on the approximation of one sum; sections are in the variable s / `rate`."""

    def __init__(self, constraint: Constraint, target: Exponentials, rate: float) -> None:
        self._point, self._spare, self._rate = constraint.point, constraint.spare, rate
        self._at_infinity = self._point == math.inf
        self._is_inside = 0 < self._point < math.inf
        self._damping_scale = 2 * rate if self._at_infinity else 2 / rate
        self.readout = target.residues / (1 if self._at_infinity else self._point + target.nodes)
        self._offset = constraint.value - self.readout.sum().real
        cancelling = abs(self.readout) @ (conditioning(target.nodes) + len(target.nodes))
        self._noise = constraint.noise + ROUNDING * (cancelling + abs(constraint.value))

    def residual(self, factors: list[Array], phi: Array) -> Array:
        """Return m/√K for single denominators, whose all-pass is `phi` at the nodes."""
        if self._is_inside:
            phi_at_point = allpass_values(factors, np.array([self._point / self._rate]))
            capacity = np.maximum(1 - phi_at_point**2, ROUNDING) / (2 * self._point)
        else:
            phi_at_point = np.array(self._sign(sum(len(p) - 1 for p in factors)))
            powers = [damping_powers(len(p) - 1, self._at_infinity) for p in factors]
            ratios = [p[i] / p[j] for p, (i, j) in zip(factors, powers, strict=True)]
            capacity = self._damping_scale * np.sum(ratios, axis=0) + self._spare
        return (self._offset + phi_at_point * (self.readout @ phi).real) / np.sqrt(capacity)

    def over(self, boxes: Boxes, phi: Taylor) -> Price:
        """Return the price over boxes, whose all-pass is `phi` at the nodes."""
        tail = phi.real_sum(self.readout)
        if not self._is_inside:
            mismatch = tail.affine(self._sign(boxes.order), self._offset, self._noise)
            total, holds, slack = damping(boxes, self._at_infinity)
            return Price(mismatch, total.affine(self._damping_scale, self._spare), holds, slack)
        allpass = AllPass.over(boxes, np.array([self._point / self._rate]))
        phi_at_point, scale = allpass.model.real_sum(np.ones(1)), 1 / (2 * self._point)
        mismatch = (phi_at_point * tail).affine(1.0, self._offset, self._noise)
        capacity = (phi_at_point * phi_at_point).affine(
            -scale, scale, ROUNDING * boxes.order * scale
        )
        middle = np.maximum(capacity.terms[()], ROUNDING * scale)
        slack = allpass.blame(np.array([[2 * scale]])) + capacity.curvature(boxes.order)
        slack += capacity.affine_part(boxes.order)[1:] ** 2 / middle
        holds = capacity.terms[()] > ROUNDING * scale
        return Price(mismatch, capacity, holds, slack / (middle + slack.sum(axis=0)))

    def _sign(self, order: int) -> int:
        """Return φ(p) at p = 0 or p = ∞."""
        return (-1) ** order if self._at_infinity else 1
