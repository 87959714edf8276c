"""Running several methods on one plant."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._classic import CLASSICS, Classic
from .._errors import ReductionError
from .._plants.intake import RATIONAL_TYPES, take_in
from .._plants.plant import Plant, RationalPlant, finite_dcgain
from .._plants.records import RECORD_TYPES, RecordPlant
from .._plants.sparse_intake import plant_to_report
from .._plants.weights import is_relative
from .._results.comparison import Comparison, ComparisonRow
from ..metrics._difference import Difference, channel_pairs
from ..metrics._frequency import hinf_error
from ..metrics._functions import take_in_model
from ..metrics._time import h2_error, impulse_energy, step_error
from .loop import margins_of_failure
from .methods import resolve_method
from .options import Options, check_order
from .per_channel import reducer_for
from .progress import counted
from .record_report import record_row
from .request import Request

_PAPER_SEARCHES = ("mbde", "de", "clde", "fbde", "ara")


def compare(
    sys: Any,
    order: int = 2,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    models: Mapping[str, Any] | None = None,
    transient: bool = False,
    **options: Any,
) -> Comparison:
    """Reduce a plant with several methods, and measure every model in the same ways.

    Parameters
    ----------
    sys : system
        The plant, as for `reduce`.
    order : int, default 2
    methods : list or dict, optional
        Names or configured optimisers; a dict gives each its row's name. The default is the five
        searches "mbde", "de", "clde", "fbde" and "ara", and every classic that takes this kind
        of plant; "half-rule" joins when there is a delay, and "two-point" for a recorded step.
    models : dict of str to system, optional
        The user's own models, by name.
    transient : bool, default False
        Score the step errors on the transients alone, for models copied from print.
    **options
        Keyword arguments of `reduce`. Each goes to the methods that can use it, and the rows are
        sorted by `objective`, which is "hinf" by default with ``match_dc=False``.

    Returns
    -------
    Comparison
        A method that fails gets a row with the reason, and a warning becomes a row's note.

    Examples
    --------
    >>> from ctrlreduce import benchmarks, compare
    >>> table = compare(benchmarks.plant("shamash"), 2, ["routh", "mbde", "pade"])
    >>> [row.method for row in table]
    ['mbde', 'pade', 'routh']
    >>> print(f"{table['routh'].ise:.4f}")
    1.9315
    """
    order, chosen = check_order(order), Options.from_keywords(options)
    if chosen.name is not None:
        raise ReductionError("name would give every model the same name. Leave it out.")
    is_plain = chosen.objective is None and not isinstance(sys, RECORD_TYPES)
    if is_plain and not chosen.match_dc and not chosen.fits_delay:
        chosen = replace(chosen, objective="hinf")
    request = Request(sys, chosen, order)
    plant, loop = request.plant, request.loop
    entries = _entries(_default_methods(plant, chosen) if methods is None else methods, models)
    scorer = _Scorer(request, transient)
    rows = [
        scorer.of_model(name, entry) if _is_system(entry) else scorer.of_method(name, entry, order)
        for name, entry in counted(entries.items(), "method", chosen.progress)
    ]
    # Rounding the values keeps methods that reach the same optimum in the order given.
    rows.sort(key=lambda row: (math.isnan(row.value), float(f"{row.value:.7e}"), bool(row.failure)))
    return Comparison(
        rows=tuple(rows),
        plant=plant_to_report(sys, plant),
        plant_name=plant.interface.name,
        plant_ire=impulse_energy(plant) if isinstance(plant, RationalPlant) else math.nan,
        order=order,
        objective=request.objective_label(scorer.metric),
        loop=loop.given if loop else None,
        original_margins=loop.original if loop else None,
        _band=request.band,
        _is_relative=is_relative(chosen.weight),
    )


def _default_methods(plant: Plant, options: Options) -> list[str]:
    if isinstance(plant, RecordPlant) and plant.is_single_step and not plant.integrators:
        return [*_PAPER_SEARCHES, "two-point"]
    if not isinstance(plant, RationalPlant):
        return list(_PAPER_SEARCHES)
    in_feedback = options.loop is not None or options.objective == "nugap"
    classics = {name: c for name, c in CLASSICS.items() if in_feedback or not c.for_feedback}
    classics = {name: c for name, c in classics.items() if not c.for_records}
    if not plant.interface.is_siso and not options.per_channel:
        return [*_PAPER_SEARCHES, *(n for n, classic in classics.items() if classic.state_space)]
    has_delay = options.fits_delay or (options.delay is None and plant.interface.has_delay)
    has_delay &= not plant.interface.half_step
    return [*_PAPER_SEARCHES, *(n for n, c in classics.items() if has_delay or not c.makes_delay)]


def _is_system(entry: object) -> bool:
    return isinstance(entry, RATIONAL_TYPES)


def _entries(methods: Any, models: Any) -> dict[str, Any]:
    """Return every method and model under a name of its own."""
    if not isinstance(models, Mapping | None) or not all(map(_is_system, (models or {}).values())):
        raise ReductionError("models must map names to systems, as in models={'mine': R}.")
    if isinstance(methods, Mapping):
        named = list(methods.items())
    else:
        is_single = isinstance(methods, str) or not isinstance(methods, Iterable)
        named = [(None, entry) for entry in ([methods] if is_single else methods)]
    entries: dict[str, Any] = {}
    for label, entry in [*named, *(models or {}).items()]:
        own_name = (
            getattr(entry, "name", "model") if _is_system(entry) else resolve_method(entry)[0]
        )
        name = stem = own_name if label is None else str(label)
        copies = 1
        while name in entries:
            copies += 1
            name = f"{stem} ({copies})"
        entries[name] = entry
    if not entries:
        raise ReductionError("There is nothing to compare. Give at least one method or model.")
    return entries


class _Scorer:
    """Makes the rows of one comparison."""

    def __init__(self, request: Request, transient: bool) -> None:
        self._request, self._transient, self._options = request, transient, request.options
        self._plant = plant = request.plant
        self.metric = request.metric()
        if isinstance(plant, RationalPlant):
            _ = plant.balancing.balanced, plant.transient_balancing.balanced  # outside the timing

    def of_method(self, name: str, method: Any, order: int) -> ComparisonRow:
        entry = resolve_method(method)[1]
        options = self._options.usable_by(entry) if isinstance(entry, Classic) else self._options
        started = time.perf_counter()
        try:
            reducer = reducer_for(self._request, method, options)
            outcome = reducer.to_order(order)
        except ReductionError as error:
            margins = margins_of_failure(self._request.loop, error)
            return ComparisonRow(method=name, failure=str(error), margins=margins)
        except Exception as error:  # a user's own optimiser must not take the table with it
            return ComparisonRow(method=name, failure=f"{type(error).__name__}: {error}")
        seconds = time.perf_counter() - started
        row = self._measured(name, outcome.system, outcome.reading)
        history = outcome.report.history_ending_at(row.value) if outcome.report else None
        return replace(row, seconds=seconds, note=" ".join(outcome.notes), history=history)

    def of_model(self, name: str, model: Any) -> ComparisonRow:
        try:
            is_record = isinstance(self._plant, RecordPlant)  # which has no time base to share
            reading = take_in(model) if is_record else take_in_model(model, self._plant)
        except ReductionError as error:
            return ComparisonRow(method=name, failure=str(error))
        assert isinstance(reading, RationalPlant)
        note = " ".join(self._request.projection_doubts(reading, self.metric))
        return replace(self._measured(name, model, reading), note=note)

    def _measured(self, name: str, system: Any, model: RationalPlant) -> ComparisonRow:
        plant, function, loop = self._plant, self._options.objective, self._request.loop
        if isinstance(plant, RecordPlant):
            row = record_row(plant, name, system, model)
            return (
                replace(row, value=self._request.user_value(system)) if callable(function) else row
            )
        errors = {"hinf": _or_nan(lambda: hinf_error(plant, model))}
        if isinstance(plant, RationalPlant):
            errors["ise"] = _or_nan(lambda: step_error(plant, model, transient=self._transient))
            errors["h2"] = _or_nan(lambda: h2_error(plant, model))
        if callable(function):
            value = self._request.user_value(system)
        elif self.metric.name in errors and self.metric.is_plain:
            value = errors[self.metric.name]
        else:
            value = _or_nan(lambda: self.metric.value(model, self._transient))
        return ComparisonRow(
            method=name,
            model=system,
            value=value,
            ise=errors.get("ise", math.nan),
            ire=impulse_energy(model),
            h2_error=errors.get("h2", math.nan),
            hinf_error=errors["hinf"],
            dc_error=_dc_error(plant, model),
            stable=not model.kept.order,
            delay=float(np.max(model.delays)),
            order=model.order,
            numdeg=model.order - model.relative_degree,
            margins=loop.margins(model) if loop else None,
        )


def _or_nan(measure: Callable[[], float]) -> float:
    try:
        return measure()
    except ReductionError:
        return math.nan


def _dc_error(plant: Plant, model: RationalPlant) -> float:
    if bool(plant.integrators) != bool(model.integrators):
        return math.inf
    if isinstance(plant, RationalPlant):
        differences = [
            Difference.between(*p) for p in channel_pairs(plant, model) or [(plant, model)]
        ]
        if all(difference.kept_parts_cancel for difference in differences):
            return max(float(abs(difference.steady_error()).max()) for difference in differences)
    gain = finite_dcgain(plant)
    if gain is None:
        return math.nan
    error = float(abs(gain - model.dcgain).max())
    return error if error > 1e-9 * abs(gain).max() else 0.0
