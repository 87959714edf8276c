"""Starts for a controller that cannot be as bold as the original.

The linear fit copies as much of the original's gain as it can. Without the original's phase lead,
that may make the loop unstable, and it may even give an integrator the wrong sign to imitate that
lead. The descent then only returns to the same fit. A fit to a fraction of the original, mainly at
low frequency, is stable more often, and the true error takes it on from there.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from .._fitting.cost import CostFunction
from .._fitting.linear_fit import SampledResiduals
from .._typing import Array

_SHARES, _TILTS = (1.0, 0.3, 0.05), (1, 2)  # of the gain, and the powers of 1/ω on the weights


def best_detuned(cost: CostFunction, point: Array) -> Array:
    """Return the point, or a better one that begins with its poles and a lower gain."""
    residuals, starts = cost.residuals, []
    assert isinstance(residuals, SampledResiduals)
    given = residuals.samples
    for share, power in product(_SHARES, _TILTS):
        weights = given.weights * (given.omega[given.strengths.argmax()] / given.omega) ** power
        samples = replace(given, values=share * given.values, weights=weights)
        fit = replace(residuals, samples=samples).solve(*cost.coordinates.decode(point))
        starts.append(cost.locate(point, fit.theta))
    points, costs = cost.loss.polish(cost, np.vstack(starts))
    return points[[costs.argmin()]] if costs.min() < cost(point)[0] else point
