"""The flow of one call: take in, reduce, check, hand back."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from .. import _tuning as tuning
from .._bounds import BOUNDED_OBJECTIVES, lower_bounds
from .._classic import CLASSICS, Classic
from .._errors import ReductionError
from .._limits import MAX_SEARCH_ORDER
from .._linear.polynomials import coefficients
from .._plants.intake import take_in
from .._plants.model import Model, Specification
from .._plants.plant import Plant, RationalPlant
from .._plants.records import RecordPlant
from .._search.continuation import KnownOptima
from .._search.costs.custom import Custom
from .._search.driver import Report, search
from .._search.exploration import Settings
from .._typing import Array
from ..optimize._minimize import make_rng
from .cautions import doubts
from .delivery import Delivery
from .methods import resolve_method
from .metric.base import Metric
from .options import Options
from .progress import watching
from .promise import UnstableLoop
from .record_channels import reduce_record_channels
from .record_report import RecordReport
from .request import Request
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
    record: RecordReport | None = None


class Reducer:
    """Reduces one plant with one method, to any number of orders that share their work."""

    def __init__(
        self,
        request: Request,
        method: object,
        options: Options | None = None,
        *,
        measured: bool = False,
    ) -> None:
        """`options` stand in for the request's, where the method can use only some of those."""
        self.request, self.plant = request, request.plant
        self.options = options = options or request.options
        self.method, entry = resolve_method(method)
        self._classic = entry if isinstance(entry, Classic) else None
        check_plant(self.plant, self.method, self._classic)
        self._is_measured = measured or self._classic is None
        self._channels: dict[RationalPlant, tuple[Array, Array]] = {}
        self._bounds: dict[bool, Array] = {}
        self._values: dict[RationalPlant, float] = {}
        self._delivery = Delivery(
            self.plant, self.method, options, request.partner, self._relative_error_of
        )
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

    @property
    def metric(self) -> Metric:
        return self.request.metric(for_classic=self._classic is not None)

    @property
    def objective(self) -> str:
        return self.request.objective_label(self.metric)

    def value(self, outcome: Outcome) -> float:
        """Return the objective's value, measured on the returned object and the whole plant."""
        if callable(self.options.objective):
            return self.request.user_value(outcome.system)
        if outcome.reading not in self._values:
            self._values[outcome.reading] = self.metric.value(outcome.reading)
        return self._values[outcome.reading]

    def by_channel(self, outcome: Outcome) -> tuple[Array, Array]:
        """Return the norm of each channel's error, and the norm that it is relative to."""
        if outcome.reading not in self._channels:
            self._channels[outcome.reading] = self.metric.by_channel(outcome.reading)
        return self._channels[outcome.reading]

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
            try:
                return self._reduce(order, self.options)
            except UnstableLoop as unstable:
                return self._with_feedthrough(order, unstable)
        except np.linalg.LinAlgError as error:
            raise ReductionError(
                f"The method {self.method!r} met a singular matrix on this plant at order {order}. "
                "Try another order or method."
            ) from error

    def _with_feedthrough(self, order: int, unstable: UnstableLoop) -> Outcome:
        """Return a search's model with a feedthrough, which may save a loop that none else can."""
        options = self.options
        if self._classic or options.numdeg is not None or unstable.reading is None:
            raise unstable
        if not unstable.reading.relative_degree or options.max_evaluations is not None:
            raise unstable
        try:
            outcome = self._reduce(order, replace(options, numdeg=order))
        except ReductionError:
            raise unstable from None
        note = (
            f"No strictly proper model of order {order} was found that keeps the loop stable, so "
            "this one has a feedthrough. Raise the order to avoid it."
        )
        return replace(outcome, notes=(*outcome.notes, note))

    def _reduce(self, order: int, options: Options) -> Outcome:
        spec, notes = make_spec(self._working_plant, order, options, self.method, self._classic)
        is_matrix = not (self.plant.interface.is_siso or self._classic)
        if is_matrix and isinstance(self.plant, RecordPlant):
            with watching(options.callback, options.progress) as callback:
                settings = replace(self._settings, callback=callback)
                system, reading, account = reduce_record_channels(
                    spec, self.metric.objective_for(spec), settings, self._delivery
                )
            outcome = Outcome(system, reading, order, tuple(notes), account.source, account)
            return self._with_record(outcome, spec)
        report = None
        if (model := self._exact_model(spec)) is not None:
            source = "plant"
        elif self._classic is not None:
            model, source = self._run_classic(self._classic, spec).noting(*notes), "classic"
        else:
            found, report = self._search(spec)
            found = self._without_idle_zero(found, spec) if self.options.polish else found
            model, source = found.noting(*notes), report.source
        system, reading, stored = self._delivery.checked(self._restored(model), spec)
        known_faults = self.plant.notes if isinstance(self.plant, RationalPlant) else ()
        all_notes = (
            *known_faults,
            *model.notes,
            *stored,
            *doubts(replace(spec, plant=self.plant), reading, options.delay),
        )
        all_notes += tuple(self.metric.doubts(reading, spec) if report else ())
        all_notes += tuple(self.request.projection_doubts(reading, self.metric))
        if (loop := self.request.loop) is not None:
            all_notes += tuple(loop.doubts(reading))
        outcome = Outcome(system, reading, model.order, all_notes, source, report)
        return self._with_record(outcome, spec)

    def _with_record(self, outcome: Outcome, spec: Specification[Plant]) -> Outcome:
        if not isinstance(self.plant, RecordPlant):
            return outcome
        is_optimum = not (self._classic or callable(self.options.objective))
        record = RecordReport(
            self.plant, outcome.system, outcome.reading, spec.fits_delay, is_optimum
        )
        return replace(outcome, notes=(*outcome.notes, *record.doubts()), record=record)

    def lower_bound(self, order: int, *, sharpen: bool) -> float:
        """Return a value that no model of this order beats; NaN if there is none for this call."""
        plant, metric, classic = self.plant, self.metric, self._classic
        keeps_delay = (self.options.delay_range(plant.delay) or (0, 0)) == (plant.delay,) * 2
        keeps_delay &= not (classic and classic.makes_delay)
        is_named = metric.is_plain and not callable(self.options.objective)
        if not (isinstance(plant, RationalPlant) and keeps_delay and is_named):
            return np.nan
        if metric.name not in BOUNDED_OBJECTIVES:
            return np.nan
        if sharpen not in self._bounds:
            self._bounds[sharpen] = lower_bounds(plant, metric.name, sharpen=sharpen)
        return float(self._bounds[sharpen][min(order, len(self._bounds[sharpen]) - 1)])

    def orders(self) -> range:
        """Return the orders worth trying one by one: those at which a model is a reduction."""
        plant = self.plant
        highest = MAX_SEARCH_ORDER if self._classic else tuning.HIGHEST_CONTINUED_ORDER
        if isinstance(plant, RationalPlant) and self.options.delay is not False:
            highest = min(highest, max(plant.order, 1))
        return range(max(1, lowest_order(plant), self.options.numdeg or 0), highest + 1)

    @property
    def _working_plant(self) -> Plant:
        """The plant in the units that the weights give its channels."""
        return self.plant if self.options.weight is None else self.metric.plant

    def _restored(self, model: Model) -> Model:
        return model if self.options.weight is None else self.metric.restored(model)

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
        if self.options.weight is not None or (classic.is_weighted and self.request.loop):
            spec = replace(spec, weighting=self.metric.weighting())
            if spec.weighting and not classic.is_weighted and not self._is_measured:
                raise ReductionError(
                    f"The method {self.method!r} cannot honour a weight that depends on frequency. "
                    "Use 'balanced', or a search such as 'mbde'."
                )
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
        objective = self.metric.objective_for(spec)

        def true_value(model: Model) -> float:
            with suppress(ReductionError, np.linalg.LinAlgError):
                return self.metric.value(self._delivery.checked(self._restored(model), spec)[1])
            return np.inf

        def user_value(model: Model) -> float:
            with suppress(np.linalg.LinAlgError):
                system = self._delivery.unchecked(self._restored(model), spec)
                if self.request.loop is None or self._keeps_loop(system):
                    return self.request.user_value(system)
            return np.inf

        objective = replace(objective, score=true_value)
        if callable(self.options.objective):
            objective = replace(objective, loss=Custom(user_value), score=user_value)
        if not self.metric.error.is_linear:
            objective = replace(objective, rivals=partial(self._classic_models, spec))
        with watching(self.options.callback, self.options.progress) as callback:
            return search(spec, objective, replace(self._settings, callback=callback), self._known)

    def _keeps_loop(self, system: Any) -> bool:
        with suppress(ReductionError):
            return self.metric.admits(take_in(system, like=self.plant))
        return False

    def _classic_models(self, spec: Specification[Plant]) -> list[Model]:
        """Return what each classic makes of the plant, with and without a feedthrough."""
        models: list[Model] = []
        if not isinstance(self.plant, RationalPlant):
            return models
        for classic in CLASSICS.values():
            if classic.makes_delay or not (classic.state_space or self.plant.interface.is_siso):
                continue
            variants = [replace(spec, numdeg=spec.order - (not self.plant.feedthrough.any()))]
            variants += [replace(spec, match_dc=False)] * classic.state_space
            for variant in variants:
                with suppress(ReductionError, np.linalg.LinAlgError):
                    models.append(self._run_classic(classic, variant))
                    if classic.is_weighted:
                        models.append(classic.run(cast(Specification[RationalPlant], variant)))
        return models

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
