"""What the objectives on a record share: the search's assumption about rest, and its revision.

A search assumes either rest or a free state, and leaves out a fixed
number of first samples. Were that number to follow each candidate's delay, a long delay would be
rewarded with less to explain. The winner is then polished on the samples that count for its own
delay, and tried under the opposite assumption. The score of `metrics._initial_state` picks one.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._fitting.budget import Budget
from ..._fitting.coordinates import Parameterization
from ..._fitting.cost import CostFunction, plain
from ..._fitting.linear_fit import Residuals
from ..._fitting.newton import descend
from ..._fitting.whole_delays import step_delay
from ..._linear.driven import in_delta_form
from ..._sources.model import Model
from ..._sources.records.trace import Trace
from ..._sources.samples import Guide
from ..._structures.substitution import Substitution
from ..._typing import Array
from ...metrics._initial_state import Path, Remainder, remainder
from ..objective import Objective, Winner
from .guide import InputSpectra

# A trial descends from so many starts, for so many steps at most, and to that tolerance.
_TRIAL_STARTS, _TRIAL_STEPS, _TRIAL_GAIN = 3, 8, 1e-4
_REVISIONS = 3  # polishes; each may move the delay past a sample, or change a trace's verdict
_SETTLING = 4  # time constants in the record, by which a mode has shown its gain


class Verdict(NamedTuple):
    score: float
    traces: list[Trace]  # the samples that count, each with `at_rest` decided


@dataclass(frozen=True, eq=False)
class TraceObjective(Objective):
    """The errors at the samples of some traces."""

    least_decay: float = field(default=0.0, kw_only=True)  # of any pole

    def variants(self) -> list[tuple[Objective, Substitution]]:
        return [(self, Substitution(self.spec))]

    def fallbacks(self, mended: Model) -> list[tuple[Objective, Substitution]]:
        """A pole too slow for the record can have any gain, and mending does not move it far."""
        least = _SETTLING / max(trace.times[-1] for trace in self._traces)
        is_slow = np.any(-mended.compact.poles.real < least)
        return replace(self, least_decay=least).variants() if is_slow else []

    def key(self, order: int) -> tuple[int, ...]:
        return *super().key(order), self.least_decay > 0

    def cost_at(self, order: int, budget: Budget, *, is_target: bool = False) -> CostFunction:
        cost = super().cost_at(order, budget, is_target=is_target)
        if self.least_decay <= (region := cost.coordinates.region).slowest:
            return cost
        region = replace(region, slowest=self.least_decay, low=max(region.low, self.least_decay))
        return replace(cost, coordinates=replace(cost.coordinates, region=region))

    def guide_near(self, model: Model) -> Guide:
        return self._spectra.guide_near(model)

    def refined(self, cost: CostFunction, point: Array) -> Winner:
        if not cost.is_least_squares:
            return cost, point
        traces = self._searched
        cost, point = self._on_all_samples(cost, point)
        if all(trace.at_rest for trace in self._traces):
            return cost, point
        verdict = self._judged(cost, point)
        if any(trace.at_rest is None for trace in self._traces):
            flipped, trial = self._opposite(cost, point)
            if (other := self._judged(*trial)).score < verdict.score:
                (cost, point), verdict, traces = trial, other, flipped
                point = self._polished(cost, point)
                verdict = self._judged(cost, point)
        for _ in range(_REVISIONS):
            if _assumptions(verdict.traces) == _assumptions(traces):
                break
            traces = verdict.traces
            cost = self._on(cost, traces)
            point = self._polished(cost, point)
            verdict = self._judged(cost, point)
        return cost, point

    def _opposite(self, cost: CostFunction, point: Array) -> tuple[list[Trace], Winner]:
        """Return the traces with the other start where it is open, and a rough optimum on them."""
        delay = cost.coordinates.decode(point)[1].max()
        traces = [
            trace.assuming(not tried.at_rest if trace.at_rest is None else trace.at_rest, delay)
            for trace, tried in zip(self._traces, self._assumed, strict=True)
        ]
        cost = self._on(cost, traces)
        # A fit from rest may have bent its poles, and a free state can imitate a single step.
        if any(not trace.at_rest or trace.is_step_test for trace in traces):
            point = np.vstack([point, self._guesses(cost.coordinates)])
        return traces, (cost, self._roughly(cost, point))

    def _roughly(self, cost: CostFunction, points: Array) -> Array:
        """Return the best point after a few steps from the best of these."""
        points = points[np.argsort(cost(points), kind="stable")[:_TRIAL_STARTS]]
        points, costs = descend(cost, points, plain, _TRIAL_STEPS, _TRIAL_GAIN)
        return points[[costs.argmin()]]

    def _polished(self, cost: CostFunction, points: Array) -> Array:
        points, costs = cost.loss.polish(cost, points)
        step_delay(cost, points, costs)
        return points[[costs.argmin()]]

    def _on(self, cost: CostFunction, traces: Sequence[Trace]) -> CostFunction:
        return replace(cost, residuals=self._residuals(traces), is_reported=False)

    def _judged(self, cost: CostFunction, point: Array) -> Verdict:
        (model,) = cost.models(cost.solve(point))
        try:
            left = self._remainders(self._traces, model)
        except np.linalg.LinAlgError:  # a candidate that has overflowed
            return Verdict(np.inf, self._searched)
        return Verdict(sum(own.score for own in left), [own.trace for own in left])

    def _remainders(self, traces: Sequence[Trace], model: Model) -> list[Remainder]:
        paths = [self._path(channel) for channel in getattr(model, "channels", [model])]
        return [remainder(trace, paths, self.spec.plant.dt) for trace in traces]

    def _path(self, model: Model) -> Path:
        whole = in_delta_form(model.stable + model.unstable, self.spec.plant.dt)
        return Path(whole, model.delay or 0.0, model.unstable.order)

    @property
    def _traces(self) -> tuple[Trace, ...]:
        return tuple(self.spec.plant.traces)

    @cached_property
    def _spectra(self) -> InputSpectra:
        return InputSpectra(self.spec.plant)

    @cached_property
    def _assumed(self) -> list[Trace]:
        """The traces with a start for each; the open ones all get the same."""
        rests = all(_is_safely_at_rest(trace) for trace in self._traces if trace.at_rest is None)
        return [replace(own, at_rest=rests) if own.at_rest is None else own for own in self._traces]

    @property
    @abstractmethod
    def _searched(self) -> list[Trace]:
        """The traces as the search takes them."""

    @abstractmethod
    def _residuals(self, traces: Sequence[Trace]) -> Residuals:
        """Return the least-squares residuals on all samples of these traces."""

    @abstractmethod
    def _guesses(self, coordinates: Parameterization) -> Array:
        """Return starts that come straight from the samples."""

    def _on_all_samples(self, cost: CostFunction, point: Array) -> Winner:
        """Return the optimum on the traces, of which the search may have seen only a summary."""
        return cost, point


def _is_safely_at_rest(trace: Trace) -> bool:
    """A free state includes rest, so a search takes that unless it may imitate a first step."""
    return trace.suggests_rest and (
        trace.is_step_test or trace.lead_in.is_flat or not trace.lead_in.samples
    )


def _assumptions(traces: Sequence[Trace]) -> list[tuple[bool | None, int]]:
    return [(trace.at_rest, len(trace.times)) for trace in traces]
