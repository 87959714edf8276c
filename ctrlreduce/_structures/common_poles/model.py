"""A model with common poles, as one input that drives all channels, and as a matrix.

With the basis φ = (sI - A₀)⁻¹ b₀ of the poles, the model is D + Σ φ_k(s) R_k. Its channels, row by
row, are the outputs of a system with a single input. As a matrix it has a copy of (A₀, b₀) for each
input::

    A = A₀ ⊗ I,    B = b₀ ⊗ I,    C = [R_1 … R_n]
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._linear.realization import Realization
from ..._sources.model import Model
from ..._typing import Array
from ..shared_states.chains import Chains
from ..shared_states.numerators import MatrixSpace

_ROUNDING = 1e-12  # least squares leave the model of a symmetric plant this symmetric


@dataclass(frozen=True, eq=False)
class CommonPoleModel(Model):
    """Its `order` counts poles, and not states."""

    repeated_poles: int = 0  # as in `Specification`

    @property
    def order(self) -> int:
        return self.compact.order + self.unstable.order - self.repeated_poles

    @property
    def compact(self) -> Realization:
        """The stable part with a single input. A change of units has made B into b₀ ⊗ `units`."""
        stable, (outputs, inputs) = self.stable, self.stable.D.shape
        if not (order := stable.order // inputs):
            return Realization.static(stable.D.reshape(-1, 1))
        blocks = stable.B.reshape(order, -1)
        units = blocks[abs(blocks).max(axis=1).argmax()]
        residues = stable.C.reshape(outputs, order, inputs) @ units.reshape(inputs, inputs)
        return Realization(
            stable.A[::inputs, ::inputs],
            blocks @ units[:, None] / (units @ units),
            residues.mT.reshape(-1, order),
            stable.D.reshape(-1, 1),
        )

    def symmetrised(self) -> Model | None:
        column, shape = self.compact, self.stable.D.shape
        mirror = np.arange(self.stable.D.size).reshape(shape).T.ravel()
        C, D = ((M + M[mirror]) / 2 for M in (column.C, column.D))
        pairs = (C, column.C), (D, column.D)
        if all(np.all(abs(new - old) <= _ROUNDING * abs(old).max(axis=0)) for new, old in pairs):
            return None
        return replace(self, stable=as_matrix(column.with_ports(column.B, C, D), shape))


def as_matrix(column: Realization, shape: tuple[int, ...]) -> Realization:
    """Return the system whose channels are the outputs of one with a single input."""
    identity = np.eye(shape[1])
    C = column.C.reshape(*shape, column.order).mT.reshape(shape[0], -1)
    A, B = np.kron(column.A, identity), np.kron(column.B, identity)
    return Realization(A, B, C, column.D.reshape(shape))


@dataclass(frozen=True, eq=False)
class CommonSpace(MatrixSpace):
    """Θ has a row for each channel."""

    repeated_poles: int = 0

    def coefficients(self, order: int) -> int:
        return self.steady.size * (order + self.spare_coefficients)

    @property
    def spare_coefficients(self) -> int:
        return int(self.is_step and not self.match_dc)

    @property
    def target(self) -> Array:
        return super().target.reshape(-1, 1)

    def model(self, chains: Chains, theta: Array, delay: float) -> Model:
        steady, feedthrough = self.steady.reshape(-1, 1), self.stable_feedthrough.reshape(-1, 1)
        kinds = self.half_step, self.delay, self.is_step, self.match_dc, self.pins_feedthrough
        column = MatrixSpace(Realization.static(0 * steady), steady, feedthrough, *kinds)
        stable = as_matrix(column.model(chains, theta, delay).stable, self.steady.shape)
        degree = int(self.pins_feedthrough and not self.feedthrough.any())
        model = CommonPoleModel(stable, self.unstable, degree, delay)
        return replace(model, repeated_poles=self.repeated_poles)
