"""Vector fitting (Gustavsen and Semlyen, 1999) in the orthonormal basis, as a warm start."""

import numpy as np

from .. import _tuning as tuning
from .._typing import Array
from .models.denominators import Denominators
from .models.parameterization import Region
from .residuals.frequency import FrequencyResiduals
from .residuals.linear_fit import as_real, gram_matrices, solve_each


def fitted_poles(guide: FrequencyResiduals, region: Region, order: int, delays: Array) -> Array:
    """Return a row of poles for each delay; some may be unstable."""
    space, omega, weights = guide.space, guide.samples.omega, guide.samples.weights
    target = guide.remainder(delays) + space.final_values(delays)[:, None] * weights
    target = target / (abs(target).max() or 1.0)
    opposite = -target[:, None] / np.where(weights > 0, weights, np.inf)
    steps = order // 2 + 1
    rates = region.low * (region.high / region.low) ** (np.arange(1, steps) / steps)
    pairs = np.outer(rates, [-0.3 + 1j, -0.3 - 1j]).ravel()
    real = [-np.sqrt(region.low * region.high)] * (order % 2)
    poles = np.tile(np.append(pairs, real), (len(delays), 1))
    has_constant = space.half_step > 0 or space.relative_degree == 0
    for _ in range(min(2 + order, tuning.VECTOR_FITTING_STEPS) if order else 0):
        denominators = Denominators.with_poles(poles, region.slowest, region.fastest)
        design = denominators.basis(omega, weights, has_constant + order)
        design[:, order : order + has_constant] = weights
        np.multiply(design[:, :order], opposite, out=design[:, -order:])
        gram = gram_matrices(design := as_real(design))
        gram.reshape(len(gram), -1)[:, :: len(gram[0]) + 1] *= 1 + 1e-13
        fitted = solve_each(gram, design @ as_real(target)[..., None])[:, None, -order:, 0]
        closed = denominators.state_matrix - denominators.input_vector[..., None] * fitted
        poles = np.linalg.eigvals(np.where(abs(closed) < 1e300, closed, 0.0))
    return poles + 0j
