"""Least-squares numerators by QR factorisation, for designs that are badly conditioned.

Under a weight such as 1/|G|, all basis functions are dominated by the same few frequencies, and
the condition number of the design X is about the range of the weight. Normal equations square
that. Here X is factored instead, in the directions Z that the constraints leave free::

    (Zᵀ X)ᵀ = Q R,    θ = θ₀ + Z R⁻¹ Qᵀ t,    r = t - Q Qᵀ t

where θ₀ meets the constraints and t is what it leaves of the target. A criterion other than the
sum of squares moves θ by offsets z, as ``θ + Z R⁻¹ z``. That changes the residuals by ``-Q z``,
so the offsets are orthonormal coordinates however badly the design is conditioned.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._linear.realization import EPS
from .._typing import Array
from .denominators import Denominators
from .linear_fit import LinearFit, as_real, solve_each

# The ridge changes the error by about this share of the response. It keeps the coefficients finite
# where two poles beyond the band have all but the same basis function.
_RIDGE_BIAS = 1e-10
# Normal equations are several times as fast, and resolve errors down to about 1e-7 of the terms
# that cancel. They serve where those terms are at most this many times the response.
MILD_CANCELLATION = 30


@dataclass(frozen=True, eq=False)
class OrthogonalFit(LinearFit):
    """A fit whose offsets change the residuals along orthonormal directions."""

    # The changes of θ and of the residuals under given offsets, and the offsets for a change of θ.
    changes: Callable[[Array], tuple[Array, Array]] = field(kw_only=True)
    inverse: Callable[[Array], Array] = field(kw_only=True)

    def offset(self, offsets: Array) -> Self:
        change, effect = self.changes(offsets)
        return replace(self, theta=self.theta + change, residuals=self.residuals + effect)

    def offsets_to(self, theta: Array) -> Array:
        return self.inverse(theta - self.theta)


def orthogonal_fit(
    denominators: Denominators,
    delays: Array,
    design: Array,
    target: Array,
    constraints: tuple[Array, Array],
    cancellation: float,
) -> OrthogonalFit:
    """Fit ``θᵀ design`` to a complex target; the leading offsets, one a constraint, are idle."""
    rows, values = constraints
    fixed, X = rows.shape[1], as_real(design)
    free = leading_first(rows.mT)[..., fixed:].mT
    Q, R = orthonormalised(free @ X, cancellation)
    particular = values[:, None] @ rows
    shares, residuals = projected(as_real(target)[:, None] - particular @ X, Q)
    directions = solve_each(R.mT, free)

    def changes(offsets: Array) -> tuple[Array, Array]:
        moves = offsets[:, None, fixed:]
        return (moves @ directions)[:, 0], -(moves @ Q)[:, 0].view(complex)

    def inverse(change: Array) -> Array:
        return np.pad((change[:, None] @ free.mT @ R.mT)[:, 0], ((0, 0), (fixed, 0)))

    theta = (particular + shares @ directions)[:, 0]
    errors = residuals[:, 0].view(complex)
    return OrthogonalFit(
        denominators, delays, theta, errors, rows, design, changes=changes, inverse=inverse
    )


def leading_first(columns: Array) -> Array:
    """Return orthogonal matrices whose first columns span the given ones."""
    count, size, given = columns.shape
    if not given or not size:
        return np.broadcast_to(np.eye(size), (count, size, size))
    return np.linalg.qr(columns, mode="complete")[0]


def orthonormalised(
    design: Array, cancellation: float, heavy: Array | None = None
) -> tuple[Array, Array]:
    """Return Q, with orthonormal rows, and upper triangular R such that ``design = Rᵀ Q``.

    The `heavy` columns of a penalty join the design in front, where Householder's method keeps
    the accuracy of the light ones. The diagonal of R is positive, so Q is continuous in the design.
    """
    count, size, _ = design.shape
    ridge = max(_RIDGE_BIAS / cancellation, EPS) * np.linalg.norm(design, axis=2) + 1e-150
    parts = [np.zeros((count, size, 0)) if heavy is None else heavy, design]
    Q, R = np.linalg.qr(np.concatenate([*parts, ridge[..., None] * np.eye(size)], axis=2).mT)
    signs = np.where(R.diagonal(0, 1, 2) < 0, -1.0, 1.0)[..., None]
    return signs * Q.mT[..., : Q.shape[1] - size], signs * R


def projected(targets: Array, Q: Array) -> tuple[Array, Array]:
    """Return the shares of the rows of Q in each target, and what they leave.

    A second pass removes the rounding of the first, which is as large as the heaviest entry's.
    """
    shares = targets @ Q.mT
    rest = targets - shares @ Q
    again = rest @ Q.mT
    return shares + again, rest - again @ Q
