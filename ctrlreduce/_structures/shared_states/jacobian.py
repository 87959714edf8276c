"""The Jacobian of a MIMO model's errors on a grid, for the losses that need every entry of it.

Let the rows of U be the orthonormal directions in which the offsets move the linear residuals r. A
change X of the chain (see `tangent`) moves those by F = -s w left Ψ X Q right. The coefficients
take back whatever they can, so the derivatives by the coordinates and by the offsets are::

    F - (F Uᵀ) U    and    -U

Without offsets, this is Kaufman's Jacobian, whose gradient is exact. With them it is exact if a
step keeps the part of r that lies along U, which is how `MatrixFrequencyResiduals.stepped` moves.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._fitting.cost import CostFunction, Terms
from ..._fitting.linear_fit import Linearisation, as_real
from ..._fitting.orthogonal import projected
from ..._typing import Array
from .tangent import tangents


def linearised_on_grid(
    cost: CostFunction, residuals: Any, points: Array, terms: Terms, upper: Array
) -> Linearisation:
    """Linearise the terms of a cost function with `MatrixFrequencyResiduals`."""
    tangent = tangents(cost, points, upper)[1]
    linear: Any = cost.solve(points, adjusted=False)
    U, by_chain = linear.directions(), residuals.changes_by_chain(linear)
    jacobian = projected(tangent @ as_real(by_chain), U)[1]
    if points.shape[1] > cost.coordinates.dimensions:
        jacobian = np.concatenate([jacobian, -residuals.size * U], axis=1)
    fit = residuals.completed(linear)
    jacobian = residuals.completed_jacobian(linear, fit, jacobian.view(complex))
    stacked = np.concatenate([fit.residuals[:, None], jacobian], axis=1)
    values = terms(replace(fit, residuals=np.vstack([*stacked]), stride=stacked.shape[1]))
    values = values.reshape(*stacked.shape[:2], -1)
    cost.budget.record(points.size)
    return Linearisation(cost.score(fit), values[:, 0], values[:, 1:])
