"""Choosing the order: from a table of errors, or from a tolerance."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from .._constraints.base import UnfitModel
from .._criteria.grid_doubts import UNSTABLE
from .._criteria.record.report import MAY_BE_UNSTABLE
from .._errors import ReductionError
from .._limits import MAX_SWEEP
from .._results.comparison import Comparison
from .._results.recipe import Recipe
from .._results.sweep import Sweep, SweepRow
from .._typing import is_integer
from ..optimize import Optimizer
from .build import read_call
from .flow import Outcome, Reducer
from .method import Method, make_method
from .options import Options, check_order
from .progress import counted

_STALL_POLES, _STALL_SHARE = 4, 0.9  # `tol` on data gives up when so many poles leave that share
_OBSERVERS = ("callback", "progress")  # a line that makes a model again can do without them


def sweep(
    sys: Any, orders: Iterable[int] | None = None, method: str | Optimizer = "mbde", **options: Any
) -> Sweep:
    """Reduce a plant to a range of orders, at little more than the cost of the highest.

    Parameters
    ----------
    sys : system
        The plant, as for `reduce`.
    orders : iterable of int, optional
        Default: every possible order below the plant's, up to 10 beyond its unstable poles.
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
    call = read_call(sys, chosen, max(orders or [0]))
    own = make_method(method, chosen, is_measured=True)
    reducer = Reducer(call.problem(own), own)
    name = call.source.interface.name
    recipe = _recipe(sys, name, orders, method, own, options)
    orders = _lower_orders(reducer) if orders is None else orders
    if not orders:
        raise ReductionError("There is no order to try. Give orders below the plant's own.")
    return Sweep(
        rows=tuple(_row(reducer, order) for order in counted(orders, "order", chosen.progress)),
        plant_name=name,
        method=own.name,
        objective=reducer.problem.criterion.name,
        original_value=reducer.problem.criterion.original_value,
        original_margins=call.loop.original if call.loop else None,
        _setting=Comparison(
            rows=(),
            plant_name=name,
            plant_ire=math.nan,
            order=orders[-1],
            objective=reducer.problem.criterion.name,
            **call.report_fields,
        ),
        _recipe=recipe,
    )


def _recipe(
    sys: Any, name: str, orders: Any, method: Any, own: Method, keywords: dict[str, Any]
) -> Recipe | None:
    """Return the calls that make a sweep's models, unless its seed never gives them again."""
    from .reduce import fit_quietly  # that module imports this one

    if not is_integer(own.options.seed):
        return None
    # A sweep measures a classic's models by options that `reduce` refuses for it.
    given, usable, default = (vars(o) for o in (own.options, own.usable(own.options), Options()))
    refused = [key for key in keywords if given[key] is not usable[key] is default[key]]
    single = {key: value for key, value in keywords.items() if key not in (*refused, *_OBSERVERS)}
    chosen = {} if isinstance(method, str) and own.name == "mbde" else {"method": method}
    return Recipe(
        name,
        orders,
        chosen | keywords,
        chosen | single,
        lambda order: fit_quietly(sys, order, method, **single).model,
    )


def _lower_orders(reducer: Reducer) -> list[int]:
    """Return the first ten orders, less the plant's own if that would give the plant back."""
    orders = list(reducer.orders()[:10])
    if reducer.method.options.delay is not None:
        return orders
    return [order for order in orders if order < reducer.problem.source.order] or orders


def _row(reducer: Reducer, order: int) -> SweepRow:
    lowest, least = reducer.lower_bound(order, sharpen=True)
    row = SweepRow(order=order, lower_bound=lowest, relative_bound=least)
    criterion = reducer.problem.criterion
    try:
        outcome = reducer.to_order(order)
    except ReductionError as error:
        return replace(row, **failure_fields(error))
    return replace(
        row,
        model=outcome.system,
        value=reducer.value(outcome),
        relative_error=reducer.relative_error(outcome),
        **reducer.vouched(outcome, hinf_error=criterion.peak_error(outcome.reading)),
        hankel_bound=criterion.hankel_bound(reducer.most_states(order), outcome.reading),
        note=" ".join(outcome.notes),
        **reducer.problem.fields(outcome.reading),
    )


def failure_fields(error: ReductionError) -> dict[str, Any]:
    """Return the fields of a row without a model."""
    return {"failure": str(error)} | (error.fields() if isinstance(error, UnfitModel) else {})


def at_order(reducer: Reducer, order: int, other_remedy: Callable[[], str] = str) -> Outcome:
    """Return the model of this order; if it is unfit, raise with an order that works."""
    try:
        return reducer.to_order(order)
    except UnfitModel as error:
        unfit = error
    for other in reducer.orders():
        with suppress(ReductionError):
            if other != order and reducer.to_order(other):
                remedy = f"The lowest order that worked is {other}."
                break
    else:
        remedy = ""
    remedies = " ".join(filter(None, [other_remedy(), remedy]))
    raise ReductionError(
        f"{unfit} {remedies or 'No other order worked either. Try another method.'}"
    )


def lowest_order_within(reducer: Reducer, tol: float) -> Outcome:
    """Return the model of the lowest order whose relative error is at most `tol`."""
    return reducer.choose(partial(_lowest_order_within, tol=tol))


def _lowest_order_within(reducer: Reducer, tol: float) -> Outcome:
    errors: dict[int, float] = {}
    failure, hints = None, {}
    orders = reducer.orders()
    for order in orders:
        if order < orders[-1] and reducer.lower_bound(order, sharpen=False)[1] > tol:
            continue
        try:
            outcome = reducer.to_order(order)
        except ReductionError as error:  # a classic can fail at one order and not at the next
            failure = failure or error
            continue
        errors[order] = reducer.relative_error(outcome)
        hints[order] = [n for n in outcome.notes if UNSTABLE in n or MAY_BE_UNSTABLE in n]
        is_first = outcome.origin == "plant" and len(errors) == 1
        if failure and is_first and not reducer.method.options.has_loop:
            raise failure  # no lower order could even be tried
        if errors[order] <= tol:
            return outcome
        if reducer.problem.source.order == math.inf and _has_stalled(list(errors.values())):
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
    return len(errors) > _STALL_POLES and errors[-1] > _STALL_SHARE * errors[-1 - _STALL_POLES]
