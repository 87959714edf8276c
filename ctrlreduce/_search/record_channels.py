"""A record with several inputs or outputs, by passing the one search over its channels.

The outputs are separate problems. The inputs of one output may move at the same time, so:

1. A linear fit on a bank of lags shares the output out among the inputs.
2. Each channel in turn is searched on what the others leave.
3. All of them are polished together, also from scattered starts, and step 2 is repeated while
   that pays.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import ReductionError
from .._linear.realization import Realization
from .._linear.simulation import held_response
from .._plants.model import Model, Specification
from .._plants.records import RecordPlant, Trace
from .._typing import Array
from .costs.budget import Budget
from .driver import Report, search
from .exploration import Settings
from .objective import Objective
from .record_joint import polish_jointly
from .record_problem import RecordProblem

_PASSES, _WORTH_A_PASS = 4, 1e-3  # more passes, or a lower gain in RMS, escape more wrong shares
# A lag of many record lengths is a drift, whose gain means nothing. Real records always have some,
# so a scattered start may bring one in only if it leaves less than this share of the error.
_DRIFT, _DRIFT_EVIDENCE = 10, 0.7
_BANK, _RIDGE = 10, 1e-3  # lags for each input, and their damping: finer shares against wild ones


def search_channels(
    spec: Specification[RecordPlant], objective: Objective, settings: Settings
) -> tuple[dict[tuple[int, int], Model], Report]:
    """Return the model of each (output, input), within one budget and under one callback."""
    budget = Budget(settings.max_evaluations, settings.callback)
    fits = [_OutputFit(spec, trace, objective, settings, budget) for trace in spec.plant.traces]
    channels = [(fit, index) for fit in fits for index in fit.trace.inputs]
    if budget.remaining < len(channels):
        raise ReductionError(
            f"max_evaluations={settings.max_evaluations} is less than one for each of the "
            f"{len(channels)} channels. Give a few hundred for each."
        )

    def record_error() -> float:
        errors = np.concatenate([fit.errors() for fit in fits])
        budget.record(0, value := float(np.sqrt(np.mean(errors**2))))
        return value

    sources = {
        fit.search(index, len(channels) - done + settings.polish)
        for done, (fit, index) in enumerate(channels)
    }
    before = record_error()
    for fit in fits if settings.polish else ():
        fit.refine()
        record_error()
    models = {(fit.trace.output, index): fit.models[index] for fit, index in channels}
    source = "search" if sources == {"search"} else "warm start"
    return models, Report(budget.evaluations, budget.history, before, source)


class _OutputFit:
    """The models of one trace's inputs, and the share of the output that each explains."""

    def __init__(
        self,
        spec: Specification[RecordPlant],
        trace: Trace,
        objective: Objective,
        settings: Settings,
        budget: Budget,
    ) -> None:
        self.trace, self._shares = trace, _first_shares(trace, bool(spec.plant.integrators))
        self.models: dict[int, Model] = {}
        self._spec, self._objective = spec, objective
        self._settings, self._budget = settings, budget

    def errors(self) -> Array:
        rest = self.trace.values - sum(self._shares.values())
        return rest - rest.mean()

    def search(self, index: int, claims: int) -> str:
        """Search one channel with one of `claims` equal parts of the budget; return the source."""
        budget, spent = self._budget, self._budget.evaluations

        def count(progress: Any) -> bool:
            budget.record(spent + progress.nfev - budget.evaluations)
            return not budget.remaining

        limit = None if budget.remaining == np.inf else max(int(budget.remaining / claims), 1)
        settings = replace(self._settings, max_evaluations=limit, callback=count)
        model, report = search(self._channel(index), self._objective, settings, {})
        budget.evaluations = spent + report.evaluations
        self._offer({index: model})
        return report.source

    def refine(self) -> None:
        """Polish the channels together, and search them again on their truer shares."""
        inputs = list(self.trace.inputs)
        if len(inputs) == 1:
            return
        rng = np.random.default_rng([self._settings.entropy, self.trace.output])
        self._polish()
        for _ in range(_PASSES):
            before = np.std(self.errors())
            for index in inputs:
                if self._budget.remaining > len(inputs):
                    self.search(index, len(inputs) + 1)
            self._polish()
            if self._settings.warm_start:
                self._polish(rng)
            if np.std(self.errors()) >= (1 - _WORTH_A_PASS) * before:
                break

    def _polish(self, rng: np.random.Generator | None = None) -> None:
        inputs, costs = list(self.trace.inputs), []
        with np.errstate(all="ignore"):  # as in the search
            for index in inputs:
                problem = RecordProblem(self._channel(index), self._objective, self._budget)
                costs.append(
                    problem.on_all_samples(problem.cost_at(problem.order), self.trace.values)
                )
            found = polish_jointly(costs, [self.models[j] for j in inputs], self._budget, rng)
        for models in found:
            is_leap = rng is not None and any(map(self._drifts, models))
            self._offer(dict(zip(inputs, models, strict=True)), _DRIFT_EVIDENCE if is_leap else 1.0)

    def _drifts(self, model: Model) -> bool:
        slowest = abs(model.stable.poles).min(initial=np.inf)
        return bool(slowest * _DRIFT * self.trace.times[-1] < 1)

    def _channel(self, index: int) -> Specification[RecordPlant]:
        """Return the problem of one input: to explain what the others leave."""
        others = sum(share for other, share in self._shares.items() if other != index)
        plant = self._spec.plant.of_input(self.trace, index, self.trace.values - others)
        return replace(self._spec, plant=plant)

    def _offer(self, models: dict[int, Model], ratio: float = 1.0) -> None:
        """Take the models if they are the first, or leave less than `ratio` of the error."""
        trace, shares = self.trace, dict(self._shares)
        for index, model in models.items():
            whole, held = model.stable + model.kept, trace.inputs[index]
            shares[index] = held_response(whole, held, trace.times, model.delay or 0.0)[0]
        is_better = np.std(trace.values - sum(shares.values())) < ratio * np.std(self.errors())
        if is_better or models.keys() - self.models.keys():
            self.models, self._shares = self.models | models, shares


def _first_shares(trace: Trace, integrates: bool) -> dict[int, Array]:
    """Return each input's part of the output, from a damped linear fit on lags of all speeds."""
    if len(trace.inputs) == 1:
        return dict.fromkeys(trace.inputs, np.zeros(len(trace.times)))
    columns = []
    for held in trace.inputs.values():
        rates = np.geomspace(2 / trace.horizon(held), 1 / trace.step, _BANK)
        bank = Realization(np.diag(-rates), rates[:, None], np.eye(_BANK), np.zeros((_BANK, 1)))
        columns.append(held_response(bank, held, trace.times, 0.0))
        if integrates:
            columns[-1][0] = held.integral(*held.locate(trace.times))
    design = np.vstack(columns)
    design -= design.mean(axis=1, keepdims=True)
    design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
    gram = design @ design.T + _RIDGE**2 * np.eye(len(design))
    weights = np.linalg.solve(gram, design @ (trace.values - trace.values.mean()))
    parts = zip(np.split(weights, len(columns)), np.split(design, len(columns)), strict=True)
    return dict(zip(trace.inputs, (own @ rows for own, rows in parts), strict=True))
