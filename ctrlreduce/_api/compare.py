"""Running several methods on one plant."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from .._classic import CLASSICS, Classic
from .._errors import ReductionError
from .._results.comparison import Comparison, ComparisonRow
from .._sources.intake import RATIONAL_TYPES
from .._sources.rational import RationalPlant
from .._sources.records.record import is_record
from ..metrics._time import impulse_energy
from .build import read_call
from .call import Call
from .flow import Reducer
from .method import make_method
from .methods import resolve_method
from .options import Options, check_order
from .orders import failure_fields
from .progress import counted
from .vouching import vouched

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
        of plant, but for three: "half-rule" joins when there is a delay, "coprime" with a loop or
        the ν-gap, and "two-point" for a recorded step.
    models : dict of str to system, optional
        The user's own models, by name.
    transient : bool, default False
        Score the step errors on the transients alone, for models copied from print.
    **options
        Keyword arguments of `reduce`. Each goes to the methods that can use it, and the rows are
        sorted by `objective`, which is "hinf" by default with ``match_dc=False`` and no `band`.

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
    is_plain = chosen.objective is None and not is_record(sys)
    if is_plain and chosen.band is None and not chosen.match_dc and not chosen.fits_delay:
        chosen = replace(chosen, objective="hinf")
    call = read_call(sys, chosen, order)
    entries = _entries(_default_methods(call) if methods is None else methods, models)
    criterion, plant = call.criterion(), call.source.realized()
    if plant is not None:
        _ = plant.balancing.balanced, plant.transient_balancing.balanced  # outside the timing
    rows = [
        _model_row(call, name, entry, transient)
        if _is_system(entry)
        else _method_row(call, name, entry, order, transient)
        for name, entry in counted(entries.items(), "method", chosen.progress)
    ]
    # Rounding the values keeps methods that reach the same optimum in the order given.
    rows.sort(key=lambda row: (math.isnan(row.value), float(f"{row.value:.7e}"), bool(row.failure)))
    return Comparison(
        rows=tuple(rows),
        plant_name=call.source.interface.name,
        plant_ire=math.nan if plant is None else impulse_energy(plant),
        order=order,
        objective=criterion.name,
        original_value=criterion.original_value,
        **call.report_fields,
    )


def _default_methods(call: Call) -> list[str]:
    return [*_PAPER_SEARCHES, *(name for name, classic in CLASSICS.items() if call.suits(classic))]


def _method_row(call: Call, name: str, method: Any, order: int, transient: bool) -> ComparisonRow:
    entry = resolve_method(method)[1]
    options = call.options.usable_by(entry) if isinstance(entry, Classic) else call.options
    chosen, started = make_method(method, options), time.perf_counter()
    try:
        outcome = Reducer(call.problem(chosen, options), chosen).to_order(order)
    except ReductionError as error:
        return ComparisonRow(method=name, **failure_fields(error))
    except Exception as error:  # a user's own optimiser must not take the table with it
        return ComparisonRow(method=name, failure=f"{type(error).__name__}: {error}")
    seconds = time.perf_counter() - started
    row = _measured(call, name, outcome.reading, transient)
    history = outcome.report.history_ending_at(row.value) if outcome.report else None
    return replace(row, seconds=seconds, note=" ".join(outcome.notes), history=history)


def _model_row(call: Call, name: str, system: Any, transient: bool) -> ComparisonRow:
    try:
        model = call.read_model(system)
    except ReductionError as error:
        return ComparisonRow(method=name, failure=str(error))
    notes = call.source.doubts(model, partial(call.criterion().grid_for, model))
    return replace(_measured(call, name, model, transient), model=system, note=" ".join(notes))


def _measured(call: Call, name: str, model: RationalPlant, transient: bool) -> ComparisonRow:
    margins = call.loop.fields(model) if call.loop else {}
    criterion = call.criterion()
    measures = vouched(call.source, criterion, model, **criterion.row_fields(model, transient))
    return ComparisonRow(method=name, model=model.given, **measures, **margins)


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
