"""The objective of a record: the errors at its samples, for one output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.budget import Budget
from ..._fitting.coordinates import Parameterization, Region
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals
from ..._linear.held import Impulse
from ..._sources.model import Specification
from ..._sources.records.scan import Guess, Scan
from ..._sources.records.subspace import Subspaces
from ..._sources.records.summary import Readings, all_readings, summary
from ..._sources.records.trace import Trace
from ..._typing import Array
from ..objective import Solve, Winner
from .first_state import TraceObjective

_SLOWEST = 1e3  # time constants in record lengths; longer ones follow a ramp better, less stably
_FASTEST = 300  # rates in samples; faster poles vanish more fully, and stiffen the model
_FASTEST_WITH_ZEROS = 5  # the same, where a faster pole could hide a spike between two samples
# With a wider spread of rates, or a finer step in record lengths, slow poles read as integrators.
_WIDEST_SPREAD, _FINEST_STEP = 1e11, 1e-7
_BOX_DAMPING = 0.05  # a lighter one finds more resonances unaided, and thins the population
# The same two rates for the bilinear transform of a discrete model, in which z = 0 has the rate 2.
# These are the poles z = -0.6 for the global search, and z = -0.999 for the polish.
_HIGH_IN_Z, _FASTEST_IN_Z = 8, 4000
_SCANNED = 3  # traces of a list, those that move most; each costs a scan


@dataclass(frozen=True, eq=False)
class RecordObjective(TraceObjective):
    """One input. The search sees a summary of a long record, and the winner all its samples."""

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        return self._guesses(cost.coordinates)

    def parts_on(self, readings: Readings) -> tuple[Parameterization, Any]:
        """Return the coordinates, and the least-squares residuals on these readings."""
        return self._coordinates(self.spec), self.structure.on_record(
            self.spec, self._region, readings, False
        )

    def best_guess(self, coordinates: Parameterization, budget: Budget) -> Array:
        """Return the guess that fits best, as a row."""
        guesses = self._guesses(coordinates)
        return guesses[[self.cost_at(self.order, budget)(guesses).argmin()]]

    def encoded(self, coordinates: Parameterization, poles: Array) -> Array:
        """Return the points for rows of poles in s, at the likeliest delay."""
        return coordinates.encode(self._transformed(poles), self.likely_delay)

    @cached_property
    def likely_delay(self) -> float:
        return min(scan.lags[0].delay for scan in self._scans)

    def _on_all_samples(self, cost: CostFunction, point: Array) -> Winner:
        """Polish beside any guess that the summary has underrated."""
        pairs = list(zip(self._summary, self._searched, strict=True))
        if all(len(own.times) == len(trace.times) for own, trace in pairs):
            return cost, point
        whole = self._on(cost, self._searched)
        is_cut = any(own.times[-1] < trace.times[-1] - self._horizon / 4 for own, trace in pairs)
        if is_cut or isinstance(self._moved[0].held, Impulse):
            guesses = self._guesses(cost.coordinates)
            point = np.vstack([point, guesses[whole(guesses).argmin()]])
        return whole, self._polished(whole, point)

    def _residuals(self, traces: Sequence[Trace]) -> Residuals:
        return self.structure.on_record(self.spec, self._region, all_readings(traces), False)

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        moves_numerator = is_target and not self.loss.is_least_squares
        residuals = self.structure.on_record(spec, self._region, self._summary, moves_numerator)
        return self._coordinates(spec), residuals

    def _coordinates(self, spec: Specification[Any]) -> Parameterization:
        # Above the Nyquist frequency an oscillation would fit the samples as well as its alias.
        floor = np.log(np.pi / self._step * np.array([0.9, 1.0])), np.log([1e-10, 0.7])
        coordinates = self.structure.coordinates(
            replace(spec, delays=self._delay_range), self._region
        )
        return coordinates if spec.plant.dt else coordinates.with_floor(floor)

    def _guesses(self, coordinates: Parameterization) -> Array:
        """Return the scans' guesses and those of the subspaces."""
        order = coordinates.order
        guesses = [guess for scan in self._scans for guess in scan.lags + scan.pairs * (order > 1)]
        if isinstance((trace := self._moved[0]).held, Impulse):
            # Its response may begin with a jump, and then no descent moves the delay past a sample.
            jump = abs(np.diff(trace.values)).argmax()
            guesses += [replace(guesses[0], delay=trace.times[jump : jump + 2].mean())]
        starts = [self._start(coordinates, guess) for guess in guesses]
        if order > 1:
            starts.append(
                self.encoded(coordinates, self._subspaces.poles(order, self.spec.plant.dt))
            )
        return np.unique(np.vstack(starts), axis=0)

    def _start(self, coordinates: Parameterization, guess: Guess) -> Array:
        """Poles that a guess lacks start fast, and spare ones add delay."""
        order = coordinates.order
        fast = -2 / self._resolution / 1.5 ** np.arange(order)
        poles = np.append(self._transformed(guess.poles), fast)[None, :order]
        return coordinates.encode(poles, guess.delay + guess.lag * (not order))

    def _transformed(self, poles: Array) -> Array:
        """Return poles in s as the search holds them: bilinear transforms, if it is discrete."""
        if not (h := self.spec.plant.interface.half_step):
            return poles
        poles = np.tanh(h * poles) / h
        return np.where(abs(poles.imag) < 1e-9 * abs(poles), poles.real, poles)

    def _felt_poles(self, cost: CostFunction) -> Array:
        return self._transformed(np.concatenate([scan.resonances for scan in self._scans]))

    @cached_property
    def _moved(self) -> list[Trace]:
        """The traces in which the input moves, by falling variation."""
        moved = [trace for trace in self._traces if trace.horizon(trace.held) > 0]
        return sorted(moved, key=lambda trace: -len(trace.times) * trace.values.var())

    @cached_property
    def _horizon(self) -> float:
        return max(trace.horizon(trace.held) for trace in self._moved)

    @property
    def _delay_range(self) -> tuple[float, float]:
        low, high = self.spec.delay_range
        return low, max(low, min(high, self._horizon))

    @cached_property
    def _searched(self) -> list[Trace]:
        # The scan's lags overrate a delay rather than underrate it.
        delay = min(self.likely_delay + self._scans[0].step, self._delay_range[1])
        return [trace.assuming(bool(trace.at_rest), delay) for trace in self._assumed]

    @cached_property
    def _summary(self) -> Readings:
        return summary(self._searched, bool(self.spec.plant.dt))

    @cached_property
    def _scans(self) -> list[Scan]:
        integrates = bool(self.spec.plant.integrators)
        return [
            Scan(replace(trace, at_rest=at_rest), self._delay_range, integrates)
            for trace in self._moved[:_SCANNED]
            for at_rest in _starts_to_scan(trace)
        ]

    @cached_property
    def _subspaces(self) -> Subspaces:
        return Subspaces(
            self._moved, self.order, self.likely_delay, self.spec.plant.integrators > 0
        )

    @cached_property
    def _step(self) -> float:
        """The time between samples where they are dense, as they may be just after a step."""
        steps = [trace.step for trace in self._moved]
        for trace in self._moved:
            after = np.diff(trace.times[trace.times >= trace.held.times[0]])
            after = after[after > 1e-6 * trace.step]
            steps += [float(np.quantile(after, 0.1))] if len(after) else []
        return min(steps)

    @property
    def _resolution(self) -> float:
        step = float(np.clip(self._step, _FINEST_STEP * self._horizon, self._horizon))
        return self.spec.plant.dt or step

    @cached_property
    def _region(self) -> Region:
        (low, high), step = self._delay_range, self._resolution
        longest = max(
            1.5 * scan.lags[0].delay + min(scan.lags[0].lag, self._horizon) / 2 + 2 * scan.step
            for scan in self._scans
        )
        rates = 2, _FASTEST_WITH_ZEROS if self.spec.numdeg else _FASTEST
        top, fastest = np.divide((_HIGH_IN_Z, _FASTEST_IN_Z) if self.spec.plant.dt else rates, step)
        return Region(
            low=0.5 / self._horizon,
            high=top,
            damping=_BOX_DAMPING,
            slowest=max(1 / (_SLOWEST * self._horizon), fastest / _WIDEST_SPREAD),
            fastest=fastest,
            delays=(low, min(high, longest)),
        )


def _starts_to_scan(trace: Trace) -> tuple[bool, ...]:
    """A scan from a free state is blind to much of a few steps, so one from rest comes with it."""
    if trace.at_rest or trace.is_step_test:
        return (True,)
    return (False,) if trace.is_busy else (True, False)
