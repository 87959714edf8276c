"""The entry point `certify`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import control as ct
from tqdm import tqdm

from .._bounds import lower_bounds
from .._bounds.approximation import Approximation
from .._bounds.proof import MAX_FREE_POLES, attempt_proof
from .._constraints.stability import Stability
from .._constraints.steady_state import SteadyState
from .._criteria.measures import objective_name
from .._criteria.time_integral import TimeIntegral
from .._errors import ReductionError
from .._results.certificate import Certificate
from .._sources.base import rational
from .._sources.intake import read_source
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._structures.siso.structure import Siso
from .._typing import is_real
from .delivery import Delivery
from .options import Options, check_order
from .problem import Problem
from .reduce import fit_quietly

# A smaller gap is lost in the rounding of the error itself.
_SMALLEST_GAP = 1e-9
_OUT_OF_BUDGET = "the budget ended first, so raise max_evaluations or lower the order"
_TOO_FINE = (
    "the gap is lost in the rounding or truncation of the plant, so raise gap, lower the order, "
    "or make any extremely slow pole an integrator"
)


def certify(
    sys: Any,
    order: int,
    *,
    objective: str = "ise",
    numdeg: int | None = None,
    match_dc: bool = True,
    gap: float = 1e-3,
    max_evaluations: int = 500_000,
    progress: bool = False,
) -> Certificate:
    """Find the best model of a low order, and prove that no other is better.

    The proof is a branch and bound over all stable denominators. It is quick up to four poles
    beside the plant's integrators and unstable ones, and seldom ends beyond five.

    Parameters
    ----------
    sys : TransferFunction, StateSpace, DelayedTransferFunction, or SciPy lti or dlti
        A SISO plant, continuous or discrete. If it has a delay, the proof is about the models
        with that same delay.
    order : int
        Number of poles of the model. The plant's integrators and unstable poles are kept, and
        count; there may be up to 10 others.
    objective : {"ise", "h2"}, default "ise"
    numdeg : int, optional
        ``order - 1``, or `order` for a model with feedthrough. The default is that of `reduce`.
    match_dc : bool, default True
        False, with "h2", also admits the models that miss the plant's DC gain.
    gap : float, default 1e-3
        How far the model's value may lie above the bound, relative to the bound.
    max_evaluations : int, default 500,000
        The most boxes of denominators to assess; never exceeded.
    progress : bool, default False
        Show a bar with the boxes assessed and the bound so far.

    Returns
    -------
    Certificate
        The model is that of `reduce`, unless the proof met a better one. If the budget or the
        precision ends first, ``proved`` is False and ``lower_bound`` is the best bound reached.

    Raises
    ------
    ReductionError
        If the input is not valid, or outside the scope above.

    See Also
    --------
    metrics.lower_bound : A looser bound at any order, also for MIMO plants.

    Examples
    --------
    >>> from ctrlreduce import benchmarks, certify
    >>> certificate = certify(benchmarks.plant("shamash"), 2)
    >>> certificate.proved, f"{certificate.value:.4e}"
    (True, '6.9179e-04')
    """
    order = check_order(order)
    name = _check_options(order, objective, numdeg, match_dc, gap, max_evaluations, progress)
    plant = _check_plant(sys, order)
    if numdeg is None:
        needs_feedthrough = plant.feedthrough.any() or (match_dc and order == plant.unstable.order)
        numdeg = order if needs_feedthrough else order - 1
    degree = _useful_degree(plant, order, numdeg) if name == "h2" else numdeg
    found = fit_quietly(sys, order, "mbde", objective=name, numdeg=degree, match_dc=match_dc)
    if not math.isfinite(found.value):
        raise ReductionError(
            f"The search found no model of order {order} whose {name!r} is finite, so there is "
            "nothing to prove. Try another order."
        )
    unproved = Certificate(
        model=found.model,
        value=found.value,
        lower_bound=0.0,
        proved=False,
        gap=float(gap),
        order=order,
        numdeg=int(numdeg),
        objective=name,
        match_dc=bool(match_dc),
        evaluations=0,
        reason="",
    )
    if found.source == "plant":
        return replace(unproved, proved=True)
    problem = Approximation(plant, name, degree == order, bool(match_dc))
    if not progress:  # even a disabled bar starts a monitor thread
        return _prove(problem, unproved, int(max_evaluations), lambda boxes, bound: None)
    with tqdm(total=max_evaluations, unit="box", unit_scale=True) as bar:

        def report(boxes: int, bound: float) -> None:
            bar.set_postfix_str(f"{name} >= {bound:.4g}", refresh=False)
            bar.update(boxes)

        certificate = _prove(problem, unproved, int(max_evaluations), report)
        bar.total = bar.n  # the budget is only a ceiling, so a finished bar is full
    return certificate


def _useful_degree(plant: RationalPlant, order: int, numdeg: int) -> int:
    """Return the highest degree, up to `numdeg`, at which the H2 error can be finite.

    In continuous time that needs the plant's own feedthrough.
    """
    needs_none = order > plant.unstable.order and not plant.feedthrough.any()
    return order - 1 if needs_none and not plant.interface.half_step else numdeg


def _prove(
    problem: Approximation, best: Certificate, budget: int, report: Callable[[int, float], None]
) -> Certificate:
    """Make attempts for as long as they bring a better model, which may need a finer proof."""
    while True:
        room = budget - best.evaluations
        attempt = attempt_proof(problem, best.order, best.value, best.gap, room, report)
        before = best.value
        best = _with_bound(_with_model(best, problem, attempt.model), attempt.bound)
        best = replace(best, evaluations=best.evaluations + attempt.evaluations)
        if best.proved:
            return best
        if attempt.is_exhausted or (1 + best.gap) * best.value >= before:
            break
    bounds = lower_bounds(problem.plant, best.objective, sharpen=False)  # assesses no box
    best = _with_bound(best, float(bounds[min(best.order, len(bounds) - 1)]))
    reason = _OUT_OF_BUDGET if attempt.is_exhausted and attempt.is_precise else _TOO_FINE
    return best if best.proved else replace(best, reason=reason)


def _with_model(best: Certificate, problem: Approximation, model: Model | None) -> Certificate:
    """Take a model that the proof met, if it keeps the promise and is better as it is stored."""
    if model is None:
        return best
    plant = problem.plant
    name = f"{best.model.name.rpartition('_')[0]}_certified{best.order}"
    form = "ss" if isinstance(best.model, ct.StateSpace) else "tf"
    constraints = (Stability(), SteadyState()) if best.match_dc else (Stability(),)
    criterion = TimeIntegral(best.objective, plant)
    delays = None if model.delay is None else (model.delay,) * 2
    delivery = Delivery(Problem(plant, criterion, Siso(), constraints), "certified", name)
    spec = Specification(plant, best.order, best.numdeg, best.match_dc, delays)
    try:
        reading = delivery.verified(model, spec, form)
        system, value = reading.given, criterion.value(reading)
    except ReductionError:
        return best
    return replace(best, model=system, value=value) if value < best.value else best


def _with_bound(best: Certificate, bound: float) -> Certificate:
    bound = max(bound, best.lower_bound)
    if bound > best.value:
        raise ReductionError(
            f"A model's error, {best.value:.6g}, lies below the bound {bound:.6g}, so rounding is "
            "larger on this plant than the proof allows for. Lower the order, so that the error "
            "lies further above it."
        )
    return replace(best, lower_bound=bound, proved=best.value <= (1 + best.gap) * bound)


def _check_options(
    order: int, objective: Any, numdeg: Any, match_dc: Any, gap: Any, budget: Any, progress: Any
) -> str:
    """Refuse what is outside the proof's scope, and return the objective's name."""
    name = None if callable(objective) else objective_name(objective)
    if name not in ("ise", "h2"):
        raise ReductionError(
            f"certify proves the objectives 'ise' and 'h2', not {objective!r}. Use one of them, "
            "or metrics.lower_bound for 'hinf'."
        )
    if budget is None:
        raise ReductionError("max_evaluations must be an integer. Leave it out for the default.")
    Options(numdeg=numdeg, match_dc=match_dc, max_evaluations=budget, progress=progress)
    if numdeg not in (None, order - 1, order):
        raise ReductionError(
            f"certify needs numdeg={order - 1} or numdeg={order} at order {order}, not {numdeg}. "
            f"The bound for numdeg={order - 1} also holds for every lower degree."
        )
    if not is_real(gap) or not _SMALLEST_GAP <= gap < math.inf:
        raise ReductionError(
            f"gap must be a number of at least {_SMALLEST_GAP:g}, such as 1e-3 for 0.1%, "
            f"not {gap!r}."
        )
    return name


def _check_plant(sys: Any, order: int) -> RationalPlant:
    plant = rational(
        read_source(sys),
        "certify needs a TransferFunction or StateSpace, not data or a function. "
        "Fit a model of high order with reduce, and certify the reductions of that.",
    )
    if plant.projection_error is not None:
        raise ReductionError(
            "A sparse plant is known through a projection whose error is estimated, not proved. "
            "Certify a dense model of it, such as reduce(sys, 30, 'balanced')."
        )
    if not plant.interface.is_siso:
        raise ReductionError(
            "certify needs a SISO plant, and this one is MIMO. Pick one channel, as in sys[0, 0] "
            "(output, input), or use metrics.lower_bound."
        )
    if order > (highest := plant.unstable.order + MAX_FREE_POLES):
        raise ReductionError(
            f"certify goes up to order {highest} on this plant, not {order}. Lower the order, or "
            "use metrics.lower_bound, which holds at any order."
        )
    return plant
