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

The solves are divisions if A is diagonal, so the plant's modal form is used where it is accurate,
and its Schur form otherwise. See also "The error in closed form" in docs/equations.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linear.balancing import observability_factor
from ..._linear.modal import SEARCH_CANCELLATION, ModalForm
from ..._linear.realization import Realization
from ..._typing import Array
from ..models.denominators import Denominators
from ..models.numerators import NumeratorSpace, StepSpace
from .linear_fit import LinearFit, Residuals, real_products


@dataclass(frozen=True, eq=False)
class Diagonal:
    """The plant's A in modal form, applied to one column of states per candidate."""

    poles: Array  # a column

    def times(self, states: Array) -> Array:
        return self.poles * states

    def second_order(self, a: Array, b: Array, states: Array) -> Array:
        """Return (A² - aA + b)⁻¹ states."""
        return states / (self.poles * (self.poles - a) + b)

    def first_order(self, p: Array, states: Array) -> Array:
        """Return (p - A)⁻¹ states."""
        return states / (p - self.poles)

    def all_pass(self, denominators: Denominators) -> Array:
        """Return d(A) d(-A)⁻¹, the factor on each state, as (candidates, states)."""
        poles = self.poles[:, 0] + 0j
        a, b = denominators.a.T[..., None], denominators.b.T[..., None]
        even, odd = poles * poles + b, a * poles
        factors = ((even + odd) / (even - odd)).prod(axis=0)
        if denominators.p.size:
            factors *= (poles + denominators.p) / (poles - denominators.p)
        return factors


class _Triangular:
    """The plant's A in Schur form: slower than `Diagonal`, but accurate at repeated poles."""

    def __init__(self, T: Array) -> None:
        self._T, self._poles = T, T.diagonal()[:, None]
        self._rows = np.stack([T @ T, T], axis=1)

    def times(self, states: Array) -> Array:
        return self._T @ states

    def second_order(self, a: Array, b: Array, states: Array) -> Array:
        pivots = 1 / (self._poles * (self._poles - a) + b)
        solved = states * pivots
        for i in range(len(solved) - 2, -1, -1):
            squared, linear = self._rows[i, :, i + 1 :] @ solved[i + 1 :]
            solved[i] += (a * linear - squared) * pivots[i]
        return solved

    def first_order(self, p: Array, states: Array) -> Array:
        pivots = 1 / (p - self._poles)
        solved = states * pivots
        for i in range(len(solved) - 2, -1, -1):
            solved[i] += (self._T[i, i + 1 :] @ solved[i + 1 :]) * pivots[i]
        return solved


class Spectrum:
    """A stable response in modal coordinates, or in Schur coordinates if those are inaccurate.

    `operator` is A, `state` is x with a column for each input, `outputs` is c, and `whitening`
    is L. The coordinates are complex, and a response is the real part of what they give.
    """

    def __init__(self, signal: Realization) -> None:
        signal = signal.in_schur_form()
        factor = observability_factor(signal.A, signal.C)
        self.poles, self.size = signal.poles, float(np.linalg.norm(factor @ signal.B))
        self.operator: Diagonal | _Triangular
        self._model: ModalForm | Realization
        modes = ModalForm.of(signal)
        if modes and _sum_of_mode_norms(modes, factor) <= SEARCH_CANCELLATION * self.size:
            self._model, (self.operator, basis, self.state) = modes, _one_of_each_pair(modes)
        else:
            self._model = signal.with_feedthrough(np.zeros_like(signal.D))
            self.operator, basis, self.state = _schur(signal)
        self.outputs, self.whitening = signal.C @ basis, factor @ basis

    def response(self, s: Array) -> Array:
        """Return the transfer matrices without feedthrough, of shape (points, outputs, inputs)."""
        return self._model.response(s)

    def whiten(self, states: Array) -> Array:
        """Return real columns whose squares sum to the energy of the responses from `states`."""
        return (self.whitening @ states).real


def _sum_of_mode_norms(modes: ModalForm, factor: Array) -> float:
    """Bound the sum of the modes' own norms; it far exceeds the response's norm if they cancel."""
    norms = np.linalg.norm(abs(factor) @ abs(modes.vectors), axis=0)
    return float(norms @ abs(modes.B).max(axis=1))


def _one_of_each_pair(modes: ModalForm) -> tuple[Diagonal, Array, Array]:
    """Return A, the basis and x; twice the real part of a complex mode stands for its pair."""
    poles, upper = modes.poles, modes.poles.imag >= 0
    basis = modes.vectors * (1 + (poles.imag > 0))
    return Diagonal(poles[upper, None]), basis[:, upper], modes.B[upper]


def _schur(signal: Realization) -> tuple[_Triangular, Array, Array]:
    T, Z = signal.triangular
    if not T.imag.any() and not Z.imag.any():
        T, Z = T.real, Z.real
    return _Triangular(T), Z, Z.conj().T @ signal.B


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

    def least(self, denominators: Denominators, delays: Array, stride: int) -> Array:
        """Return residuals from the final state alone, where the constraints do not need θ."""
        space, operator = self.space, self.spectrum.operator
        if not (isinstance(operator, Diagonal) and denominators.order and self._needs_no_theta):
            return super().least(denominators, delays, stride)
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
