"""The cost function at each order for a SISO record, with its starts and its finish."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._plants.model import Specification
from .._plants.plant import Plant
from .._plants.records import RecordPlant
from .._typing import Array
from .costs.budget import Budget
from .costs.function import CostFunction
from .costs.norms import Squares
from .models.numerators import StepSpace
from .models.parameterization import Parameterization, Region
from .objective import Objective
from .problem import FittingProblem
from .record_scan import Scan
from .record_summary import all_readings, summary
from .residuals.record import IntegratingSpace, Readings, RecordResiduals

_SLOWEST = 1e3  # time constants in record lengths; longer ones follow a ramp better, less stably
_FASTEST = 300  # rates in samples; faster poles vanish more fully, and stiffen the model
_FASTEST_WITH_ZEROS = 5  # the same, where a faster pole could hide a spike between two samples
# With a wider spread of rates, or a finer step in record lengths, slow poles read as integrators.
_WIDEST_SPREAD, _FINEST_STEP = 1e11, 1e-7
_BOX_DAMPING = 0.05  # a lighter one finds more resonances unaided, and thins the population


class RecordProblem(FittingProblem):
    """An integrator is a fixed factor of the model here, so the orders count the other poles."""

    def __init__(self, spec: Specification[Plant], objective: Objective, budget: Budget) -> None:
        plant = spec.plant
        assert isinstance(plant, RecordPlant)
        super().__init__(replace(spec, order=spec.order - plant.integrators), objective, budget)
        self.is_exact = False
        (self._trace,) = plant.traces
        self._horizon = self._trace.horizon(self._trace.held)
        low, high = spec.delay_range
        self._delay_range = low, max(low, min(high, self._horizon))

    def cost_at(self, order: int, *, is_target: bool = False) -> CostFunction:
        spec, region = self._spec_at(order), self._region
        # Above the Nyquist frequency an oscillation would fit the samples as well as its alias.
        floor = np.log(np.pi / self._step * np.array([0.9, 1.0])), np.log([1e-10, 0.7])
        coordinates = Parameterization(order, region, self._delay_range, floor)
        relative_degree, rate = max(spec.relative_degree, 0), np.sqrt(region.low * region.high)
        gain = self.plant.steady.item()
        shared = self._kept, gain, relative_degree, spec.match_dc, 0.0, 0.0, np.sqrt(rate)
        space = StepSpace(*shared)
        if self.plant.integrators:
            space = IntegratingSpace(*shared, has_feedthrough=spec.relative_degree < 0)
        loss = self.objective.loss if is_target else Squares()
        residuals = RecordResiduals(space, self._readings, not loss.is_least_squares)
        return CostFunction(
            coordinates, residuals, loss, self.budget, is_target, loss.is_least_squares
        )

    @cached_property
    def _poles(self) -> Array:
        return self._scan.resonances

    def fitted_starts(self, cost: CostFunction) -> Array:
        """Return the scan's guesses; poles that they lack start fast, and spare ones add delay."""
        coordinates, order, starts = cost.coordinates, cost.coordinates.order, []
        for guess in self._scan.lags + self._scan.pairs * (order > 1):
            fast = -coordinates.region.high / 1.5 ** np.arange(order)
            poles = np.append(guess.poles, fast)[None, :order]
            starts.append(coordinates.encode(poles, guess.delay + guess.lag * (not order)))
        return np.unique(np.vstack(starts), axis=0)

    def on_all_samples(self, cost: CostFunction, values: Array) -> CostFunction:
        """Return the cost function on these values at all the samples, in place of the summary."""
        assert isinstance(cost.residuals, RecordResiduals)
        residuals = replace(
            cost.residuals, readings=all_readings(replace(self._trace, values=values))
        )
        return replace(cost, residuals=residuals, is_reported=False)

    def finish(self, cost: CostFunction, point: Array) -> tuple[CostFunction, Array]:
        """Polish the winner on all samples, beside any guess that the summary has underrated."""
        if self._readings.is_whole or not cost.is_least_squares:
            return cost, point
        whole = self.on_all_samples(cost, self._trace.values)
        if self._readings.times[-1] < self._trace.times[-1] - self._horizon / 4:
            rivals = np.vstack([point, self.fitted_starts(cost)])
            point = rivals[np.union1d(0, whole(rivals).argmin())]
        points, costs = whole.loss.polish(whole, point)
        return whole, points[[costs.argmin()]]

    @cached_property
    def _readings(self) -> Readings:
        return summary(self._trace)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self._trace, self._delay_range, bool(self.plant.integrators))

    @cached_property
    def _step(self) -> float:
        """The time between samples where they are dense, as they may be just after a step."""
        trace = self._trace
        after = np.diff(trace.times[trace.times >= trace.held.times[0]])
        after = after[after > 1e-6 * trace.step]
        return min(trace.step, float(np.quantile(after, 0.1))) if len(after) else trace.step

    @cached_property
    def _region(self) -> Region:
        (low, high), best = self._delay_range, self._scan.lags[0]
        longest = min(
            high, 1.5 * best.delay + min(best.lag, self._horizon) / 2 + 2 * self._scan.step
        )
        step = float(np.clip(self._step, _FINEST_STEP * self._horizon, self._horizon))
        fastest = (_FASTEST_WITH_ZEROS if self.spec.numdeg else _FASTEST) / step
        return Region(
            low=0.5 / self._horizon,
            high=2 / step,
            damping=_BOX_DAMPING,
            slowest=max(1 / (_SLOWEST * self._horizon), fastest / _WIDEST_SPREAD),
            fastest=fastest,
            delays=(low, longest),
        )
