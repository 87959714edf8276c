"""The errors of a model with common poles, on a grid of frequencies.

The channels stand in one column, so an error ``left (G - R) right`` is ``left ⊗ rightᵀ`` times that
column. With a single input the derivatives are simpler than in `shared_states`. Hold each channel's
numerator polynomial fixed. A parameter x_k of the denominator d then moves its fitted part f by::

    ∂f = -f ∂log d

and what the coefficients cannot take back of that gives the Gauss-Newton model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.jacobian import with_neighbours
from ..._fitting.linear_fit import Quadratic, as_real
from ..._linear.gains import magnitudes
from ..._typing import Array
from ..shared_states.chains import Chains
from ..shared_states.frequency import MatrixFrequencyResiduals
from ..shared_states.tangent import in_coordinates


@dataclass(frozen=True, eq=False)
class ScalarChains(Chains):
    """Chains with a single input."""

    def basis(self, omega: Array, gain: Array, spare: int = 0) -> Array:
        """Each section is driven through the product of the all-pass factors before it."""
        count, paired, s = len(self.a), 2 * self.a.shape[1], 1j * omega
        values = np.empty((count, self.order + spare, 1, len(omega)), dtype=complex)
        polynomials = self.a[..., None] * s + (self.b[..., None] - omega * omega)
        inverses, drives = 1 / polynomials, np.empty((count, paired // 2 + 1, len(s)), complex)
        drives[:, 0], drives[:, 1:] = gain, polynomials.conj() * inverses
        inverses *= np.cumprod(drives, axis=1, out=drives)[:, :-1]
        B = self.input_matrix[:, :paired].reshape(count, -1, 2, 1)
        constants = self.blocks[:, : paired // 2] @ B + self.a[..., None, None] * B
        for k in (0, 1):
            values[:, k:paired:2, 0] = (B[:, :, k] * s + constants[:, :, k]) * inverses
        if self.p.size:
            values[:, paired, 0] = self.input_matrix[:, -1] * drives[:, -1] / (s + self.p)
        return values


class ColumnResiduals(MatrixFrequencyResiduals):
    """The residuals of `shared_states`, for the plant's channels in one column."""

    def quadratic(self, cost: Any, points: Array, upper: Array) -> Quadratic | None:
        if not self._has_normal_equations or (self.space.is_constrained and self.space.half_step):
            return super().quadratic(cost, points, upper)  # ∂log d would show in the constraint
        count, order = points.shape
        neighbours, steps = with_neighbours(cost, points, upper)
        logs = cost.coordinates.decode(neighbours)[0].logarithms.reshape(count, order + 1, order)
        chains = cost.coordinates.decode(points)[0]
        equations = self._normal_equations(chains)
        C, errors, _ = equations.compressed()
        fitted = (C @ equations.design[:, :order]).view(complex)
        slopes = chains.log_derivatives(self.samples.omega)
        gradient = as_real(slopes) @ as_real(np.vecdot(fitted.mT, errors.mT))[..., None]
        energies = np.vecdot(fitted.mT, fitted.mT).real[:, None]
        changes = as_real(fitted[:, :, None] * slopes[:, None]).reshape(
            count, -1, 2 * len(slopes.T)
        )
        hessian = as_real(slopes * energies) @ as_real(slopes).mT
        hessian -= equations.taken_back(-equations.design @ changes.mT, order)
        chain_rule = (logs[:, 1:] - logs[:, :1]) / steps[..., None]
        return in_coordinates(cost, equations.residuals, gradient, hessian, chain_rule)

    def _laid_out(self, values: Array) -> Array:
        return np.moveaxis(values, 0, -1).reshape(1, -1, 1, len(values))

    @property
    def _weights(self) -> Array:
        return self.samples.strengths

    @cached_property
    def _right(self) -> None:
        return None

    @cached_property
    def _left(self) -> Array | None:
        if (left := self.samples.left) is None or (right := self.samples.right) is None:
            return None
        products = np.einsum("nao,nib->aboin", left, right)
        products = products / (magnitudes(left) * magnitudes(right) + 1e-300)
        return products.reshape(-1, self.samples.values[0].size, len(left))
