"""The ISE and the H2 error in closed form.

Pass the plant's response f = c exp(At) v backwards through the model's all-pass chain. Each
section takes out the part of f that its basis functions can follow, which is θ, and leaves the
state d(A) d(-A)⁻¹ v. The energy of what is left is the error, with no cancellation. See
"The error in closed form" in docs/equations.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _tuning as tuning
from ..._linear.balancing import observability_factor
from ..._linear.realization import Realization
from ..._typing import Array
from ..models.denominators import Denominators
from ..models.numerators import NumeratorSpace, StepSpace
from .linear_fit import LinearFit, Residuals, real_products


@dataclass(frozen=True, eq=False)
class Diagonal:
    """The plant's A, applied to one column of states per candidate."""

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
        """Return what the whole chain multiplies each state by, as (candidates, states)."""
        poles = self.poles[:, 0] + 0j
        a, b = denominators.a.T[..., None], denominators.b.T[..., None]
        even, odd = poles * poles + b, a * poles
        factors = ((even + odd) / (even - odd)).prod(axis=0)
        if denominators.p.size:
            factors *= (poles + denominators.p) / (poles - denominators.p)
        return factors


class _Triangular:
    """Slower than `Diagonal`, but accurate at repeated poles, where residues are not."""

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
    """A stable response in the coordinates in which the chain is cheapest to apply."""

    def __init__(self, signal: Realization) -> None:
        signal = signal.in_schur_form()
        factor = observability_factor(signal.A, signal.C)
        self.poles, self.size = signal.poles, float(np.linalg.norm(factor @ signal.B))
        self.operator: Diagonal | _Triangular
        self.operator, basis, self.state = _modal(signal, factor, self.size) or _schur(signal)
        self.outputs, self.whitening = signal.C @ basis, factor @ basis

    def response(self, s: Array) -> Array:
        """Return the transfer matrices, of shape (points, outputs, inputs)."""
        points, state = np.append(s, s.conj()), self.state
        columns = [
            self.outputs @ self.operator.first_order(points, b[:, None] + 0j) for b in state.T
        ]
        own, mirrored = np.split(np.array(columns).T, 2)
        return (own + mirrored.conj()) / 2  # the modal form holds one of each conjugate pair

    def whiten(self, states: Array) -> Array:
        """Return real columns whose squares sum to the energy of the responses from `states`."""
        return (self.whitening @ states).real


def _modal(signal: Realization, factor: Array, size: float) -> tuple[Diagonal, Array, Array] | None:
    """Return the modal form, unless its residues cancel so much that it would lose accuracy."""
    try:
        poles, vectors = np.linalg.eig(signal.A)
        state = np.linalg.solve(vectors, signal.B)
    except np.linalg.LinAlgError:
        return None
    terms = np.linalg.norm(abs(factor) @ abs(vectors), axis=0) @ abs(state).max(axis=1)
    if not terms <= tuning.MODAL_CANCELLATION * size:
        return None
    upper = poles.imag >= 0  # the real part of one of a conjugate pair, doubled, stands for both
    return Diagonal(poles[upper, None]), (vectors * (1 + (poles.imag > 0)))[:, upper], state[upper]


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
        """Go without θ where the final state tells how far the feedthrough is from zero."""
        space, operator = self.space, self.spectrum.operator
        if not (isinstance(operator, Diagonal) and denominators.order and self._needs_no_theta):
            return super().least(denominators, delays, stride)
        residuals = real_products(operator.all_pass(denominators), self._readout)
        if space.relative_degree:
            norms = np.sqrt(2 * (denominators.a.sum(axis=1) + denominators.p.sum(axis=1)))
            residuals[:, -1] = (self._jump - residuals[:, -1]) / norms
        return residuals

    @cached_property
    def _needs_no_theta(self) -> bool:
        """True of the ISE with a free feedthrough, or with none in continuous time."""
        highest = 0 if self.space.half_step else 1
        return isinstance(self.space, StepSpace) and self.space.relative_degree <= highest

    @cached_property
    def _jump(self) -> float:
        """The model's feedthrough if the chain were to take out all of the response."""
        spectrum, fixed = self.spectrum, self.space.fixed
        return ((spectrum.outputs @ spectrum.state).real + fixed.C @ fixed.B).item()

    @cached_property
    def _readout(self) -> Array:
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
