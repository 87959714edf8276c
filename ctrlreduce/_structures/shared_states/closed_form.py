"""The ISE and the H2 error of MIMO candidates, in closed form.

Let C exp(Ft) W be the plant's transient. Each section (A_k, B_k) of the candidate's all-pass chain
takes out what its basis functions can follow, and leaves a new W::

    F X + X A_kᵀ + W B_kᵀ = 0,    Θ_k = C X,    W ← W - X B_k

The energy of the response from the last W is the squared error, as for one channel. A constraint
Θ N = T is a penalty, whose best Θ has a closed form since the basis is orthonormal.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._fitting.linear_fit import LinearFit, Residuals, real_products, solve_each
from ..._typing import Array
from ..spectrum import Diagonal, Spectrum
from .chains import Chains
from .frequency import MatrixFit
from .numerators import MatrixSpace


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

    def least(self, chains: Any, delays: Array, stride: int) -> Array:
        spectrum, space, operator = self.spectrum, self.space, self.spectrum.operator
        if stride == 1 or not isinstance(operator, Diagonal):
            return super().least(chains, delays, stride)
        poles, B = operator.poles[:, 0], chains.input_matrix
        W = _final_states(poles, spectrum.state, chains, stride)
        rest = real_products(W.reshape(-1, len(poles)), self.unit * spectrum.whitening)
        rest = rest.reshape(len(W), -1)
        if (N := self._far_end(chains)) is None:
            return rest
        # Θ N is the plant's response at that end, less the error there.
        h = space.half_step
        outputs = spectrum.outputs / (1 - h * poles if space.is_step else -poles)
        missed = real_products(W.reshape(-1, len(poles)), outputs).reshape(*W.shape[:2], -1).mT
        missed -= (h if space.is_step else 1) * missed @ (B.mT @ N)
        change, penalty_terms = self._penalised(N, (outputs @ spectrum.state).real - missed)
        return np.hstack([self._flattened([change, penalty_terms]), rest])

    def solve(self, chains: Any, delays: Array) -> LinearFit:
        (theta, rest), N = self._project(chains), self._far_end(chains)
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
        """Return the nearest Θ, and the whitened state of what it leaves."""
        spectrum, operator = self.spectrum, self.spectrum.operator
        A, B = chains.state_matrix.transpose(1, 2, 0), chains.input_matrix.transpose(1, 2, 0)
        states, count = len(spectrum.state), A.shape[2]
        theta = np.empty((chains.order, len(spectrum.outputs), count))
        W = np.repeat(spectrum.state[:, :, None], count, axis=2)
        for k in range(0, chains.order, 2):
            drives = [(W * row).sum(axis=1) for row in B[k : k + 2]]
            if len(drives) == 1:
                X = [operator.first_order(chains.p[:, 0], drives[0])]
            else:
                a, b = chains.a[:, k // 2], chains.b[:, k // 2]
                first, second = (operator.second_order(a, b, drive) for drive in drives)
                X = [
                    A[k, k + 1] * second - A[k + 1, k + 1] * first - operator.times(first),
                    A[k + 1, k] * first - A[k, k] * second - operator.times(second),
                ]
            for j, column in enumerate(X, start=k):
                theta[j] = (spectrum.outputs @ column).real
                W = W - column[:, None] * B[j]
        rest = spectrum.whiten(W.reshape(states, -1)).reshape(-1, count)
        return theta.transpose(2, 1, 0), rest.T


def _final_states(poles: Array, state: Array, chains: Chains, stride: int) -> Array:
    """Return W behind the chain, (candidates, inputs, modes), for points and their neighbours.

    A neighbour differs from its point in one section, and shares the work before and behind it.
    """
    order, inputs = chains.order, state.shape[1]
    B = chains.input_matrix.reshape(-1, stride, order, inputs)
    blocks = chains.blocks.reshape(len(B), stride, -1, 2, 2)
    if order % 2:  # a second state that nothing reaches
        B = np.concatenate([B, 0 * B[:, :, :1]], axis=2)
    sections = np.arange(order) // 2
    moved = np.concatenate([[-1], sections, sections.repeat(inputs)])  # by each neighbour

    def through(k: int, members: Any, W: Array) -> Array:
        own, A = B[:, members, 2 * k : 2 * k + 2], blocks[:, members, k, ..., None]
        first, second = (own @ W.view(float)).view(complex).transpose(2, 0, 1, 3)
        top, bottom = poles + A[:, :, 0, 0], poles + A[:, :, 1, 1]
        inverse = 1 / (top * bottom - A[:, :, 0, 1] * A[:, :, 1, 0])
        X = bottom * first - A[:, :, 0, 1] * second, top * second - A[:, :, 1, 0] * first
        return W + (own.mT @ (np.stack(X, axis=2) * inverse[:, :, None]).view(float)).view(complex)

    before = [np.ascontiguousarray(state.T[None, None], dtype=complex)]
    for k in range(blocks.shape[2]):
        before.append(through(k, [0], before[-1]))
    final = np.empty((len(B), stride, inputs, len(poles)), dtype=complex)
    final[:, 0] = before[-1][:, 0]
    behind = np.eye(inputs)
    identity = behind[None, :, :, None].repeat(len(poles), axis=3) + 0j
    for k in reversed(range(blocks.shape[2])):
        members = np.flatnonzero(moved == k)
        final[:, members] = (
            through(k, members, before[k]).transpose(0, 3, 1, 2) @ behind
        ).transpose(0, 2, 3, 1)
        behind = through(k, [0], identity).transpose(0, 3, 1, 2) @ behind
    return final.reshape(-1, inputs, len(poles))
