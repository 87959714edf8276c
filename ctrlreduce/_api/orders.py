"""Choosing the order: from a table of errors, or from a tolerance."""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

from .. import _tuning as tuning
from .._errors import ReductionError
from .._limits import MAX_SWEEP
from .._plants.plant import RationalPlant, ResponsePlant
from .._results.sweep import Sweep, SweepRow
from ..metrics._frequency import hinf_error
from ..optimize import Optimizer
from .flow import Outcome, Reducer
from .loop import margins_of_failure
from .metric.grid_doubts import UNSTABLE
from .options import Options, check_order
from .per_channel import ChannelReducer, reducer_for
from .progress import counted
from .promise import UnstableLoop
from .request import Request


def sweep(
    sys: Any, orders: Iterable[int] | None = None, method: str | Optimizer = "mbde", **options: Any
) -> Sweep:
    """Reduce a plant to a range of orders, at little more than the cost of the highest.

    Parameters
    ----------
    sys : system
        The plant, as for `reduce`.
    orders : iterable of int, optional
        Default: every possible order below the plant's, up to 10 beyond its kept poles.
    method : str or Optimizer, default "mbde"
    **options
        Keyword arguments of `reduce`. For a classic method `objective` says what is measured.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> from ctrlreduce import benchmarks, sweep
    >>> table = sweep(benchmarks.plant("pal"))
    >>> [(row.order, round(row.relative_error, 4)) for row in table]
    [(1, 0.1355), (2, 0.003), (3, 0.0003)]
    """
    chosen = Options.from_keywords(options)
    if orders is not None:
        if not isinstance(orders, Iterable):
            raise ReductionError(f"orders must be a list or range, as range(1, 9), not {orders!r}.")
        orders = [check_order(order) for order in islice(orders, MAX_SWEEP + 1)]
        if len(orders) > MAX_SWEEP:
            raise ReductionError(
                f"A sweep takes at most {MAX_SWEEP:,} orders. Give fewer, such as range(1, 21)."
            )
        orders = sorted(set(orders))
    reducer = reducer_for(
        request := Request(sys, chosen, max(orders or [0])), method, measured=True
    )
    _ = reducer.metric  # a bad grid or weight is an error of the call, not of each order
    orders = _lower_orders(reducer) if orders is None else orders
    if not orders:
        raise ReductionError("There is no order to try. Give orders below the plant's own.")
    return Sweep(
        rows=tuple(_row(reducer, order) for order in counted(orders, "order", chosen.progress)),
        plant_name=reducer.plant.interface.name,
        method=reducer.method,
        objective=reducer.objective,
        original_margins=request.loop.original if request.loop else None,
    )


def _lower_orders(reducer: Reducer) -> list[int]:
    """Return the first ten orders, less the plant's own if that would give the plant back."""
    plant, orders = reducer.plant, list(reducer.orders()[:10])
    if isinstance(plant, RationalPlant) and reducer.options.delay is None:
        return [order for order in orders if order < plant.order] or orders
    return orders


def _row(reducer: Reducer, order: int) -> SweepRow:
    plant, loop = reducer.plant, reducer.request.loop
    lowest = reducer.lower_bound(order, sharpen=True)
    least = reducer.metric.relative(plant, lowest) if lowest >= 0 else math.nan
    try:
        outcome = reducer.to_order(order)
    except ReductionError as error:
        margins = margins_of_failure(loop, error)
        return SweepRow(
            order=order,
            failure=str(error),
            margins=margins,
            lower_bound=lowest,
            relative_bound=least,
        )
    value, bound = reducer.value(outcome), math.nan
    if (
        isinstance(plant, RationalPlant)
        and outcome.reading.delay == plant.delay
        and not reducer.request.is_per_channel
    ):
        bound = float(plant.hankel_values[order:].max(initial=0.0))
    return SweepRow(
        order=order,
        model=outcome.system,
        value=value,
        relative_error=reducer.relative_error(outcome, value),
        hinf_error=math.nan if outcome.record else hinf_error(plant, outcome.reading),
        hankel_bound=bound,
        lower_bound=lowest,
        relative_bound=least,
        note=" ".join(outcome.notes),
        margins=loop.margins(outcome.reading) if loop else None,
    )


def at_order(reducer: Reducer, order: int) -> Outcome:
    """Return the model of this order; if its loop is unstable, raise with an order that works."""
    try:
        return reducer.to_order(order)
    except UnstableLoop as error:
        unstable = error
    for other in reducer.orders():
        with suppress(ReductionError):
            if other != order and reducer.to_order(other):
                remedy = f"The lowest order that worked is {other}."
                break
    else:
        remedy = "No other order worked either. Try another method."
    raise ReductionError(f"{unstable} {remedy}")


def lowest_order_within(reducer: Reducer, tol: float) -> Outcome:
    """Return the model of the lowest order whose relative error is at most `tol`."""
    if isinstance(reducer, ChannelReducer):
        return reducer.with_each(lambda channel: lowest_order_within(channel, tol))
    errors: dict[int, float] = {}
    failure, hints = None, {}
    orders = reducer.orders()
    for order in orders:
        bound = reducer.lower_bound(order, sharpen=False)
        if order < orders[-1] and bound > 0 and reducer.metric.relative(reducer.plant, bound) > tol:
            continue
        try:
            outcome = reducer.to_order(order)
        except ReductionError as error:  # a classic can fail at one order and not at the next
            failure = failure or error
            continue
        errors[order] = reducer.relative_error(outcome, reducer.value(outcome))
        hints[order] = [note for note in outcome.notes if note.startswith(UNSTABLE)]
        if failure and outcome.source == "plant" and len(errors) == 1 and not reducer.request.loop:
            raise failure  # no lower order could even be tried
        if errors[order] <= tol:
            return outcome
        if isinstance(reducer.plant, ResponsePlant) and _has_stalled(list(errors.values())):
            break
    if not errors:
        raise failure or ReductionError("There is no order to try. Give order instead of tol.")
    best = min(errors, key=errors.__getitem__)
    raise ReductionError(
        f"No order up to {max(errors)} meets tol={tol:g}: the lowest relative error is "
        f"{errors[best]:.3g}, at order {best}. Raise tol above that."
        + "".join(f" {hint}" for hint in hints[best])
    )


def _has_stalled(errors: list[float]) -> bool:
    """Tell whether a few more poles have gained so little that the rest must be noise."""
    poles, ratio = tuning.STALL
    return len(errors) > poles and errors[-1] > ratio * errors[-1 - poles]
