"""The ISE and the H2 error of MIMO candidates, in closed form.

Let C exp(Ft) W be the plant's transient. Each section (A_k, B_k) of the candidate's all-pass chain
takes out what its basis functions can follow, and leaves a new W::

    F X + X A_kᵀ + W B_kᵀ = 0,    Θ_k = C X,    W ← W - X B_k

The energy of the response from the last W is the squared error, as for one channel. A constraint
Θ N = T is a penalty, whose best Θ has a closed form since the basis is orthonormal.

A change X of the chain (see `tangent`) is orthogonal to that basis, and moves Θ N by U X V. With
the penalty's multipliers Λ, and the two Gramians ``AᵀP + P A + ΘᵀΘ = 0`` and
``FᵀY + Y A + CᵀΘ = 0``, half the squared error has::

    gradient = -YᵀW - Uᵀ Λ Vᵀ,    hessian = P ⊗ I + UᵀU ⊗ V (ε I + NᵀN)⁻¹ Vᵀ
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from ..._fitting.linear_fit import LinearFit, Quadratic, Residuals, solve_each
from ..._typing import Array
from ..spectrum import Spectrum
from .chains import Chains
from .fit import MatrixFit
from .numerators import MatrixSpace
from .tangent import in_coordinates, kronecker, tangents


@dataclass(frozen=True, eq=False)
class MatrixExactResiduals(Residuals):
    """The ISE or the H2 error of all channels together, times `unit`²."""

    space: MatrixSpace
    spectrum: Spectrum
    unit: float
    leverage: float  # ‖N‖² of the one pole that could meet the constraint least cheaply

    @property
    def size(self) -> float:
        return self.unit * self.spectrum.size

    def hardened(self) -> Self | None:
        space = self.space.hardened()
        return None if space is None else replace(self, space=space)

    @property
    def length(self) -> int:
        return len(self.spectrum.whitening) * self.spectrum.state.shape[1]

    def quadratic(self, cost: Any, points: Array, upper: Array) -> Quadratic:
        chains, tangent = tangents(cost, points, upper)
        (theta, W), N = self._project(chains), self._far_end(chains)
        pieces, inputs = [self._whitened(W)], W.shape[1]
        if N is not None:
            pieces += self._penalised(N, theta @ N)
            theta = theta + pieces[1]
        gradient = -np.einsum("icn,njc->cij", self._cross_gramian(chains, theta), W).real
        pairs = zip(chains.state_matrix, theta, strict=True)
        hessian = kronecker(np.array([_gramian(*pair) for pair in pairs]), np.eye(inputs))
        if N is not None:
            U, V = self.space.far_end_factors(chains, theta)
            gradient -= U.mT @ pieces[2] @ V.mT / np.sqrt(self._slack)
            gram = N.mT @ N + self._slack * np.eye(inputs)
            hessian += kronecker(U.mT @ U, V @ solve_each(gram, V.mT))
        derivatives = self.unit**2 * gradient, self.unit**2 * hessian
        return in_coordinates(cost, self._flattened(pieces), *derivatives, tangent)

    def solve(self, chains: Any, delays: Array) -> LinearFit:
        (theta, W), N = self._project(chains), self._far_end(chains)
        rest = self._whitened(W)
        change, penalty_terms = (
            (0 * theta, theta[..., :0]) if N is None else self._penalised(N, theta @ N)
        )

        def changes(offsets: Array) -> tuple[Array, Array]:
            step = offsets.reshape(theta.shape) / self.unit
            penalty = penalty_terms if N is None else step @ N / np.sqrt(self._slack)
            return offsets / self.unit, -self._flattened([step, 0 * rest, penalty])

        flat, residuals = (theta + change).reshape(len(theta), -1), [-change, rest, penalty_terms]
        return MatrixFit(
            chains,
            delays,
            flat,
            self._flattened(residuals),
            np.zeros((len(flat), 0, flat.shape[1])),
            None,
            changes=changes,
            inverse=lambda step: self.unit * step,
        )

    @property
    def _slack(self) -> float:
        """ε. A free feedthrough in discrete time is one more sample, which is this very penalty."""
        space = self.space
        return space.softness * self.leverage if space.pins_feedthrough else 2 * space.half_step

    def _far_end(self, chains: Chains) -> Array | None:
        space = self.space
        if not space.is_constrained:
            return None
        if space.is_step and not space.half_step:
            return chains.input_matrix
        return space.far_end(chains.state_matrix, chains.input_matrix)

    def _penalised(self, N: Array, reached: Array) -> tuple[Array, Array]:
        """Return the best change of a Θ for which Θ N is `reached`, and the penalty's residuals."""
        gram = N.mT @ N + self._slack * np.eye(N.shape[2])
        multipliers = solve_each(gram, (self.space.target - reached).mT).mT
        return multipliers @ N.mT, np.sqrt(self._slack) * multipliers

    def _flattened(self, pieces: list[Array]) -> Array:
        return self.unit * np.hstack([piece.reshape(len(piece), piece[0].size) for piece in pieces])

    def _project(self, chains: Any) -> tuple[Array, Array]:
        """Return the nearest Θ, and the last W, of shape (states, inputs, candidates)."""
        spectrum, operator = self.spectrum, self.spectrum.operator
        B, count = chains.input_matrix.transpose(1, 2, 0), len(chains.a)
        theta = np.empty((chains.order, len(spectrum.outputs), count))
        W = np.repeat(spectrum.state[:, :, None], count, axis=2)
        for k in range(0, chains.order, 2):
            drives = [(W * row).sum(axis=1) for row in B[k : k + 2]]
            X = _sylvester(operator, chains, k, drives, chains.state_matrix)
            for j, column in enumerate(X, start=k):
                theta[j] = (spectrum.outputs @ column).real
                W = W - column[:, None] * B[j]
        return theta.transpose(2, 1, 0), W

    def _whitened(self, W: Array) -> Array:
        return self.spectrum.whiten(W.reshape(len(W), -1)).reshape(-1, W.shape[2]).T

    def _cross_gramian(self, chains: Chains, theta: Array) -> Array:
        """Return Y, of shape (order, candidates, states), from the last section to the first."""
        operator, A = self.spectrum.operator.transposed, chains.state_matrix
        Y = (theta.transpose(2, 0, 1) @ self.spectrum.outputs).astype(complex)
        for own in reversed(chains.sections):
            k, end = own.start, own.stop
            Y[own] += (A[:, end:, own].mT @ Y[end:].swapaxes(0, 1)).swapaxes(0, 1)
            Y[own] = [column.T for column in _sylvester(operator, chains, k, Y[own].mT, A.mT)]
        return Y


def _sylvester(operator: Any, chains: Chains, k: int, drives: Any, A: Array) -> list[Array]:
    """Return the columns of X in ``F X + X A_kᵀ + drives = 0``, for the section at state k."""
    if len(drives) == 1:
        return [operator.first_order(chains.p[:, 0], drives[0])]
    a, b = chains.a[:, k // 2], chains.b[:, k // 2]
    first, second = (operator.second_order(a, b, drive) for drive in drives)
    return [
        A[:, k, k + 1] * second - A[:, k + 1, k + 1] * first - operator.times(first),
        A[:, k + 1, k] * first - A[:, k, k] * second - operator.times(second),
    ]


def _gramian(A: Array, C: Array) -> Array:
    """Return P; the transpose of a chain's A is already quasi-triangular."""
    solution, scale, _ = lapack.dtrsyl(A.T, A.T, -C.T @ C, tranb="T")
    return solution / scale
