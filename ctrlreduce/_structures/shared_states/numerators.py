"""How the coefficients Θ of a chain make a MIMO model.

As for one channel, Θ Φ(t) is the transient of the step response, or the impulse response. The
other end of the axis, the feedthrough or the DC gain, is the constraint Θ N = T. Its N can lose
rank at the optimum, so the search meets it through a penalty, and `model` meets it exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ..._linear.realization import EPS, Realization
from ..._linear.split import split_integrators
from ..._linear.tustin import from_impulse_form, impulse_form
from ..._sources.model import Model
from ..._typing import Array
from .chains import Chains

# The penalty is ‖Θ N - T‖² over a softness. The first has wide basins, and serves the search. The
# second mostly leaves so little of the violation that removing it hardly changes the error. Where N
# loses rank, that change is as large as the root of the violation, and takes the harder ones.
_SOFTNESSES = 1e-3, 1e-7, 1e-11, 1e-15
_NEWTON_STEPS = 40  # enough also where N loses rank, and the convergence is only linear


@dataclass(frozen=True, eq=False)
class MatrixSpace:
    """``unstable + steady + s Θ Φ(s)``, or for an impulse ``unstable + D + (1 - hs) Θ Φ(s)``."""

    unstable: Realization
    steady: Array  # DC gain of the plant's stable part
    feedthrough: Array  # the plant's, or the zero that the model is pinned to
    half_step: float
    delay: float  # the plant's, which the model keeps
    is_step: bool
    match_dc: bool  # if not, a step's final value is free
    pins_feedthrough: bool
    softness: float = _SOFTNESSES[0]
    free_integrators: int = 0  # spare coefficients change their C

    def coefficients(self, order: int) -> int:
        return len(self.steady) * (order + self.spare_coefficients)

    @property
    def spare_coefficients(self) -> int:
        """How many coefficients of each output follow those of the chain."""
        return self.steady.shape[1] * (self.is_step and not self.match_dc) + self.free_integrators

    def spare_responses(self, s: Array) -> Array:
        """Return what each spare coefficient adds to a row, of shape (points, spare, inputs)."""
        constants = np.eye(self.spare_coefficients - self.free_integrators, self.steady.shape[1])
        constants = np.broadcast_to(constants, (len(s), *constants.shape))
        return np.concatenate([constants, self._integrator_states.response(s)], axis=1)

    @cached_property
    def _integrator_states(self) -> Realization:
        origin = split_integrators(self.unstable, self.free_integrators)[0]
        return origin.with_ports(origin.B, np.eye(origin.order), 0 * origin.B)

    @property
    def is_constrained(self) -> bool:
        return self.pins_feedthrough if self.is_step else self.match_dc

    @cached_property
    def stable_feedthrough(self) -> Array:
        """What the stable part needs, since the transformed unstable part has one of its own."""
        return self.feedthrough - impulse_form(self.unstable, self.half_step).D

    @property
    def target(self) -> Array:
        """T."""
        return (self.stable_feedthrough - self.steady) * (1 if self.is_step else -1)

    def hardened(self) -> "MatrixSpace | None":
        """Return the space with a harder penalty, if it has one that may still grow."""
        harder = [softness for softness in _SOFTNESSES if softness < self.softness]
        is_penalised = self.is_constrained and self.pins_feedthrough
        return replace(self, softness=harder[0]) if is_penalised and harder else None

    def far_end(self, A: Array, B: Array) -> Array:
        """Return N, for one pair or a stack of them."""
        if not self.is_step:
            return np.linalg.solve(-A, B)
        return np.linalg.solve(np.eye(A.shape[-1]) - self.half_step * A, B) if self.half_step else B

    def far_end_factors(self, chains: Chains, C: Array) -> tuple[Array, Array]:
        """Return the two sides by which a change X of the chain moves C N; see `tangent`."""
        A, B = chains.state_matrix, chains.input_matrix
        K = self.far_end(A, np.broadcast_to(np.eye(chains.order), A.shape))
        fed_back = (self.half_step if self.is_step else 1) * B.mT @ K @ B
        return C @ K, np.eye(B.shape[2]) - fed_back

    def model(self, chains: Chains, theta: Array, delay: float) -> Model:
        """Return the model of a single candidate."""
        if count := self.free_integrators:
            rest, changes = np.hsplit(theta.reshape(len(self.steady), -1), [-count])
            origin, others = split_integrators(self.unstable, count)
            unstable = replace(origin, C=origin.C + changes) + others
            return replace(self, unstable=unstable, free_integrators=0).model(chains, rest, delay)
        A, B, h = chains.state_matrix[0], chains.input_matrix[0], self.half_step
        C, spare = np.hsplit(theta.reshape(len(self.steady), -1), [chains.order])
        if self.pins_feedthrough and self.match_dc:
            B, C = self._constrained(A, B, C)
        if self.is_step:
            stable = Realization(A, B, C @ A, self.steady + C @ B + (spare if spare.size else 0))
        else:
            D = self.steady - C @ self.far_end(A, B) if self.match_dc else self.stable_feedthrough
            stable = from_impulse_form(Realization(A, B, C, D), h)
        if not self.pins_feedthrough:
            return Model(stable, self.unstable, 0, delay)
        stable = stable.with_feedthrough(
            stable.D - impulse_form(stable, h).D + self.stable_feedthrough
        )
        return Model(stable, self.unstable, int(not self.feedthrough.any()), delay)

    def _constrained(self, A: Array, B: Array, C: Array) -> tuple[Array, Array]:
        """Meet ``C N = T`` by Newton's method, changing the response least in each step."""
        if not len(A):
            return B, C
        K = self.far_end(A, np.eye(len(A)))
        seen = solve_continuous_lyapunov(A.T, -C.T @ C)
        scale = 1 / np.sqrt(abs(seen.diagonal()) + 1e-300)
        inverse = scale[:, None] * np.linalg.pinv(scale[:, None] * seen * scale, 1e-10) * scale
        for _ in range(_NEWTON_STEPS):
            N, M = K @ B, C @ K
            miss = self.target - C @ N
            if abs(miss).max() <= 4 * EPS * (abs(C) @ abs(N)).max():
                break
            (left, U), (right, V) = np.linalg.eigh(M @ inverse @ M.T), np.linalg.eigh(N.T @ N)
            sums = abs(left[:, None]) + abs(right)
            multipliers = U @ (U.T @ miss @ V / (sums + 1e-15 * sums.max() + 1e-300)) @ V.T
            B, C = B + inverse @ M.T @ multipliers, C + multipliers @ N.T
        return B, C
