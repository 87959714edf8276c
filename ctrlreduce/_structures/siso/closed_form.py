"""The ISE and the H2 error of a candidate denominator, in closed form.

Let f(t) = c exp(At) x be the plant's response: its step transient for the ISE, or its impulse
response for the H2 error. A denominator d is a product of sections s² + a s + b and at most one
s + p, and spans an orthonormal basis φ_i (see `Denominators`, whose input vector is v). The best
model Σ θ_i φ_i is the orthogonal projection θ_i = ∫ f φ_i dt, found one section at a time:

    s² + a s + b:   y = (A² - aA + b)⁻¹ x,   θ = v (-c A y, √b c y),   x ← x + 2a A y,
    s + p:          y = (p - A)⁻¹ x,         θ = v c y,                x ← x - 2p y.

The final state is d(A) d(-A)⁻¹ x, and the energy of the plant's response from it is the squared
error. With the observability Gramian LᵀL, the residuals are therefore L x. No two nearly equal
energies are subtracted, so a tiny error keeps its digits. Linear constraints on the numerator, such
as the DC gain, move θ by the least distance, and that move is appended to the residuals.

See also "The error in closed form" in docs/equations.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._fitting.denominators import Denominators
from ..._fitting.linear_fit import LinearFit, Residuals, real_products
from ..._typing import Array
from ..spectrum import Diagonal, Spectrum
from .numerators import NumeratorSpace, StepSpace


@dataclass(frozen=True, eq=False)
class ExactResiduals(Residuals):
    """Residuals whose squares sum to the integral of the squared error, times `unit`²."""

    space: NumeratorSpace
    spectrum: Spectrum
    unit: float
    constant: float = 0.0  # error that no choice of the model can change

    @property
    def size(self) -> float:
        return self.unit * self.spectrum.size

    @property
    def length(self) -> int:
        return len(self.spectrum.whitening)

    def least(self, denominators: Denominators, delays: Array) -> Array:
        """Return residuals from the final state alone, where the constraints do not need θ."""
        space, operator = self.space, self.spectrum.operator
        if not (isinstance(operator, Diagonal) and denominators.order and self._needs_no_theta):
            return super().least(denominators, delays)
        residuals = real_products(operator.all_pass(denominators), self._readout)
        if space.relative_degree:
            norms = np.sqrt(2 * (denominators.a.sum(axis=1) + denominators.p.sum(axis=1)))
            residuals[:, -1] = (self._initial_value - residuals[:, -1]) / norms
        return residuals

    @cached_property
    def _needs_no_theta(self) -> bool:
        """True of the ISE with a free feedthrough, or with none in continuous time."""
        highest = 0 if self.space.half_step else 1
        return isinstance(self.space, StepSpace) and self.space.relative_degree <= highest

    @cached_property
    def _initial_value(self) -> float:
        """The step response at time zero, which a model without error would have as well."""
        spectrum, fixed = self.spectrum, self.space.fixed
        return ((spectrum.outputs @ spectrum.state).real + fixed.C @ fixed.B).item()

    @cached_property
    def _readout(self) -> Array:
        """The map from `all_pass` to L x and, for a model without feedthrough, to c x."""
        spectrum = self.spectrum
        rows = [spectrum.whitening, spectrum.outputs[: self.space.relative_degree]]
        return self.unit * np.vstack(rows) * spectrum.state.T

    def solve(self, denominators: Denominators, delays: Array) -> LinearFit:
        spectrum, operator = self.spectrum, self.spectrum.operator
        rows, values = self.space.constraints(denominators, delays)
        count, size = len(rows), rows.shape[2]
        theta, states, v = np.zeros((size, count)), spectrum.state, denominators.input_vector.T
        for k, (a, b) in enumerate(zip(denominators.a.T, denominators.b.T, strict=True)):
            solved = operator.second_order(a, b, states)
            moved = operator.times(solved)
            theta[2 * k] = -v[2 * k] * (spectrum.outputs[0] @ moved).real
            theta[2 * k + 1] = v[2 * k] * np.sqrt(b) * (spectrum.outputs[0] @ solved).real
            states = states + 2 * a * moved
        for p in denominators.p.T:
            solved = operator.first_order(p, states)
            theta[denominators.order - 1] = v[-1] * (spectrum.outputs[0] @ solved).real
            states = states - 2 * p * solved
        theta = theta.T
        change = ((values - np.vecdot(rows, theta[:, None, :]))[..., None] * rows).sum(axis=1)
        residuals = np.empty((count, size + self.length + 1))
        residuals[:, :size] = -change
        residuals[:, size:-1] = spectrum.whiten(states).T
        residuals[:, -1] = self.constant
        residuals *= self.unit
        design = None if self.unit == 1 else self.unit * np.eye(size)[None]
        return LinearFit(denominators, delays, theta + change, residuals, rows, design)
