"""A batch of stable denominators, and the orthonormal basis that each spans (docs/equations.md)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array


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
        pairs = np.stack([self.a, self.b], axis=2).reshape(len(self.a), -1)
        return np.log(np.hstack([pairs, self.p]))

    def candidates(self, rows: slice) -> "Denominators":
        return Denominators(self.a[rows], self.b[rows], self.p[rows])

    def poles(self) -> Array:
        """Return the poles, of shape (candidates, order)."""
        half = self.a / 2
        fast = -half - np.sqrt(half**2 - self.b + 0j)
        return np.hstack([fast, np.where(fast.imag != 0, fast.conj(), self.b / fast), -self.p])

    def basis(self, omega: Array, gain: Array) -> Array:
        """Return ``gain φ(j omega)``, of shape (candidates, order, frequencies)."""
        values = np.empty((len(self.a), self.order, len(omega)), dtype=complex)
        s, v, chain = 1j * omega, self.input_vector[..., None], gain
        squares, roots, paired = omega**2, np.sqrt(self.b)[..., None], 2 * self.a.shape[1]
        inverses = np.empty((*self.a.shape, len(omega)), dtype=complex)
        real, imaginary = self.b[..., None] - squares, self.a[..., None] * -omega
        scale = v[:, 0:paired:2] / (real * real + imaginary * imaginary)
        np.multiply(real, scale, out=inverses.real)
        np.multiply(imaginary, scale, out=inverses.imag)
        for k in range(self.a.shape[1]):
            inverse = inverses[:, k] * chain
            np.multiply(inverse, s, out=values[:, 2 * k])
            np.multiply(inverse, roots[:, k], out=values[:, 2 * k + 1])
            if 2 * k + 2 < self.order:
                chain = chain - v[:, 2 * k] * values[:, 2 * k]
        if self.p.size:
            values[:, -1] = (self.p - s) * (v[:, -1] / (self.p**2 + omega**2)) * chain
        return values


def exp_minus_identity(A: Array) -> Array:
    """Return exp(A) - I for a stack of matrices, accurate also for their slowest modes."""
    size = float(np.nan_to_num(abs(A).sum(axis=-1).max(initial=0.0), posinf=1e30))
    squarings = int(np.ceil(np.log2(max(8 * size, 1.0))))
    scaled = A / 2.0**squarings
    result = scaled / 10
    for term in range(9, 0, -1):
        result = (scaled + scaled @ result) / term
    for _ in range(squarings):
        result = 2 * result + result @ result
    return result
