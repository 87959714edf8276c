"""A stable model as a basis and its coefficients, with the derivatives by both.

    G(s) = Θ Φ(s),    Θ = [C, D],    Φ = [X; I],    X = (sI - A)⁻¹ B

G is linear in Θ. A state feedback, which replaces A by A + BF, moves the poles and their input
directions, and so reaches every nearby model of the same order. To first order it adds

    (G - D) F X.

A model whose channels have common poles holds one chain of states for each input, A = A₀ ⊗ I and
B = B₀ ⊗ I. It keeps that form under F = F₀ ⊗ I. So a frame stores A₀ and B₀ with the number of
copies, which is one for any other model.

Every condition on the model is a `Probe`: a linear function Re Σ Wᵢⱼ Gᵢⱼ of its response at one
frequency, or of one term of its series at some point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._linear.balancing import controllability_factor
from ..._linear.realization import Realization
from ..._typing import Array

_NORMAL = 1e-6  # states that miss being orthonormal by more were too nearly dependent for it


class Probe(NamedTuple):
    """Linear functions of the model: their values, and their derivatives by Θ and by F₀."""

    values: Array
    by_coefficients: Array
    by_feedback: Array


@dataclass(frozen=True, eq=False)
class Frame:
    A: Array
    B: Array
    theta: Array  # of shape (outputs, states + inputs of one copy, copies)

    @classmethod
    def of(cls, compact: Realization, shape: tuple[int, ...]) -> "Frame":
        """Return the frame of a model of this shape; see `Model.compact`."""
        copies = shape[1] // compact.B.shape[1]
        theta = np.hstack([compact.C, compact.D]).reshape(shape[0], copies, -1)
        return cls(compact.A, compact.B, theta.mT.copy())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.theta), self.B.shape[1] * self.theta.shape[2]

    @property
    def poles(self) -> Array:
        """Those of one copy."""
        return self._basis.poles

    @property
    def model(self) -> Realization:
        identity, outputs = np.eye(self.theta.shape[2]), len(self.theta)
        C, D = (part.reshape(outputs, -1) for part in np.split(self.theta, [len(self.A)], axis=1))
        return Realization(np.kron(self.A, identity), np.kron(self.B, identity), C, D)

    def normalized(self) -> "Frame":
        """Return the same model on orthonormal states, in which A is nearly triangular."""
        order = len(self.A)
        schur = self._basis.in_schur_form()
        A, B, back = schur.A, schur.B, schur.C[:order]
        factor = controllability_factor(A, B)[::-1].T
        if order and factor.shape == A.shape and factor.diagonal().all():
            own_A, own_B = (solve_triangular(factor, part) for part in (A @ factor, B))
            rates = np.sqrt(abs(own_A).sum(axis=0) + abs(own_A).sum(axis=1))
            if np.all(abs(own_A + own_A.T + own_B @ own_B.T) < _NORMAL * np.outer(rates, rates)):
                A, B, back = own_A, own_B, back @ factor
        return Frame(A, B, np.hstack([back.T @ self.theta[:, :order], self.theta[:, order:]]))

    def changed(self, change: Array) -> "Frame":
        """Return the frame with this added to Θ, and with what is known of the basis."""
        frame = replace(self, theta=self.theta + change.reshape(self.theta.shape))
        vars(frame)["_basis"] = self._basis
        return frame

    def fed_back(self, feedback: Array) -> "Frame":
        return replace(self, A=self.A + self.B @ feedback.reshape(self.B.T.shape))

    def basis(self, omega: Array) -> Array:
        """Return Φ of one copy, of shape (points, states + inputs, inputs)."""
        return self._basis.response(1j * omega)

    def series(self, centre: float, rate: float, terms: int) -> Array:
        """Return the terms of Φ in powers of (s - centre)/rate, or at infinity of rate/s."""
        order, inputs = self.B.shape
        series = np.zeros((terms, order + inputs, inputs))
        series[0, order:] = np.eye(inputs)
        if centre == np.inf:
            first, step, states = 1, self.A / rate, self.B / rate
        else:
            inverse = np.linalg.inv(centre * np.eye(order) - self.A)
            first, step, states = 0, -rate * inverse, inverse @ self.B
        for term in series[first:]:
            term[:order], states = states, step @ states
        return series

    def values(self, basis: Array) -> Array:
        """Return G for such matrices of Φ, or of its leading rows."""
        (points, rows, _), (outputs, inputs) = basis.shape, self.shape
        products = np.tensordot(basis, self.theta[:, :rows], (1, 1))
        return products.transpose(0, 2, 1, 3).reshape(points, outputs, inputs)

    def respond(self, omega: Array) -> Array:
        return self.values(self.basis(omega))

    def at_points(self, basis: Array, weights: Array) -> Probe:
        """Return the probes with one matrix of weights for each matrix of Φ."""
        rows = self._rows(basis, weights)
        return self._probe(rows, self._through_feedback(basis, rows))

    def at_term(self, series: Array, weights: Array) -> Probe:
        """Return the probes of a series' last term; that of a product is a convolution."""
        rows = [self._rows(term[None], weights) for term in series]
        pairs = zip(series, reversed(rows), strict=True)
        return self._probe(rows[-1], sum(self._through_feedback(t[None], own) for t, own in pairs))

    def by_feedback(self, basis: Array) -> Array:
        """Return the derivatives of G by F₀, of shape (entries of F₀, points, outputs, inputs)."""
        states = basis[:, : len(self.A)]
        slopes = np.einsum("kpac,kbe->abkpec", self._dynamic(basis), states)
        return slopes.reshape(self.B.size, len(basis), *self.shape)

    def quadratic(
        self, basis: Array, forms: Array, slopes: Array, moves: bool
    ) -> tuple[Array, Array]:
        """Carry sums of quadratic and linear forms in (Re G, Im G) over to Θ, and perhaps F₀."""
        (outputs, size, copies), inputs, points = self.theta.shape, self.B.shape[1], len(basis)
        parts = np.concatenate([basis.real, basis.imag], axis=2).mT

        def by_input(array: Array) -> Array:
            """Order the second axis as Θ meets it: by part and input, then by output and copy."""
            array = array.reshape(points, 2, outputs, inputs, copies, -1).swapaxes(2, 3)
            return array.reshape(points, 2 * inputs, -1)

        def pulled(array: Array) -> Array:
            sums = parts.reshape(-1, size).T @ by_input(array).reshape(2 * inputs * points, -1)
            return (
                sums.reshape(size, outputs, copies, -1).swapaxes(0, 1).reshape(self.theta.size, -1)
            )

        halves = (by_input(forms).mT @ parts).reshape(points, outputs, copies, -1, size)
        gram, gradient = pulled(halves.transpose(0, 3, 1, 4, 2)), pulled(slopes)[:, 0]
        if not moves:
            return gram, gradient
        columns = self.by_feedback(basis).reshape(self.B.size, points, -1).transpose(1, 2, 0)
        columns = np.hstack([columns.real, columns.imag])
        mixed, flat = pulled(products := forms @ columns), columns.reshape(-1, self.B.size)
        gram = np.block([[gram, mixed], [mixed.T, flat.T @ products.reshape(flat.shape)]])
        return gram, np.append(gradient, slopes.ravel() @ flat)

    def _rows(self, basis: Array, weights: Array) -> Array:
        outputs, _, copies = self.theta.shape
        return basis[:, None] @ weights.reshape(len(weights), outputs, self.B.shape[1], copies)

    def _dynamic(self, basis: Array) -> Array:
        outputs, _, copies = self.theta.shape
        values = self.values(basis[:, : len(self.A)])
        return values.reshape(len(basis), outputs, self.B.shape[1], copies)

    def _through_feedback(self, basis: Array, rows: Array) -> Array:
        return (self._dynamic(basis) @ rows[:, :, : len(self.A)].mT).sum(axis=1)

    def _probe(self, rows: Array, by_feedback: Any) -> Probe:
        count = len(rows)
        rows = rows.real.reshape(count, self.theta.size)
        return Probe(rows @ self.theta.ravel(), rows, by_feedback.real.reshape(count, self.B.size))

    @cached_property
    def _basis(self) -> Realization:
        order, inputs = self.B.shape
        identity = np.eye(order + inputs)
        return Realization(self.A, self.B, identity[:, :order], identity[:, order:])
