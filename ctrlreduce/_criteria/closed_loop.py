"""The error of a closed loop, as a function of the linear error.

With the partner P, the sensitivity S = (I + P G)⁻¹ and r = S P (G - R) S::

    T - T_R = r D⁻¹,    D = I - S⁻¹ r = (I + P R) S

The loop is stable with the model exactly if det D does not wind about the origin.
"""

from dataclasses import dataclass

import numpy as np

from .._fitting.linear_fit import solve_each
from .._fitting.nonlinear import Nonlinearity
from .._typing import Array
from ..metrics._pointwise import LoopError


@dataclass(frozen=True, eq=False)
class ClosedLoop(Nonlinearity):
    error: LoopError

    def coupling(self, omega: Array) -> Array:
        loop = self.error.partner.response_at(omega) @ self.error.plant.response_at(omega)
        return np.eye(loop.shape[1]) + loop

    def of_numbers(self, linear: Array, coupling: Array) -> Array:
        return linear / (1 - coupling * linear)

    def of_matrices(self, linear: Array, differences: Array) -> Array:
        return solve_each(differences.mT, linear.mT).mT

    def sides(self, true: Array, differences: Array, coupling: Array) -> tuple[Array, Array]:
        identity = np.eye(differences.shape[-1])
        return np.eye(true.shape[-2]) + true @ coupling, solve_each(differences, identity)
