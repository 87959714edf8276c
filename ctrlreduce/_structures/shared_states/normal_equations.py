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

from ..._fitting.linear_fit import as_real, cholesky_inverses, gram_matrices, solve_each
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

    def compressed(self) -> tuple[Array, Array, Array]:
        """Return the chain's Θ, the complex errors and the multipliers, in the fewest outputs.

        A model moves in no more directions than it has states, and the others add no derivative.
        """
        theta, errors, multipliers = self._fit
        C = theta[..., : self.chains.order]
        if C.shape[1] > C.shape[2]:
            axes, C = np.linalg.qr(C)
            errors, multipliers = axes.mT @ errors, axes.mT @ multipliers
        return C, errors.view(complex), multipliers

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Gauss-Newton Hessian by X, of half the squared residuals."""
        chains, omega, (C, errors, multipliers) = self.chains, self.omega, self.compressed()
        (count, order, inputs), outputs = chains.input_matrix.shape, C.shape[1]
        plain = chains.observed(np.concatenate([C, chains.input_matrix.mT], axis=1), omega)
        seen, Q = plain * (1j * omega * self.weights), chains.all_pass(plain[:, :, outputs:])
        psi = as_real(seen[:, :, :outputs]).reshape(count, order, -1)
        turned = np.einsum("cjln,coln->cjon", Q.conj(), errors.reshape(count, outputs, inputs, -1))
        gradient = -psi @ as_real(turned).reshape(count, inputs, -1).mT
        # Q Φᴴ = -Bᵀ (sI - A)⁻¹ on the axis, which `seen` holds with the factor s w.
        spare = self.weights * Q.swapaxes(1, 2)[:, : self.space.spare_coefficients]
        others = as_real(np.concatenate([seen[:, :, outputs:], spare], axis=1).conj())
        rows = psi.reshape(count, order * outputs, -1)
        overlaps = rows @ others.reshape(count, -1, rows.shape[2]).mT
        overlaps = overlaps.reshape(count, order, outputs, -1, inputs).transpose(0, 3, 2, 1, 4)
        overlaps, at_end = overlaps.reshape(count, overlaps.shape[1], -1), 0.0
        if self.far_end.shape[2]:
            left, right = self.space.far_end_factors(chains, C)
            gradient -= left.mT @ multipliers @ right.mT
            at_end = np.einsum("coi,cjl->cloij", left, right).reshape(count, inputs, -1)
        hessian = kronecker(psi @ psi.mT, np.eye(inputs))
        return gradient, hessian - self.taken_back(overlaps, order * inputs, at_end)

    def taken_back(self, overlaps: Array, size: int, at_end: Array | float = 0.0) -> Array:
        """Return by how much the Hessian is lower when Θ follows a change of the chain.

        The `overlaps` of the model's derivatives with the design, and the derivatives of Θ N
        `at_end`, have a column for each output and each of the `size` parameters.
        """
        M = self._inverse @ overlaps
        Z = cholesky_inverses(self._coupling) @ (at_end - self._end.mT @ M)
        M, Z = (part.reshape(len(M), part[0].size // size, size) for part in (M, Z))
        return M.mT @ M - Z.mT @ Z

    @cached_property
    def _inverse(self) -> Array:
        """L⁻¹."""
        return cholesky_inverses(gram_matrices(self.design))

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
