"""The weighted sum of squares of a MIMO model on a grid, and its Gauss-Newton model.

All outputs share the design D = [s w Φ; w I], and with ``D Dᵀ = L Lᵀ`` the rows of L⁻¹ D are
orthonormal. A change X of the chain (see `tangent`) moves the residuals r by -s w Ψ X Q. The
coefficients follow, and take back the part M X that lies in the design. So, with sums over ω::

    gradient = -Σ Re(s w Ψᵀ conj(r) Qᵀ)
    hessian  = Σ |s w|² Re(ΨᴴΨ) ⊗ I - MᵀM + Zᵀ (ε I + NᵀL⁻ᵀL⁻¹N)⁻¹ Z

The last term is that of the penalty ‖Θ N - T‖²/ε, and Z X is the change of Θ N. The Jacobian
itself, which has a row for every frequency and channel, is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._fitting.linear_fit import as_real, cholesky_inverses, solve_each
from ..._typing import Array
from .chains import Chains
from .numerators import MatrixSpace
from .tangent import kronecker


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The least-squares fits of a batch of chains to `target`, (outputs, inputs, frequencies)."""

    chains: Chains
    space: MatrixSpace
    omega: Array
    weights: Array
    design: Array  # real rows
    target: Array
    far_end: Array  # N; it has no columns without the constraint
    slack: float  # ε

    @cached_property
    def residuals(self) -> Array:
        """The weighted errors, followed by the penalty's."""
        _, errors, multipliers = self._fit
        penalty = np.sqrt(self.slack) * multipliers.reshape(len(errors), -1)
        return np.hstack([errors.reshape(len(errors), -1), penalty])

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Gauss-Newton Hessian by X, of half the squared residuals."""
        chains, omega, (theta, errors, multipliers) = self.chains, self.omega, self._fit
        count, order, inputs = chains.input_matrix.shape
        C = theta[..., :order]
        if len(self.target) > order:  # the model moves in no more directions than it has states
            axes, C = np.linalg.qr(C)
            errors, multipliers = axes.mT @ errors, axes.mT @ multipliers
        outputs = C.shape[1]
        rows = np.concatenate([C, chains.input_matrix.mT], axis=1)
        plain = chains.observed(rows, omega)
        seen = plain * (1j * omega * self.weights)
        psi, Q = np.ascontiguousarray(seen[:, :, :outputs]), chains.all_pass(plain[:, :, outputs:])
        flat = as_real(psi).reshape(count, order, -1)
        errors = errors.view(complex).reshape(count, outputs, inputs, -1)
        turned = np.einsum("cjln,coln->cjon", Q.conj(), errors)
        gradient = -flat @ as_real(turned).reshape(count, inputs, -1).mT
        # Q Φᴴ = -Bᵀ (sI - A)⁻¹ on the axis, which `seen` holds with the factor s w.
        spare = self.weights * Q.swapaxes(1, 2)[:, : theta.shape[2] - order]
        others = np.concatenate([seen[:, :, outputs:], spare], axis=1).conj()
        M = as_real(psi).reshape(count, order * outputs, -1)
        M = M @ as_real(others).reshape(count, -1, M.shape[2]).mT
        M = M.reshape(count, order, outputs, -1, inputs).transpose(0, 3, 2, 1, 4)
        M = self._inverse @ M.reshape(count, M.shape[1], -1)
        taken = M.reshape(count, -1, order * inputs)
        hessian = kronecker(flat @ flat.mT, np.eye(inputs)) - taken.mT @ taken
        if not self.far_end.shape[2]:
            return gradient, hessian
        left, right = self.space.far_end_factors(chains, C)
        gradient -= left.mT @ multipliers @ right.mT
        Z = np.einsum("coi,cjl->cloij", left, right).reshape(count, inputs, -1)
        Z = cholesky_inverses(self._coupling) @ (Z - self._end.mT @ M)
        Z = Z.reshape(count, -1, order * inputs)
        return gradient, hessian + Z.mT @ Z

    @cached_property
    def _inverse(self) -> Array:
        """L⁻¹."""
        return cholesky_inverses(self.design @ self.design.mT)

    @cached_property
    def _end(self) -> Array:
        return self._inverse @ self.far_end

    @cached_property
    def _coupling(self) -> Array:
        return self._end.mT @ self._end + self.slack * np.eye(self._end.shape[2])

    @cached_property
    def _fit(self) -> tuple[Array, Array, Array]:
        """Θ, the errors in real rows, and the multipliers (T - Θ N)/ε."""
        design, inverse = self.design, self._inverse
        target = as_real(self.target).reshape(len(self.target), -1)
        shares = target @ design.mT @ inverse.mT
        missing = self.space.target[:, : self._end.shape[2]] - shares @ self._end
        multipliers = solve_each(self._coupling, missing.mT).mT
        theta = (shares + multipliers @ self._end.mT) @ inverse
        return theta, target - theta @ design, multipliers
