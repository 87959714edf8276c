"""The public lower bound on an error."""

from typing import Any

from .._bounds import BOUNDED_OBJECTIVES, lower_bounds
from .._bounds.low_order import SHARP_POLES
from .._errors import ReductionError
from .._sources.base import rational
from .._sources.intake import take_in
from .._sources.sparse.projection import Demand
from .._text import plain_spelling
from .._typing import is_integer


def lower_bound(G: Any, order: int, objective: str = "ise") -> float:
    """Return a value of the objective that no model of the given order can beat.

    It holds for any numerator and DC gain, and for every method that keeps the plant's delay; a
    model with another delay can beat it, even if the plant has none. For the ISE and the H2 error
    of a SISO plant with one or two stable poles in the model, the best model with a free numerator
    all but reaches it. Elsewhere it can be many times too low; see `ctrlreduce.certify`.

    Parameters
    ----------
    G : TransferFunction, StateSpace, DelayedTransferFunction, or SciPy lti or dlti
        The plant: SISO or MIMO, continuous or discrete. If it has a delay, the bound is for
        models with that same delay; one with a fitted delay can do better.
    order : int
        Number of states of the model. The plant's integrators and unstable poles count, since a
        model without them has an infinite error.
    objective : {"ise", "h2", "hinf"}, default "ise"
        The error as `ise`, `h2_error` or `hinf_error` measures it.

    Returns
    -------
    float
        ``inf`` if the order cannot hold the integrators and unstable poles. Zero from the plant's
        own order on, and where the error may be as small as rounding.

    Raises
    ------
    ReductionError
        If the plant is data or a function, or an argument is not valid.

    Examples
    --------
    >>> from ctrlreduce import benchmarks, fit, metrics
    >>> G = benchmarks.plant("shamash")
    >>> print(f"{metrics.lower_bound(G, 2):.1e} <= {fit(G, 2).value:.1e}")
    5.5e-04 <= 6.9e-04
    """
    if not is_integer(order) or order < 0:
        raise ReductionError(f"order must be an integer of 0 or more, not {order!r}.")
    name = plain_spelling(objective) if isinstance(objective, str) else None
    if name not in BOUNDED_OBJECTIVES:
        raise ReductionError(
            f"There is no lower bound for the objective {objective!r}. Use 'ise', 'h2' or 'hinf'."
        )
    plant = rational(
        take_in(G, demand=Demand(order)),
        "A lower bound needs a TransferFunction or StateSpace, not data or a function. "
        "Fit a model of high order with reduce, and bound the reductions of that.",
    )
    if plant.extra_delays is not None:
        raise ReductionError("The channels' delays differ. Bound each one, as in G[0, 0].")
    bounds = lower_bounds(plant, name, sharpen=order <= plant.unstable.order + SHARP_POLES)
    return float(bounds[min(order, len(bounds) - 1)])
