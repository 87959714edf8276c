"""A plant's response in the coordinates in which a model's all-pass chain is cheapest to apply.

The closed forms of the ISE and the H2 error solve with polynomials in the plant's A. Those solves
are divisions if A is diagonal, so the modal form is used where it is accurate, and the Schur form
otherwise.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._fitting.denominators import Denominators
from .._linear.balancing import observability_factor
from .._linear.modal import SEARCH_CANCELLATION, ModalForm
from .._linear.realization import Realization
from .._typing import Array


@dataclass(frozen=True, eq=False)
class Diagonal:
    """The plant's A in modal form, applied to one column of states per candidate."""

    poles: Array  # a column

    @property
    def transposed(self) -> "Diagonal":
        return self

    def repeated(self, copies: int) -> "Diagonal":
        return Diagonal(np.tile(self.poles, (copies, 1)))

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

    def __init__(self, T: Array, is_upper: bool = True) -> None:
        self._T, self._poles, self._is_upper = T, T.diagonal()[:, None], is_upper
        self._rows = np.stack([T @ T, T], axis=1)
        # Each state but the first to be solved for, with those that it depends on.
        self._sweep = [(i, slice(i)) for i in range(1, len(T))]
        if is_upper:
            self._sweep = [(i, slice(i + 1, None)) for i in range(len(T) - 2, -1, -1)]

    @cached_property
    def transposed(self) -> "_Triangular":
        return _Triangular(self._T.T, not self._is_upper)

    def repeated(self, copies: int) -> "_Triangular":
        return _Triangular(np.kron(np.eye(copies), self._T))

    def times(self, states: Array) -> Array:
        return self._T @ states

    def second_order(self, a: Array, b: Array, states: Array) -> Array:
        pivots = 1 / (self._poles * (self._poles - a) + b)
        solved = states * pivots
        for i, known in self._sweep:
            squared, linear = self._rows[i, :, known] @ solved[known]
            solved[i] += (a * linear - squared) * pivots[i]
        return solved

    def first_order(self, p: Array, states: Array) -> Array:
        pivots = 1 / (p - self._poles)
        solved = states * pivots
        for i, known in self._sweep:
            solved[i] += (self._T[i, known] @ solved[known]) * pivots[i]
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

    @cached_property
    def as_column(self) -> "Spectrum":
        """The response with one input, whose outputs are all channels, row by row."""
        column, identity = copy(self), np.eye(self.state.shape[1])
        column.operator, column.state = (
            self.operator.repeated(len(identity)),
            self.state.T.reshape(-1, 1),
        )
        column.whitening = np.kron(identity, self.whitening)
        outputs = self.outputs[:, None, None] * identity[..., None]
        column.outputs = outputs.reshape(-1, len(column.state))
        return column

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
