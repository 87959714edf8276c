"""The objective of a record: the errors at its samples, for one output."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.coordinates import Parameterization, Region
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals
from ..._sources.model import Model, Specification
from ..._sources.records.record import Trace
from ..._sources.records.scan import Scan
from ..._sources.records.summary import Readings, all_readings, summary
from ..._sources.samples import Guide
from ..._structures.substitution import Substitution
from ..._typing import Array
from ..objective import Objective, Solve, Winner

_SLOWEST = 1e3  # time constants in record lengths; longer ones follow a ramp better, less stably
_FASTEST = 300  # rates in samples; faster poles vanish more fully, and stiffen the model
_FASTEST_WITH_ZEROS = 5  # the same, where a faster pole could hide a spike between two samples
# With a wider spread of rates, or a finer step in record lengths, slow poles read as integrators.
_WIDEST_SPREAD, _FINEST_STEP = 1e11, 1e-7
_BOX_DAMPING = 0.05  # a lighter one finds more resonances unaided, and thins the population


@dataclass(frozen=True, eq=False)
class RecordObjective(Objective):
    """One input. The search sees a summary of a long record, and the winner all its samples."""

    def variants(self) -> list[tuple[Objective, Substitution]]:
        return [(self, Substitution(self.spec))]

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        return self._guesses(cost.coordinates)

    def refined(self, cost: CostFunction, point: Array) -> Winner:
        """Polish on all samples, beside any guess that the summary has underrated."""
        if self._summary.is_whole or not cost.is_least_squares:
            return cost, point
        residuals = self.parts_on(all_readings(self._trace))[1]
        whole = replace(cost, residuals=residuals, is_reported=False)
        if self._summary.times[-1] < self._trace.times[-1] - self._horizon / 4:
            rivals = np.vstack([point, self._guesses(cost.coordinates)])
            point = rivals[np.union1d(0, whole(rivals).argmin())]
        points, costs = whole.loss.polish(whole, point)
        return whole, points[[costs.argmin()]]

    def guide_near(self, model: Model) -> Guide:
        times = self._trace.times - self._trace.held.times[0]
        return Guide.by_step_response(model, self.spec.plant.delay, times)

    def parts_on(self, readings: Readings) -> tuple[Parameterization, Any]:
        """Return the coordinates, and the least-squares residuals on these readings."""
        return self._coordinates(self.spec), self.structure.on_record(
            self.spec, self._region, readings, False
        )

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        moves_numerator = is_target and not self.loss.is_least_squares
        residuals = self.structure.on_record(spec, self._region, self._summary, moves_numerator)
        return self._coordinates(spec), residuals

    def _coordinates(self, spec: Specification[Any]) -> Parameterization:
        # Above the Nyquist frequency an oscillation would fit the samples as well as its alias.
        floor = np.log(np.pi / self._step * np.array([0.9, 1.0])), np.log([1e-10, 0.7])
        spec = replace(spec, delays=self._delay_range)
        return self.structure.coordinates(spec, self._region).with_floor(floor)

    def _guesses(self, coordinates: Parameterization) -> Array:
        """Return the scan's guesses; poles that they lack start fast, and spare ones add delay."""
        order, starts = coordinates.order, []
        for guess in self._scan.lags + self._scan.pairs * (order > 1):
            fast = -coordinates.region.high / 1.5 ** np.arange(order)
            poles = np.append(guess.poles, fast)[None, :order]
            starts.append(coordinates.encode(poles, guess.delay + guess.lag * (not order)))
        return np.unique(np.vstack(starts), axis=0)

    def _felt_poles(self, cost: CostFunction) -> Array:
        return self._scan.resonances

    @property
    def _trace(self) -> Trace:
        (trace,) = self.spec.plant.traces
        return trace

    @property
    def _horizon(self) -> float:
        return self._trace.horizon(self._trace.held)

    @property
    def _delay_range(self) -> tuple[float, float]:
        low, high = self.spec.delay_range
        return low, max(low, min(high, self._horizon))

    @cached_property
    def _summary(self) -> Readings:
        return summary(self._trace)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self._trace, self._delay_range, bool(self.spec.plant.integrators))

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
        longest = 1.5 * best.delay + min(best.lag, self._horizon) / 2 + 2 * self._scan.step
        step = float(np.clip(self._step, _FINEST_STEP * self._horizon, self._horizon))
        fastest = (_FASTEST_WITH_ZEROS if self.spec.numdeg else _FASTEST) / step
        return Region(
            low=0.5 / self._horizon,
            high=2 / step,
            damping=_BOX_DAMPING,
            slowest=max(1 / (_SLOWEST * self._horizon), fastest / _WIDEST_SPREAD),
            fastest=fastest,
            delays=(low, min(high, longest)),
        )
