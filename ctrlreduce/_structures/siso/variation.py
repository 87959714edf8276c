"""How a basis on a grid changes with its poles; see "The Jacobian" in docs/equations.md."""

from functools import cache

import numpy as np

from ..._fitting.denominators import Denominators
from ..._typing import Array


class Variation:
    """The derivatives of a design, whose leading rows are a basis, by `Denominators.logarithms`.

    A section's parameter changes its own functions by a factor, and later ones by a phase.
    """

    def __init__(self, denominators: Denominators, omega: Array, design: Array) -> None:
        # The derivative of -log d is `_gains` + j `_phases`; that of the all-pass is 2j `_phases`.
        self.design = design
        derivatives = denominators.log_derivatives(omega)
        order = denominators.order
        self._gains, self._phases = -derivatives.real, -derivatives.imag
        self._own, self._turned, self._scaled = _patterns(order, design.shape[1])

    def of_sum(self, theta: Array) -> Array:
        """Return the derivatives of ``θᵀ design``, of shape (candidates, order, frequencies)."""
        patterns = np.stack([self._own, self._turned, self._scaled])[:, None] * theta[:, None]
        own, turned, scaled = (patterns @ self.design.view(float)).view(complex)
        return own * self._gains + turned * (1j * self._phases) + scaled

    def of_overlaps(self, residuals: Array) -> Array:
        """Return the derivatives of each row's real inner product with fixed residuals."""
        products = self.design * residuals.conj()[:, None]
        real, imaginary = products.real.copy(), products.imag.copy()
        return (
            self._own * (self._gains @ real.mT)
            - self._turned * (self._phases @ imaginary.mT)
            + self._scaled * real.sum(axis=2)[:, None]
        )

    def of_log_lengths(self) -> Array:
        """Return the derivatives of the logarithm of each row's norm."""
        squares = self.design.real**2 + self.design.imag**2
        return self._own * (self._gains @ squares.mT) / squares.sum(axis=2)[:, None] + self._scaled


@cache
def _patterns(order: int, rows: int) -> tuple[Array, Array, Array]:
    """Return how often each parameter's gain, phase and own logarithm enter each row."""
    parameter, row = np.arange(order)[:, None], np.arange(rows)
    own = 1.0 * ((row // 2 == parameter // 2) & (row < order))
    later = (row // 2 > parameter // 2) & (row < order)
    return own, own + 2 * later, 0.5 * own * ((parameter % 2 == 0) | (row == parameter))
