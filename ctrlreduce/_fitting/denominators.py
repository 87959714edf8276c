"""A batch of stable denominators, and the orthonormal basis that each spans (docs/equations.md)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array


@dataclass(frozen=True, eq=False)
class Denominators:
    """``∏(s² + a s + b) ∏(s + p)`` with at most one p; the first axis counts candidates.

    The basis φ(s) = (sI - A)⁻¹ v of the strictly proper functions with these poles is Kautz's: a
    chain of all-pass sections. It is orthonormal in H2 and stays so when poles coincide.
    """

    a: Array  # (candidates, sections)
    b: Array
    p: Array  # (candidates, 0 or 1)

    @property
    def order(self) -> int:
        return 2 * self.a.shape[1] + self.p.shape[1]

    @cached_property
    def input_vector(self) -> Array:
        """v, of shape (candidates, order)."""
        vector, paired = np.zeros((len(self.a), self.order)), 2 * self.a.shape[1]
        vector[:, :paired:2] = self.a
        vector[:, paired:] = self.p
        return np.sqrt(2 * vector)

    @cached_property
    def state_matrix(self) -> Array:
        """A, of shape (candidates, order, order)."""
        v, first = self.input_vector, 2 * np.arange(self.a.shape[1])
        A = v[:, :, None] * v[:, None, :] * (0.5 * np.eye(self.order) - np.tri(self.order))
        A[:, first + 1, first] = frequency = np.sqrt(self.b)
        A[:, first, first + 1] = -frequency
        return A

    @property
    def logarithms(self) -> Array:
        """Those of a and b of each section in turn, and of p."""
        values, paired = np.empty((len(self.a), self.order)), 2 * self.a.shape[1]
        values[:, 0:paired:2], values[:, 1:paired:2], values[:, paired:] = self.a, self.b, self.p
        return np.log(values)

    def log_derivatives(self, omega: Array) -> Array:
        """Return the derivatives of log d(j omega) by `logarithms`."""
        derivatives = np.empty((len(self.a), self.order, len(omega)), complex)
        paired = 2 * self.a.shape[1]
        s, b, p = 1j * omega, self.b[..., None], self.p[..., None]
        damping = self.a[..., None] * s
        inverses = 1 / (damping + (b - omega * omega))
        np.multiply(damping, inverses, out=derivatives[:, 0:paired:2])
        np.multiply(b, inverses, out=derivatives[:, 1:paired:2])
        if p.size:
            np.divide(p, s + p, out=derivatives[:, paired:])
        return derivatives

    @classmethod
    def with_poles(cls, poles: Array, slowest: float, fastest: float) -> "Denominators":
        """Return those with rows of poles in LAPACK's order, mirrored and held within the rates."""
        rows, paired = np.arange(len(poles))[:, None], poles.shape[1] // 2 * 2
        poles = poles[rows, (poles.imag == 0).argsort(axis=1, kind="stable")]
        decays, sizes = (abs(x).clip(slowest, fastest) for x in (poles.real, poles))
        first, second = np.s_[:, 0:paired:2], np.s_[:, 1:paired:2]
        return cls(decays[first] + decays[second], sizes[first] * sizes[second], sizes[:, paired:])

    def candidates(self, rows: slice) -> "Denominators":
        return Denominators(self.a[rows], self.b[rows], self.p[rows])

    def poles(self) -> Array:
        """Return the poles, of shape (candidates, order)."""
        half = self.a / 2
        fast = -half - np.sqrt(half**2 - self.b + 0j)
        return np.hstack([fast, np.where(fast.imag != 0, fast.conj(), self.b / fast), -self.p])

    def basis(self, omega: Array, gain: Array, spare: int = 0) -> Array:
        """Return ``gain φ(j omega)``, (candidates, order, frequencies), plus `spare` rows."""
        values = np.empty((len(self.a), self.order + spare, len(omega)), dtype=complex)
        # Real factors go on the real view, and no other array is as large: both for speed.
        flat, s, chain = values.view(float), 1j * omega, gain
        powers, terms = np.ones((3, len(s)), dtype=complex), np.ones((*self.a.T.shape, 3))
        powers[0], powers[1], terms[..., 1], terms[..., 2] = s * s, s, self.a.T, self.b.T
        v, roots = np.sqrt(2 * terms[..., 1:2]), np.sqrt(terms[..., 2:])
        for k, own in enumerate(terms / v):
            inverse = chain / (own @ powers.view(float)).view(complex)
            np.multiply(inverse, s, out=values[:, 2 * k])
            np.multiply(inverse.view(float), roots[k], out=flat[:, 2 * k + 1])
            if k + 1 < len(terms) or self.p.size:
                chain = chain - (flat[:, 2 * k] * v[k]).view(complex)
        if self.p.size:
            np.divide(chain, (s + self.p) * (2 * self.p) ** -0.5, out=values[:, self.order - 1])
        return values
