"""A bare continuous-time state-space model, far cheaper to make than python-control's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from .scaling import separate_time_scales
from .schur import (
    complex_schur_form,
    eigenvalues,
    is_schur_form,
    real_schur_form,
    schur_eigenvalues,
    triangulated,
)

EPS = float(np.finfo(float).eps)
_STIFF = 1e6  # poles spread wider are separated before a Schur form, which costs a second one
_BLOCK = 32  # states that are solved for between two matrix products
_FACTS_OF_A = "_in_schur_form", "poles", "triangular"


@dataclass(frozen=True, eq=False)
class Realization:
    """The matrices of ``C (sI - A)⁻¹ B + D``; none is ever written to."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> "Realization":
        """Return the model with no states and the given gain matrix."""
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)

    @property
    def order(self) -> int:
        return len(self.A)

    @cached_property
    def _in_schur_form(self) -> bool:
        return is_schur_form(self.A)

    @cached_property
    def poles(self) -> Array:
        if self._in_schur_form:
            return schur_eigenvalues(self.A)
        poles = eigenvalues(self.A)
        return self.in_schur_form().poles if _is_stiff(poles) else poles

    @cached_property
    def transient(self) -> "Realization":
        """(G(s) - G(0))/s, whose impulse response is the step response less its final value."""
        return self.with_ports(np.linalg.solve(self.A, self.B), self.C, np.zeros(self.D.shape))

    @property
    def dcgain(self) -> Array:
        return self.D - self.C @ self.transient.B

    @property
    def integrated(self) -> "Realization":
        """G(s)/s, whose impulse response is the step response."""
        states, inputs = self.B.shape
        A = np.zeros((states + inputs, states + inputs))
        A[:states] = np.hstack([self.A, self.B])
        B = np.eye(states + inputs, inputs, -states)
        return Realization(A, B, np.hstack([self.C, self.D]), np.zeros_like(self.D))

    @cached_property
    def triangular(self) -> tuple[Array, Array]:
        """T and Z of the complex Schur form ``A = Z T Zᴴ``."""
        if self._in_schur_form and not self.A.diagonal(-1).any():
            return self.A.astype(complex), np.eye(self.order)
        if self._in_schur_form and self.order > 100:
            return triangulated(self.A)
        return complex_schur_form(self.A)

    def modes(self) -> tuple[Array, Array]:
        """Return the poles, and the input direction b of each mode ``c b/(s - pole)``."""
        if self.B.shape[1] == 1:
            return self.poles, np.ones(self.B.shape)
        poles, left = np.linalg.eig(self.A.T)
        return poles + 0j, left.T @ self.B

    def relative_degree(self) -> int:
        """Count the leading Markov parameters, feedthrough included, that vanish to rounding."""
        if self.D.any():
            return 0
        A = self.A / (abs(self.A).max(initial=0.0) or 1.0)
        states, sizes = self.B, abs(self.B)
        for degree in range(1, self.order):
            if np.any(abs(self.C @ states) > 1e-12 * (abs(self.C) @ sizes)):
                return degree
            states, sizes = A @ states, abs(A) @ sizes
        return self.order

    def in_schur_form(self) -> "Realization":
        """Return the same model with a real quasi-triangular A."""
        return self if self._in_schur_form else self._schur_form

    @cached_property
    def _schur_form(self) -> "Realization":
        T, Z = real_schur_form(self.A)
        if _is_stiff(poles := schur_eigenvalues(T)) and (
            parts := separate_time_scales((self.A, self.B, self.C), abs(poles))
        ):
            slow, fast = (Realization(*part, 0 * self.D).in_schur_form() for part in parts)
            return (slow + fast).with_feedthrough(self.D)
        return Realization(T, Z.T @ self.B, self.C @ Z, self.D)

    def scaled(self, scale: Array) -> "Realization":
        """Return the same model with each state divided by its `scale`."""
        column = scale[:, None]
        return Realization(self.A * (scale / column), self.B / column, self.C * scale, self.D)

    @property
    def transposed(self) -> "Realization":
        """The dual model, with its states reversed so that a Schur form stays one."""
        return Realization(self.A.T[::-1, ::-1], self.C.T[::-1], self.B.T[:, ::-1], self.D.T)

    def between(self, left: Array, right: Array) -> "Realization":
        """Return ``left × model × right`` for constant matrices."""
        return self.with_ports(self.B @ right, left @ self.C, left @ self.D @ right)

    def channel(self, output: int, input_: int) -> "Realization":
        """Return the model from one input to one output."""
        return self.with_ports(self.B[:, [input_]], self.C[[output]], self.D[[output]][:, [input_]])

    def with_feedthrough(self, D: Array) -> "Realization":
        return self.with_ports(self.B, self.C, D)

    def with_ports(self, B: Array, C: Array, D: Array) -> "Realization":
        """Return the model with the same A, and with what has been worked out about that."""
        model, known = Realization(self.A, B, C, D), vars(self)
        vars(model).update({name: known[name] for name in _FACTS_OF_A if name in known})
        return model

    def with_gain(self, gain: Array, centre: float = 0.0, *, by_feedthrough: bool) -> "Realization":
        """Return the model whose gain at `centre` is `gain`: the one repair of a DC gain.

        It changes the feedthrough if that is free, and otherwise C by the least relative amounts.
        """
        states = np.linalg.solve(centre * np.eye(self.order) - self.A, self.B)
        if by_feedthrough:
            return self.with_feedthrough(gain - self.C @ states)
        missing, sizes = gain - self.D - self.C @ states, abs(self.C)
        # A zero gain leaves every term at rounding level; then an entry that is zero must move.
        largest = sizes.max(axis=1, keepdims=True, initial=0.0)
        sizes = sizes + np.where(largest > 0, 1e-6 * largest, 1.0)
        inverses = np.linalg.pinv(sizes[:, :, None] * states, rcond=1e-8)
        return self.with_ports(
            self.B, self.C + sizes * (missing[:, None, :] @ inverses)[:, 0], self.D
        )

    def evened(self) -> "Realization":
        """Return the model with all states scaled alike, so that B and C are of one size."""
        reach, sight = abs(self.B).max(initial=0.0), abs(self.C).max(initial=0.0)
        factor = 2.0 ** np.round(np.log2(reach / sight) / 2) if reach and sight else 1.0
        return self.with_ports(self.B / factor, self.C * factor, self.D)

    def truncated(self, order: int) -> "Realization":
        if order >= self.order:
            return self
        return Realization(self.A[:order, :order], self.B[:order], self.C[:, :order], self.D)

    def residualized(self, order: int) -> "Realization":
        """Return the leading states with the others at rest, which keeps the DC gain."""
        A, B, C = self.A, self.B, self.C
        rest = np.linalg.solve(A[order:, order:], np.hstack([A[order:, :order], B[order:]]))
        top = np.hstack([A[:order, :order], B[:order]]) - A[:order, order:] @ rest
        bottom = np.hstack([C[:, :order], self.D]) - C[:, order:] @ rest
        return Realization(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:])

    def response(self, s: Array) -> Array:
        """Return the transfer matrix at the points `s`, of shape (points, outputs, inputs)."""
        outputs, inputs = self.D.shape
        batch = max(1, 4_000_000 // max(1, self.order * inputs))
        if len(s) > batch:
            parts = [self.response(s[i : i + batch]) for i in range(0, len(s), batch)]
            return np.concatenate(parts)
        if not self.order:
            return np.zeros((len(s), 1, 1), dtype=complex) + self.D
        if self.order > _BLOCK and (residues := self._diagonal_residues) is not None:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                values = residues @ (1 / (s - self.poles[:, None])).view(float)
            return values.view(complex).T.reshape(len(s), outputs, inputs) + self.D
        T, B, C = self._triangular_model
        states = B.repeat(len(s), axis=1)
        shifts = np.tile(s, inputs) if inputs > 1 else s
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for end in range(self.order, 0, -_BLOCK):
                start = max(end - _BLOCK, 0)
                for i in reversed(range(start, end)):
                    known = states[i] + T[i, i + 1 : end] @ states[i + 1 : end]
                    np.divide(known, shifts - T[i, i], out=states[i])
                if start and (above := T[:start, start:end]).any():
                    states[:start] += above @ states[start:end]
            values = (C @ states).reshape(outputs, inputs, len(s))
        return values.transpose(2, 0, 1) + self.D

    @cached_property
    def _diagonal_residues(self) -> Array | None:
        """Each state's residue in each channel, of shape (channels, states), if A is diagonal."""
        if np.count_nonzero(self.A) > np.count_nonzero(self.A.diagonal()):
            return None
        residues = (self.C[:, None] * self.B.T).reshape(-1, self.order)
        return None if np.iscomplexobj(residues) else residues

    @cached_property
    def _triangular_model(self) -> tuple[Array, Array, Array]:
        """A, B and C in the coordinates of the complex Schur form."""
        T, Z = self.triangular
        if not self._in_schur_form and _is_stiff(T.diagonal()):
            return self.in_schur_form()._triangular_model
        return T, (Z.conj().T @ self.B).astype(complex), self.C @ Z

    def __add__(self, other: "Realization") -> "Realization":
        A = np.zeros((self.order + other.order,) * 2)
        A[: self.order, : self.order] = self.A
        A[self.order :, self.order :] = other.A
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return Realization(A, B, C, self.D + other.D)

    def __mul__(self, first: "Realization") -> "Realization":
        """Return the series connection in which the input passes through `first` first."""
        below = np.zeros((first.order, self.order))
        A = np.block([[self.A, self.B @ first.C], [below, first.A]])
        B, C = np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C])
        return Realization(A, B, C, self.D @ first.D)

    def __sub__(self, other: "Realization") -> "Realization":
        return self + Realization(other.A, other.B, -other.C, -other.D)


def _is_stiff(poles: Array) -> bool:
    rates = abs(poles).tolist()
    return len(rates) > 1 and max(rates) > _STIFF * min(rates)
