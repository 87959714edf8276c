"""The flow of one call: take in, reduce, check, hand back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import control as ct
import numpy as np

from .. import _tuning as tuning
from .._classic import Classic
from .._errors import ReductionError
from .._limits import MAX_SEARCH_ORDER
from .._linear.polynomials import coefficients
from .._plants.intake import take_in, with_dead_time_split_off
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant, ResponsePlant
from .._plants.responses import with_stated_gain
from .._search.costs.custom import Custom
from .._search.driver import KnownOptima, Report, search
from .._search.exploration import Settings
from ..optimize._minimize import make_rng
from .cautions import doubts
from .delivery import Delivery
from .methods import resolve_method
from .objectives import Metric, objective_name
from .options import Options
from .structure import check_plant, lowest_order, make_spec


@dataclass(frozen=True, eq=False)
class Outcome:
    """A checked model."""

    system: Any  # what the user gets
    reading: RationalPlant  # that object, taken in again
    order: int
    notes: tuple[str, ...]
    source: str
    report: Report | None  # None if no search ran


def take_in_plant(sys: Any, options: Options) -> Plant:
    """Return the plant, with the DC gain that the user states for it."""
    plant = take_in(sys if options.delay_range(None) is None else with_dead_time_split_off(sys))
    return plant if options.dcgain is None else with_stated_gain(plant, options.dcgain)


def choose_metric(plant: Plant, options: Options) -> Metric:
    """Return the named objective; for a user's function, the one that guides the numerator."""
    in_frequency = isinstance(plant, ResponsePlant) or isinstance(options.weight, str)
    name = "l2" if options.fits_delay or in_frequency else "ise"
    if callable(options.objective):
        has_grid = options.omega is not None or options.weight is not None
        name = "l2" if has_grid or not options.match_dc else name
    elif options.objective is not None:
        name = objective_name(options.objective)
    return Metric(name, plant, options.omega, options.weight)


def objective_label(options: Options, metric: Metric) -> str:
    """Return the name under which results report the objective."""
    function = options.objective
    if not callable(function):
        return metric.name
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "custom"


class Reducer:
    """Reduces one plant with one method, to any number of orders that share their work."""

    def __init__(
        self, sys: Any, plant: Plant, method: object, options: Options, *, measured: bool = False
    ) -> None:
        self.sys, self.plant, self.options = sys, plant, options
        self.method, entry = resolve_method(method)
        self._classic = entry if isinstance(entry, Classic) else None
        check_plant(plant, self.method, self._classic)
        self._values: dict[RationalPlant, float] = {}
        self._delivery = Delivery(plant, self.method, options, self._relative_error_of)
        if isinstance(entry, Classic):
            if unusable := options.unusable_by(entry, measured=measured):
                raise ReductionError(
                    f"The method {self.method!r} cannot honour {', '.join(unusable)}. "
                    "Leave that out, or use a search such as 'mbde'."
                )
        else:
            self._known: KnownOptima = {}
            self._settings = Settings(
                entry,
                int(make_rng(options.seed).integers(2**63)),
                options.restarts,
                bool(options.warm_start),
                bool(options.polish),
                options.max_evaluations,
                options.callback,
            )

    @cached_property
    def metric(self) -> Metric:
        options = self.options
        if self._classic and options.objective is None and options.weight is None:
            options = replace(options, objective="ise" if options.match_dc else "hinf")
        return choose_metric(self.plant, options)

    @property
    def objective(self) -> str:
        return objective_label(self.options, self.metric)

    def value(self, outcome: Outcome) -> float:
        """Return the objective's value, measured on the returned object and the whole plant."""
        if callable(self.options.objective):
            return user_value(self.options.objective, self.sys, outcome.system)
        if outcome.reading not in self._values:
            self._values[outcome.reading] = self.metric.value(outcome.reading)
        return self._values[outcome.reading]

    def relative_error(self, outcome: Outcome, value: float) -> float:
        """Return what `tol` is compared with, given the objective's value; NaN for a user's own."""
        if callable(self.options.objective):
            return np.nan
        return self.metric.relative(outcome.reading, value)

    def _relative_error_of(self, reading: Plant) -> float:
        return self.metric.relative(reading, self.metric.value(reading))

    def to_order(self, order: int) -> Outcome:
        """Return the model of the given order."""
        try:
            return self._reduce(order)
        except np.linalg.LinAlgError as error:
            raise ReductionError(
                f"The method {self.method!r} met a singular matrix on this plant at order {order}. "
                "Try another order or method."
            ) from error

    def _reduce(self, order: int) -> Outcome:
        spec, notes = make_spec(self.plant, order, self.options, self.method, self._classic)
        report = None
        if (model := self._exact_model(spec)) is not None:
            source = "plant"
        elif self._classic is not None:
            model, source = self._run_classic(self._classic, spec).noting(*notes), "classic"
        else:
            found, report = self._search(spec)
            found = self._without_idle_zero(found, spec) if self.options.polish else found
            model, source = found.noting(*notes), report.source
        system, reading, stored = self._delivery.checked(model, spec)
        known_faults = self.plant.notes if isinstance(self.plant, RationalPlant) else ()
        all_notes = (*known_faults, *model.notes, *stored, *doubts(spec, reading))
        return Outcome(system, reading, model.order, all_notes, source, report)

    def orders(self) -> range:
        """Return the orders worth trying one by one: those at which a model is a reduction."""
        plant = self.plant
        highest = MAX_SEARCH_ORDER if self._classic else tuning.HIGHEST_CONTINUED_ORDER
        if isinstance(plant, RationalPlant) and self.options.delay is not False:
            highest = min(highest, max(plant.order, 1))
        return range(max(1, lowest_order(plant), self.options.numdeg or 0), highest + 1)

    def _exact_model(self, spec: Specification[Plant]) -> Model | None:
        """Return the plant's minimal form if that has the asked structure."""
        plant = spec.plant
        if not isinstance(plant, RationalPlant) or spec.order < plant.order:
            return None
        low, high = spec.delay_range
        if not low <= plant.delay <= high or plant.order - plant.relative_degree > spec.numdeg:
            return None
        model = Model(plant.minimal, plant.kept, plant.relative_degree, plant.delay)
        if spec.fits_delay and spec.order == plant.order:
            return model  # the user asked for a fit of this form, and this is it
        return model.noting(
            f"The plant's minimal order is {plant.order}, so there is nothing to reduce at order "
            f"{spec.order}. The minimal model is returned."
        )

    def _run_classic(self, classic: Classic, spec: Specification[Plant]) -> Model:
        model = classic.run(cast(Specification[RationalPlant], spec))  # see `check_plant`
        if not classic.makes_delay:
            model = replace(model, delay=self.plant.delay)
        if model.order == spec.order:
            return model
        return model.noting(
            f"The method {self.method!r} needs only order {model.order}, not {spec.order}."
        )

    def _search(self, spec: Specification[Plant]) -> tuple[Model, Report]:
        if spec.order > MAX_SEARCH_ORDER:
            raise ReductionError(
                f"The searches go up to order {MAX_SEARCH_ORDER}, not {spec.order}. "
                "Lower the order"
                + (", or use method='balanced'." if isinstance(self.plant, RationalPlant) else ".")
            )
        objective, function = self.metric.objective_for(spec), self.options.objective
        if callable(function):

            def score(model: Model) -> float:
                with suppress(np.linalg.LinAlgError):
                    return user_value(function, self.sys, self._delivery.unchecked(model, spec))
                return np.inf

            objective = replace(objective, loss=Custom(score))
        return search(spec, objective, self._settings, self._known)

    def _without_idle_zero(self, model: Model, spec: Specification[Plant]) -> Model:
        """Drop a zero that the search has sent toward infinity, unless that costs accuracy.

        A fitted delay does the work of such a zero, and what is left of it would read as an
        inverse response.
        """
        is_plain = not (model.kept.order or self.plant.interface.half_step)
        if not (spec.fits_delay and is_plain) or callable(self.options.objective):
            return model
        numerator = coefficients(model.stable)[0][0, 0, model.relative_degree :]
        fastest = abs(model.stable.poles).max()
        if len(numerator) < 2 or tuning.IDLE_ZERO * fastest * abs(numerator[0]) >= abs(
            numerator[1]
        ):
            return model
        delay = float(np.clip(model.delay - numerator[0] / numerator[1], *spec.delay_range))
        shorter = replace(model, relative_degree=model.relative_degree + 1, delay=delay)
        readings = (
            take_in(self._delivery.unchecked(m, spec), like=self.plant) for m in (model, shorter)
        )
        before, after = map(self._relative_error_of, readings)
        return shorter if after <= (1 + 1e-6) * before + 1e-10 else model


def user_value(function: Callable[[Any, Any], Any], sys: Any, model: ct.LTI) -> float:
    """Return what the user's objective says of a model."""
    value = np.asarray(function(sys, model))
    if value.size != 1 or value.dtype.kind not in "fiu":
        raise ReductionError(f"The objective function must return one real number, not {value!r}.")
    return float(value.item())
