"""Sharper bounds for a SISO plant at the lowest orders, where a proof takes milliseconds.

The bounds from singular values in `any_order` can be many times too low. For one and two stable
poles, the branch and bound of `proof` is run on a small budget, with a free numerator and no
constraint. Its bound holds whether or not it finishes, and the larger of the two is used.
"""

import math

import numpy as np

from .._sources.rational import SMALL_ORDER
from .._typing import Array
from .approximation import Approximation, Response
from .branching import branch_and_bound
from .exponentials import exponentials_near
from .relaxation import Relaxation

# A third pole would take several times as long as the first two.
SHARP_POLES = 2
# The relative gap in the norm, and the boxes for each order: less of either saves time, and
# leaves the bound further below the optimum.
_GAP, _BUDGET = 1e-5, 3_000
# A sum nearer to the plant than this share of its norm is seldom found, and slow to look for.
_FINEST = 1e-10
# A large plant is truncated to about this many states, whatever that costs the bound.
_MOST_STATES = 60


def sharpened(response: Response, norms: Array) -> Array:
    """Return the given bounds on the error's norm by order, with the first ones raised."""
    orders = [poles for poles in range(1, len(norms))[:SHARP_POLES] if norms[poles]]
    if not orders or not response.plant.interface.is_siso:
        return norms
    tolerance = max(_GAP * norms[orders[-1]], _FINEST * norms[0])
    if response.signal.order > SMALL_ORDER:
        losses = response.truncation_losses()
        tolerance = max(tolerance, losses[min(_MOST_STATES, len(losses) - 1)])
    if tolerance > norms[1] / 2:  # the distance would take more than the boxes can add
        return norms
    # With a feedthrough and without a constraint, every model is admitted.
    problem = Approximation(response.plant, response.objective, True, False)
    if not (target := exponentials_near(response, tolerance)):
        return norms
    relaxation, norms = Relaxation(problem, target), norms.copy()
    for poles in orders:
        verdict = branch_and_bound(relaxation, poles, target.energy, (1 - _GAP) ** 2, _BUDGET)
        norms[poles] = max(norms[poles], math.sqrt(verdict.bound) - target.distance)
    return np.maximum.accumulate(norms[::-1])[::-1]  # a bound also holds at all lower orders
