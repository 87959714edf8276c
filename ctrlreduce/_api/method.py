"""The two kinds of method: a search with a named optimiser, and a classic."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._classic import CLASSICS, Classic
from .._classic.balanced import balanced
from .._classic.fits_in_band import with_best_constant
from .._constraints.passivity.taming import tamed
from .._criteria.base import Criterion
from .._errors import ReductionError
from .._fitting.budget import Budget
from .._limits import MAX_SEARCH_ORDER
from .._search.continuation import HIGHEST_CONTINUED_ORDER, KnownOptima
from .._search.driver import Report, search
from .._search.exploration import Settings
from .._sources.base import Source, rational
from .._sources.model import Model, Specification, Weighting
from .._sources.samples import Guide
from .._structures.base import Structure
from .._structures.classic_form import ClassicForm
from .._structures.substitution import Substitution
from ..optimize._minimize import make_rng
from ..optimize._problem import Optimizer
from .delivery import Delivery
from .methods import resolve_method
from .options import Options
from .passive import passive_model
from .problem import Problem
from .progress import watching

Delays: TypeAlias = tuple[float, float] | None

_EVALUATIONS_PER_PARAMETER = 200  # about what a search takes, for the total of a progress bar
_USE_A_SEARCH = "use a search such as 'mbde'."
_NEEDS_A_STEP = (
    f"needs a recorded step, as from recording(t, y, u) or ct.step_response(G). Or {_USE_A_SEARCH}"
)
# By the kind of source that a classic takes, and the kind that it was given.
_WRONG_KIND = {
    ("model", "record"): "takes no record. Use a search such as 'mbde'.",
    ("model", "response"): "needs a TransferFunction or StateSpace. For data, a function of s or "
    f"an improper plant on a band, {_USE_A_SEARCH}",
    ("record", "model"): _NEEDS_A_STEP,
    ("record", "response"): _NEEDS_A_STEP,
}


class Method(ABC):
    """Makes a model for a problem at one order."""

    is_classic: ClassVar[bool]
    highest_order: ClassVar[int]  # that is tried when the order is chosen by a tolerance

    def __init__(self, name: str, options: Options) -> None:
        self.name, self.options = name, options

    def check(self, source: Source) -> None:
        """Refuse a kind of source that the method cannot take."""
        return

    def usable(self, options: Options) -> Options:
        """Return the options that the method can honour, with the others at their defaults."""
        return options

    def structure(self, usual: Structure) -> Structure:
        """Return the structure of the method's models, given the one that the options ask for."""
        return usual

    def delays(self, asked: Delays, own: float, given: Any) -> Delays:
        """Return the range of the model's delay, from the asked one and the plant's own."""
        return asked

    def order_of_band(self, problem: Problem) -> int:
        """Return the order that the user's band calls for."""
        raise ReductionError(
            f"The method {self.name!r} needs an order or tol. Only 'modal' takes its order from "
            "the band."
        )

    def accepts_minimal(self, spec: Specification[Any]) -> bool:
        """Tell whether a model that is the plant to rounding will do; its poles may be others."""
        return True

    def relaxed(self, problem: Problem, spec: Specification[Any]) -> Specification[Any] | None:
        """Return a wider set of models to turn to, if none of `spec` meets the constraints."""
        return None

    @contextmanager
    def budget(self, progress: bool, size: int) -> Iterator[Budget]:
        """Yield the budget for one order, at which a model has about `size` parameters."""
        yield Budget()

    @abstractmethod
    def run(
        self, delivery: Delivery, spec: Specification[Any], budget: Budget
    ) -> tuple[Model, Report | None]:
        """Return the model, and the report of a search if there was one."""


class ClassicMethod(Method):
    is_classic, highest_order = True, MAX_SEARCH_ORDER

    def __init__(self, name: str, classic: Classic, options: Options, is_measured: bool) -> None:
        """If the result `is_measured`, the objective and its weight are in use to judge it."""
        super().__init__(name, options)
        self._classic, self._is_measured = classic, is_measured

    def check(self, source: Source) -> None:
        name, classic = self.name, self._classic
        if source.kind != classic.takes:
            raise ReductionError(f"The method {name!r} {_WRONG_KIND[classic.takes, source.kind]}")
        if classic.takes == "model" and not (classic.state_space or source.interface.is_siso):
            able = [repr(name) for name, entry in CLASSICS.items() if entry.state_space]
            raise ReductionError(
                f"The method {name!r} needs a SISO plant, and this one is MIMO. Use a search such "
                f"as 'mbde', or {', '.join(able[:-1])} or {able[-1]}, or pass per_channel=True."
            )
        if unusable := self.options.unusable_by(classic, measured=self._is_measured):
            raise ReductionError(
                f"The method {name!r} cannot honour {', '.join(unusable)}. "
                "Leave that out, or use a search such as 'mbde'."
            )

    def usable(self, options: Options) -> Options:
        return options.usable_by(self._classic)

    def structure(self, usual: Structure) -> Structure:
        if not (self._classic.makes_delay or self._classic.state_space):
            return usual
        sizes = usual.numdeg, usual.delays, usual.form, usual.feedthrough
        return ClassicForm(*sizes, method=self.name, degree=self._numdeg, usual=usual)

    def delays(self, asked: Delays, own: float, given: Any) -> Delays:
        if self._classic.makes_delay:
            if given is None or asked == (0.0, math.inf):
                return 0.0, math.inf
        elif np.allclose(asked or 0.0, own, rtol=1e-9, atol=0):
            return asked
        does = (
            "chooses the delay itself"
            if self._classic.makes_delay
            else "keeps the plant's own delay"
        )
        raise ReductionError(
            f"The method {self.name!r} {does} and cannot honour delay={given!r}. "
            "Leave it out, or use a search such as 'mbde'."
        )

    def order_of_band(self, problem: Problem) -> int:
        count, band = self._classic.count_poles, self.options.band
        if count is None or band is None:
            return super().order_of_band(problem)
        if not 0 < (order := count(rational(problem.source), band)) < math.inf:
            raise ReductionError(
                f"The plant has {'too many poles' if order else 'no pole'} from {band[0]:.6g} to "
                f"{band[1]:.6g} rad/s. {'Narrow' if order else 'Widen'} the band, or give an order."
            )
        return int(order)

    def accepts_minimal(self, spec: Specification[Any]) -> bool:
        count = self._classic.count_poles
        return count is None or count(spec.plant, (0.0, math.inf)) <= spec.order

    def run(
        self, delivery: Delivery, spec: Specification[Any], budget: Budget
    ) -> tuple[Model, None]:
        classic, criterion, options = self._classic, delivery.problem.criterion, self.options
        if options.passive and classic.run_passive:
            model = passive_model(classic, delivery, spec, options, self._is_measured)
            return self._noting_order(model, spec), None
        units = Substitution(spec) if options.weight is None else criterion.substitution(spec)
        own = replace(units.spec, weighting=self._weighting(criterion), band=options.band)
        if options.band and options.feedthrough and not options.match_dc and classic.takes_band:
            # Residualising would give a feedthrough too, but one that serves zero frequency.
            model = classic.run(replace(own, match_dc=False))
            if options.band[1] < math.inf and (in_band := criterion.weighting()):
                model = with_best_constant(model, own, in_band)
        else:
            model = classic.run(own)
        model = units.restore(model)
        model = model if classic.makes_delay else replace(model, delay=spec.plant.delay)
        return self._noting_order(model, spec), None

    def _weighting(self, criterion: Criterion) -> Weighting | None:
        """Return the weight, loop or band for the classic to follow; refuse one that it cannot."""
        options, is_weighted = self.options, self._classic.is_weighted
        is_shaped = options.has_loop or options.band is not None
        if options.weight is None and not (is_weighted and is_shaped):
            return None
        weighting = criterion.weighting()
        if weighting and weighting.varies and not (is_weighted or self._is_measured):
            raise ReductionError(
                f"The method {self.name!r} cannot honour a weight that depends on frequency. "
                "Use 'balanced', or a search such as 'mbde'."
            )
        return weighting

    def _noting_order(self, model: Model, spec: Specification[Any]) -> Model:
        if model.order == spec.order:
            return model
        return model.noting(
            f"The method {self.name!r} needs only order {model.order}, not {spec.order}."
        )

    def _numdeg(self, spec: Specification[Any]) -> int:
        if self._classic.makes_delay:
            return 0
        is_biproper = spec.match_dc or self.name == "hankel" or spec.plant.feedthrough.any()
        return spec.order - (not is_biproper)


class SearchMethod(Method):
    """The orders of one problem share their work."""

    is_classic, highest_order = False, HIGHEST_CONTINUED_ORDER

    def __init__(self, name: str, optimizer: Optimizer, options: Options) -> None:
        super().__init__(name, options)
        entropy = int(make_rng(options.seed).integers(2**63))
        aids = options.restarts, bool(options.warm_start), bool(options.polish)
        self._settings = Settings(optimizer, entropy, *aids)
        self._known: defaultdict[Problem, KnownOptima] = defaultdict(dict)

    def relaxed(self, problem: Problem, spec: Specification[Any]) -> Specification[Any] | None:
        has_budget = self.options.max_evaluations is not None  # which the first search has spent
        return None if has_budget else problem.structure.relaxed(spec)

    @contextmanager
    def budget(self, progress: bool, size: int) -> Iterator[Budget]:
        expected = self.options.max_evaluations or _EVALUATIONS_PER_PARAMETER * size
        with watching(self.options.callback, progress, expected) as callback:
            yield Budget(self.options.max_evaluations, callback)

    def run(
        self, delivery: Delivery, spec: Specification[Any], budget: Budget
    ) -> tuple[Model, Report]:
        if spec.order > MAX_SEARCH_ORDER:
            other = ", or use method='balanced'" if spec.plant.kind == "model" else ""
            raise ReductionError(
                f"The searches go up to order {MAX_SEARCH_ORDER}, not {spec.order}. Lower the "
                f"order{other}."
            )
        model, report = self._search(delivery, spec, budget, with_rivals=True)
        if self._settings.polish and (plainer := delivery.problem.structure.tidied(spec, model)):
            before, after = (delivery.relative_error(own, spec) for own in (model, plainer))
            model = plainer if after <= (1 + 1e-6) * before + 1e-10 else model
        return model, report

    def _search(
        self, delivery: Delivery, spec: Specification[Any], budget: Budget, with_rivals: bool
    ) -> tuple[Model, Report]:
        problem = delivery.problem
        units = problem.criterion.substitution(spec)
        objective = problem.criterion.objective_for(
            problem.structure,
            units.spec,
            lambda model: delivery.candidate(units.restore(model), spec),
        )

        @cache
        def rivals() -> list[Model]:
            if not (with_rivals and self._settings.warm_start and objective.has_rivals):
                return []
            simpler = self._simpler_models(delivery, spec, budget, objective.minds_numerator)
            models = [*map(units.apply, simpler), *_classic_models(problem, units.spec)]
            return [model for model in models if model is not None]

        pinned = replace(spec, pins_feedthrough=objective.spec.pins_feedthrough)

        def guide(model: Model) -> Guide:
            own = objective.guide_near(units.apply(model) or model)
            may_move = self._settings.polish and not budget.is_limited and budget.remaining > 0
            return replace(own, samples=units.in_own_units(own.samples), may_move=may_move)

        def mend(model: Model) -> list[Model] | None:
            models = delivery.mended(units.restore(model), pinned, guide)
            return models and [units.apply(own) or own for own in models]

        model, report = search(
            objective,
            self._settings,
            budget,
            self._known[problem],
            lambda model: delivery.score(units.restore(model), spec),
            rivals,
            mend,
        )
        model = units.restore(model)
        tame = tamed(model, pinned, guide) if with_rivals else None
        return tame if tame and delivery.is_fit(tame, spec) else model, report

    def _simpler_models(
        self, delivery: Delivery, spec: Specification[Any], budget: Budget, minds_numerator: bool
    ) -> Iterator[Model]:
        criterion = delivery.problem.criterion
        for problem in delivery.problem.simpler():
            if budget.remaining < math.inf:  # it is limited, or a callback has ended it
                return
            with suppress(ReductionError, np.linalg.LinAlgError):
                own = problem.at(spec.order)
                is_other = problem.criterion is not criterion or own.match_dc != spec.match_dc
                is_tighter = (
                    own.numdeg < spec.numdeg or own.pins_feedthrough > spec.pins_feedthrough
                )
                is_tighter |= own.residue_rank < spec.residue_rank
                if is_other or (is_tighter and minds_numerator):
                    simpler = replace(delivery, problem=problem)
                    yield self._search(simpler, own, budget.part(1), with_rivals=False)[0]


def _classic_models(problem: Problem, spec: Specification[Any]) -> list[Model]:
    """Return the balanced reductions under the criterion's weight, where there is one."""
    models: list[Model] = []
    if spec.plant.kind != "model" or (weighting := problem.criterion.weighting()) is None:
        return models
    for match_dc in (True, False):
        with suppress(ReductionError, np.linalg.LinAlgError):
            model = balanced(replace(spec, match_dc=match_dc, weighting=weighting))
            models.append(replace(model, delay=spec.plant.delay))
    return models


def make_method(method: object, options: Options, *, is_measured: bool = False) -> Method:
    """Return the method that a user's `method` stands for."""
    name, entry = resolve_method(method)
    if isinstance(entry, Classic):
        return ClassicMethod(name, entry, options, is_measured)
    return SearchMethod(name, entry, options)
