"""Starts for a controller that cannot be as bold as the original.

The linear fit copies as much of the original's gain as it can. Without the original's phase lead,
that may make the loop unstable, and it may even give an integrator the wrong sign to imitate that
lead. The descent then only returns to the same fit. A fit to a fraction of the original, mainly at
low frequency, is stable more often, and the true error takes it on from there.

That error may well be lowest near an integral gain of zero. A gain just beyond zero gives the loop
an unstable pole that is too slow for data to show, so the search also watches lower frequencies.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from .._fitting.cost import CostFunction
from .._fitting.linear_fit import SampledResiduals
from .._fitting.nonlinear import Nonlinearity
from .._linear.tustin import unwarp
from .._sources.samples import Samples, undelayed_response
from .._typing import Array
from .closed_loop import ClosedLoop

_SHARES, _TILTS = (1.0, 0.3, 0.05), (1, 2)  # of the gain, and the powers of 1/ω on the weights
_BELOW = np.logspace(-4, -0.5, 8)  # the watched frequencies, in units of the lowest one that counts
_WATCHING = 1e-7  # their share of the largest weight


def watched_below(samples: Samples, loop: Nonlinearity) -> Samples:
    """Return the samples after some that do not count, on the partner's asymptote."""
    assert isinstance(loop, ClosedLoop)
    error, warped = loop.error, samples.omega[0] * _BELOW
    if not warped.any() or error.plant.frequencies is not None:
        return samples
    omega, factor = unwarp(warped, error.half_step), error.partner.loop_factor()
    partner = factor.undelayed(warped) * np.exp(-1j * omega[:, None, None] * factor.delay)
    difference = np.eye(partner.shape[1]) + partner @ error.plant.response_at(omega)
    S, weights = np.linalg.inv(difference), np.full(len(omega), _WATCHING * samples.weights.max())
    below = {
        "omega": warped,
        "values": undelayed_response(error.plant, omega),
        "weights": weights,
        "left": S @ partner,
        "right": S,
        "coupling": difference / weights[:, None, None],
    }
    joined = {name: np.concatenate([own, getattr(samples, name)]) for name, own in below.items()}
    return Samples(**joined, unseen_damping=samples.unseen_damping)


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
