"""The one flow of a call: specify, solve, verify, and note what may mislead."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._constraints.base import UnfitModel
from .._criteria.base import Fit
from .._errors import ReductionError
from .._fitting.budget import Budget
from .._notes import located, merged
from .._search.driver import Report, joined_report
from .._sources.intake import read_model
from .._sources.model import Model, Specification
from .._sources.rational import RationalPlant
from .._structures.base import Block
from .._structures.blocks import assembled, channels_of_block, naming_channel
from .delivery import Delivery, model_name
from .joint import jointly_checked
from .method import Method
from .problem import Problem
from .progress import counted
from .vouching import vouched


@dataclass(frozen=True, eq=False)
class Outcome:
    """A checked model."""

    reading: RationalPlant  # what the user gets, taken in again
    fit: Fit
    notes: tuple[str, ...]
    origin: str  # "search", "warm start", "classic" or "plant"
    report: Report | None  # None if no search ran

    @property
    def system(self) -> Any:
        return self.reading.given


class Reducer:
    """Solves one problem with one method, at any number of orders."""

    def __init__(self, problem: Problem, method: Method, *, is_block: bool = False) -> None:
        self.problem, self.method, self._is_block = problem, method, is_block
        self._delivery = Delivery(problem, method.name, None if is_block else method.options.name)
        self._blocks = {
            at: Reducer(own, method, is_block=True) for at, own in problem.blocks.items()
        }
        self._progress = method.options.progress and not is_block
        self._values: dict[RationalPlant, float] = {}

    def value(self, outcome: Outcome) -> float:
        """Return the criterion's value, measured on the returned object and the whole source."""
        if outcome.reading not in self._values:
            value = self.problem.criterion.value(outcome.reading)
            self._values[outcome.reading] = self.vouched(outcome, value=value)["value"]
        return self._values[outcome.reading]

    def relative_error(self, outcome: Outcome) -> float:
        """Return what `tol` is compared with; NaN for a user's own objective."""
        error = self.problem.criterion.relative(outcome.reading, self.value(outcome))
        return self.vouched(outcome, relative_error=error)["relative_error"]

    def vouched(self, outcome: Outcome, **fields: Any) -> dict[str, Any]:
        """Return the fields, with no error below what the source can vouch for."""
        return vouched(self.problem.source, self.problem.criterion, outcome.reading, **fields)

    def lower_bound(self, order: int, *, sharpen: bool) -> tuple[float, float]:
        """Return a value, and its relative error, that no model beats; NaN if there is none."""
        problem = self.problem
        keeps_delay = (problem.structure.delays or (0, 0)) == (problem.source.delay,) * 2
        if self._blocks or not keeps_delay:
            return math.nan, math.nan
        return problem.criterion.lower_bound(self.most_states(order), sharpen=sharpen)

    def most_states(self, order: int) -> int:
        """Return how many states a minimal model of this order can have."""
        return order * self._sizes.residue_rank

    @cached_property
    def _sizes(self) -> Specification[Any]:
        structure = self.problem.structure
        return replace(structure, numdeg=None).blank(
            self.problem.substitute or self.problem.source, 1
        )

    def orders(self) -> range:
        """Return the orders worth trying one by one: those at which a model is a reduction."""
        if self._blocks:
            ranges = [block.orders() for block in self._blocks.values()]
            return range(max(r.start for r in ranges), max(r.stop for r in ranges))
        source = self.problem.source
        structure = self.problem.structure
        highest = self.method.highest_order
        if self.method.options.delay is not False:
            highest = int(min(highest, max(source.order, 1)))
        return range(max(1, self._sizes.kept_poles, structure.numdeg or 0), highest + 1)

    def choose(self, choice: Callable[["Reducer"], Outcome]) -> Outcome:
        """Return the outcome of a choice of the order, which independent blocks make apart."""
        if self.problem.structure.has_independent_blocks and not self.problem.constraints:
            return self._joined(lambda block, _: choice(block))
        return choice(self)

    def to_order(self, order: int, budget: Budget | None = None) -> Outcome:
        """Return the model of the given order."""
        if self.problem.structure.has_independent_blocks:
            return self._joined(lambda block, _: block.to_order(order), order)
        if budget is None:
            size = order * sum(self.problem.source.interface.shape)
            with self.method.budget(self._progress, size) as whole:
                return self.to_order(order, whole)
        if self._blocks:
            return self._in_turn(order, budget)
        spec = self.problem.at(order)
        try:
            try:
                return self._solve(spec, budget)
            except UnfitModel as unfit:
                return self._solve_relaxed(spec, budget, unfit)
        except np.linalg.LinAlgError as error:
            raise ReductionError(
                f"The method {self.method.name!r} met a singular matrix on this plant at order "
                f"{order}. Try another order or method."
            ) from error

    def _in_turn(self, order: int, budget: Budget) -> Outcome:
        """Return the model whose blocks share one budget."""
        _require_budget(budget, self.problem)
        parts: list[Budget] = []

        def as_whole(best: float) -> float:
            return self.problem.criterion.joined([*(part.best for part in parts[:-1]), best])

        def solve(block: Reducer, left: int) -> Outcome:
            parts.append(budget.part(left, as_whole))
            return block.to_order(order, parts[-1])

        return self._joined(solve, order)

    def _solve(self, spec: Specification[Any], budget: Budget) -> Outcome:
        problem, report = self.problem, None
        model = _minimal_model(spec)
        if model and self.method.accepts_minimal(spec) and self._delivery.is_fit(model, spec):
            origin = "plant"
        else:
            model, report = self.method.run(self._delivery, spec, budget)
            model, origin = model.noting(*spec.notes), report.origin if report else "classic"
        reading, losses = self._delivery.checked(model, spec)
        fit = Fit(model.order, spec.delay_range, report is not None)
        notes = [
            *model.notes,
            *losses,
            *problem.structure.doubts(spec, reading),
            *problem.source.doubts(reading, partial(problem.criterion.grid_for, reading)),
            *problem.criterion.doubts(reading, fit),
            *(note for constraint in problem.constraints for note in constraint.doubts(reading)),
        ]
        return Outcome(reading, fit, self._final(notes), origin, report)

    def _solve_relaxed(
        self, spec: Specification[Any], budget: Budget, unfit: UnfitModel
    ) -> Outcome:
        if (wider := self.method.relaxed(self.problem, spec)) is None:
            raise unfit
        note = (
            f"No strictly proper model of order {spec.order} was found that {unfit.aim}, so this "
            "one has a feedthrough. Raise the order to avoid it."
        )
        try:
            return self._solve(wider.noting(note), budget)
        except ReductionError:
            raise unfit from None

    def _joined(self, solve: Callable[["Reducer", int], Outcome], order: int = 0) -> Outcome:
        """Return the matrix of what `solve` makes of each block, given how many are left."""
        problem, interface, notes = self.problem, self.problem.source.interface, []
        outcomes: dict[Block, Outcome] = {}
        shows_blocks = self._progress and problem.structure.has_independent_blocks
        for at in counted(self._blocks, "channel", shows_blocks):
            with naming_channel(interface, at):
                outcomes[at] = own = solve(self._blocks[at], len(self._blocks) - len(outcomes))
            if own.origin != "plant":  # in a matrix, a channel that is simple enough is normal
                notes += [located(note, channels_of_block(interface, at)) for note in own.notes]
        fit = max((own.fit for own in outcomes.values()), key=lambda fit: fit.order)
        name = self.method.options.name or model_name(interface, self.method.name, fit.order)
        system = assembled({at: own.system for at, own in outcomes.items()}, interface, name)
        origins = [own.origin for own in outcomes.values()]
        origin = (
            "warm start" if "warm start" in origins else max(sorted(origins), key=origins.count)
        )
        reports = [own.report for own in outcomes.values() if own.report]
        report = joined_report(reports, problem.criterion.joined, origin) if reports else None
        reading, blocks = (
            read_model(system, problem.source),
            {at: o.reading for at, o in outcomes.items()},
        )
        reading = jointly_checked(problem, reading, blocks, order, not self.method.is_classic)
        notes += [note for constraint in problem.constraints for note in constraint.doubts(reading)]
        return Outcome(reading, fit, self._final(notes), origin, report)

    def _final(self, notes: list[str]) -> tuple[str, ...]:
        """A block's notes are merged with those of the other blocks."""
        return (
            tuple(notes) if self._is_block else merged(notes, self.problem.source.steady.size > 1)
        )


def _minimal_model(spec: Specification[Any]) -> Model | None:
    """Return the plant's minimal form if that has the asked structure."""
    if (model := spec.plant.minimal_model(spec.order)) is None or not spec.admits(model):
        return None
    if spec.fits_delay and spec.order == model.order:
        return model  # the user asked for a fit of this form, and this is it
    return model.noting(
        f"The plant's minimal order is {model.order}, so there is nothing to reduce at order "
        f"{spec.order}. The minimal model is returned."
    )


def _require_budget(budget: Budget, problem: Problem) -> None:
    if budget.remaining < (channels := sum(len(inputs) for _, inputs in problem.blocks)):
        raise ReductionError(
            f"max_evaluations={budget.remaining} is less than one for each of the {channels} "
            "channels. Give a few hundred for each."
        )
