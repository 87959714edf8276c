"""The two entry points, `reduce` and `fit`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ReductionError, ReductionWarning
from .._results.reduction import Reduction
from .._typing import Seed, is_real
from ..optimize import Optimizer
from .build import read_call
from .call import Call
from .cautions import weaknesses
from .dc_cost import cost_of_dc_match
from .flow import Outcome, Reducer
from .locked_gain import freed_gain_remedy
from .method import make_method
from .methods import resolve_method
from .options import Options, check_order
from .orders import at_order, lowest_order_within


class _Default(int):
    """An order that was not given, so that giving one together with `tol` can be refused."""


_DEFAULT_ORDER = _Default(2)
_SPLIT_ORDER = 20  # a sparse plant is projected as for this order, where a band decides the order


def reduce(
    sys: Any,
    order: int | None = _DEFAULT_ORDER,
    method: str | Optimizer = "mbde",
    *,
    tol: float | None = None,
    objective: str | Callable[[Any, Any], float] | None = None,
    numdeg: int | None = None,
    feedthrough: bool | None = None,
    delay: bool | ArrayLike | None = None,
    omega: ArrayLike | None = None,
    band: tuple[float, float] | None = None,
    weight: Any = None,
    match_dc: bool | None = None,
    dcgain: ArrayLike | None = None,
    seed: Seed = 0,
    restarts: int | None = None,
    warm_start: bool = True,
    polish: bool = True,
    max_evaluations: int | None = None,
    callback: Callable[[Any], bool | None] | None = None,
    name: str | None = None,
    form: Literal["ss", "tf"] | None = None,
    loop: Any = None,
    lft: Any = None,
    per_channel: bool = False,
    common_poles: bool = False,
    passive: Literal["scattering", "impedance"] | None = None,
    discrete: bool = False,
    progress: bool = False,
) -> Any:
    """Return a model of low order that behaves like `sys`.

    The model has no unstable pole that the plant lacks, and it has the plant's DC gain; otherwise
    the call raises. The gain is free with ``match_dc=False``, which is the default with `lft` or a
    `band` that starts above zero. That of a record or of frequency data is fitted, unless `dcgain`
    states it. An argument that the method cannot honour is an error, never ignored.

    Parameters
    ----------
    sys : TransferFunction, StateSpace, SciPy lti or dlti, FrequencyResponseData or callable
        The plant; also a `descriptor` plant, a pyMOR model, or a record in time from `recording`
        or as `TimeResponseData` (or a list of those), or a scikit-rf `Network`. Data and
        functions of complex s need a frequency objective.
    order : int, default 2
        Number of poles of the model, or states if it is MIMO, its delay not counted. The plant's
        integrators and unstable poles are kept, and count.
    method : str or Optimizer, default "mbde"
        One of `methods`, in any letter case, or a configured optimiser such as
        ``MBDE(population=100)``.
    tol : float, optional
        Instead of `order`: take the lowest order whose relative error is at most this. That is
        the norm of the error over the norm of the plant's response; for "ise", the root of the
        ISE over the energy of the step response's transient.
    objective : str or callable, optional
        What a search minimises: "ise", "ise+ire", "h2", "hinf", "itse", "iae", "itae", "l2",
        "l1", "nugap" or a function ``(G, R) -> float``. The default is "ise", or "l2" when a delay
        is fitted, the weight is "relative", or the plant is data or a function. For a classic
        method it only says what `tol` measures. A record has the objective "rms".
    numdeg : int, optional
        Degree of the numerator. Default: ``order - 1``, or `order` if the plant has feedthrough.
    feedthrough : bool, optional
        True gives the model a free feedthrough at any order, and False none. By default it has one
        if the plant does, and a MIMO model then has the plant's own.
    delay : bool, float or (float, float), optional
        None keeps the plant's own delay, True fits one, a number fixes it, a pair fits it within
        that range, and False leaves the model without one.
    omega : array_like, optional
        Frequencies in rad/s for "l2", "l1" and "hinf". The default follows the plant.
    band : (float, float), optional
        Only the frequencies from ``low`` to ``high`` count, in rad/s; ``high`` may be ``inf``. The
        default objective is then "h2". With ``order=None``, "modal" keeps every pole in the band.
    weight : array_like, system, "relative" or tuple, optional
        Multiplies the error at each frequency; "relative" divides it by the plant's gain. A MIMO
        plant also takes (output weight, input weight), and "relative" evens out its channels.
    match_dc : bool, optional
        False drops the steady-state constraint, which the objectives on the step response need.
        The default is True, except with `lft` or a `band` that starts above zero.
        In a loop, it keeps an integrator's pole and frees its gain.
    dcgain : float or array_like, optional
        The DC gain of frequency data or of a record, or ``inf`` for an integrating process.
        Without it, the gain is fitted.
    seed : int, numpy.random.Generator or None, default 0
        The same seed gives the same model. None draws a fresh one.
    restarts : int, optional
        Independent runs of the optimiser beyond the first. The default depends on its population.
    warm_start : bool, default True
        Also try starts from classic reductions and from the optima of lower orders.
    polish : bool, default True
        Refine the best candidates with a local method. With ``restarts=0, warm_start=False,
        polish=False`` the named algorithm runs once and nothing else does.
    max_evaluations : int, optional
        Budget for the search, the warm starts and the polish together; never exceeded. With
        `per_channel`, each channel has this budget.
    callback : callable, optional
        Called after each batch of evaluations with an `OptimizeResult` holding ``fun``, the best
        value so far, and ``nfev``. Returning True or raising `StopIteration` ends the search.
    name : str, optional
        The model's name. Default: plant, method and order, as in ``G_mbde2``.
    form : {"ss", "tf"}, optional
        The model's type. By default it is a `StateSpace` for a `StateSpace`, and otherwise a
        `TransferFunction` unless polynomial coefficients cannot hold it.
    loop : system, FrequencyResponseData, function of s or float, optional
        What `sys` is in negative feedback with: the plant if `sys` is a controller, and the other
        way round. The objective and `tol` then measure the closed loop, which stays stable.
    lft : TransferFunction or StateSpace, optional
        The generalised plant P of the controller `sys`, closed as ``P.lft(sys)``. The objective is
        then that loop's own norm, "hinf" by default or "h2", and `tol` the share by which it may
        rise. The loop stays internally stable, and `match_dc` is False by default.
    per_channel : bool, default False
        Reduce each channel of a MIMO plant by itself, as for a matrix of dead-time models. `order`
        and `tol` then hold for each, and `delay` and `dcgain` may be matrices.
    common_poles : bool, default False
        Give all channels of a MIMO model the same `order` poles, each with a full residue matrix,
        as vector fitting does. The model then has up to `order` states for each input.
    passive : {"scattering", "impedance"}, optional
        Make the model passive at every frequency: of gain at most 1, or positive real, as an
        admittance is too. "balanced" keeps passivity; other classics raise if they lose it.
    discrete : bool, default False
        Give the model of an evenly sampled record in z, with the record's sample time.
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    TransferFunction, StateSpace or DelayedTransferFunction
        See `form`. A model with a delay is always a `DelayedTransferFunction`.

    Raises
    ------
    ReductionError
        If the input is not valid, or the method cannot keep the promise.

    Warns
    -----
    ReductionWarning
        If the model is valid but not quite what was asked for, or if it would mislead.

    See Also
    --------
    fit : Also returns the error and how the search went.
    compare : Runs many methods side by side.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlreduce import reduce
    >>> G = ct.tf([1, 4], [1, 19, 113, 245, 150], name="G")
    >>> R = reduce(G, order=2)
    >>> R.name, R.poles().real.round(2)
    ('G_mbde2', array([-3.02, -1.01]))
    """
    return _warned(*_run(**locals()))[2].system


def fit(
    sys: Any,
    order: int | None = _DEFAULT_ORDER,
    method: str | Optimizer = "mbde",
    *,
    tol: float | None = None,
    objective: str | Callable[[Any, Any], float] | None = None,
    numdeg: int | None = None,
    feedthrough: bool | None = None,
    delay: bool | ArrayLike | None = None,
    omega: ArrayLike | None = None,
    band: tuple[float, float] | None = None,
    weight: Any = None,
    match_dc: bool | None = None,
    dcgain: ArrayLike | None = None,
    seed: Seed = 0,
    restarts: int | None = None,
    warm_start: bool = True,
    polish: bool = True,
    max_evaluations: int | None = None,
    callback: Callable[[Any], bool | None] | None = None,
    name: str | None = None,
    form: Literal["ss", "tf"] | None = None,
    loop: Any = None,
    lft: Any = None,
    per_channel: bool = False,
    common_poles: bool = False,
    passive: Literal["scattering", "impedance"] | None = None,
    discrete: bool = False,
    progress: bool = False,
) -> Reduction:
    """Reduce as `reduce` does, with the same arguments, and report on the result.

    Returns
    -------
    Reduction
        The model, the objective's value, and how the search went.

    Examples
    --------
    >>> from ctrlreduce import benchmarks, fit
    >>> result = fit(benchmarks.plant("shamash"), order=2, method="fbde")
    >>> print(f"{result.objective} = {result.value:.4e}")
    ise = 6.9179e-04
    """
    return _describe(*_warned(*_run(**locals())))


def fit_quietly(sys: Any, order: int, method: Any, tol: Any = None, **keywords: Any) -> Reduction:
    """Return what `fit` does, without its warnings."""
    return _describe(*_run(sys, order, method, tol, **keywords)[:3])


def _run(
    sys: Any, order: Any, method: Any, tol: Any, **keywords: Any
) -> tuple[Call, Reducer, Outcome, bool]:
    is_split = order is None and tol is None and keywords.get("band") is not None
    if tol is None:
        order = _SPLIT_ORDER if is_split else check_order(order)
    elif order is not None and not isinstance(order, _Default):
        raise ReductionError("order and tol each decide the order. Give only one of them.")
    elif not is_real(tol) or not 0 < tol < 1:
        raise ReductionError(f"tol must be positive and below 1, such as 0.01 for 1%, not {tol!r}.")
    elif callable(keywords.get("objective")):
        raise ReductionError("tol needs a named objective, which has a relative error. Give order.")
    resolve_method(method)  # before the plant, whose factorisation may take seconds
    options = Options(**keywords)
    call = read_call(sys, options, order if tol is None else 0, tol)
    chosen = make_method(method, options, is_measured=tol is not None)
    reducer = Reducer(call.problem(chosen), chosen)
    if is_split:
        outcome = reducer.choose(lambda own: at_order(own, chosen.order_of_band(own.problem)))
    elif tol is None:
        outcome = at_order(reducer, order, partial(freed_gain_remedy, call, method, order))
    else:
        outcome = lowest_order_within(reducer, tol)
    if keywords.get("match_dc") is None:
        outcome = replace(
            outcome, notes=(*outcome.notes, *cost_of_dc_match(call, reducer, outcome))
        )
    return call, reducer, outcome, tol is None


def _warned(
    call: Call, reducer: Reducer, outcome: Outcome, may_be_poor: bool
) -> tuple[Call, Reducer, Outcome]:
    outcome = replace(outcome, notes=(*outcome.notes, *weaknesses(reducer, outcome, may_be_poor)))
    for note in outcome.notes:
        warnings.warn(note, ReductionWarning, stacklevel=3)
    return call, reducer, outcome


def _describe(call: Call, reducer: Reducer, outcome: Outcome) -> Reduction:
    """Return the public account of an outcome."""
    value, report, problem = reducer.value(outcome), outcome.report, reducer.problem
    grid = problem.criterion.grid_for(outcome.reading)
    return Reduction(
        model=outcome.system,
        method=reducer.method.name,
        order=outcome.fit.order,
        objective=problem.criterion.name,
        value=value,
        original_value=problem.criterion.original_value,
        relative_error=reducer.relative_error(outcome),
        unpolished_value=max(report.unpolished_value, value) if report else value,
        source=outcome.origin,
        evaluations=report.evaluations if report else 0,
        history=report.history_ending_at(value) if report else np.array([[0, value]]),
        omega=None if grid is None else grid[0],
        notes=outcome.notes,
        projection_error=problem.source.projection_error,
        **call.report_fields,
        **problem.fields(outcome.reading),
        **reducer.vouched(outcome, **problem.criterion.fields(outcome.reading, outcome.fit)),
    )
