"""The objective of one output that several inputs drive, perhaps at the same time.

The search moves all channels at once. Its warm starts come from simpler problems: a linear fit on a
bank of lags shares the output out among the inputs, and each channel is fitted to its own share.
A channel can be stuck where it makes up for another's fault, so each is later fitted anew to what
the others leave. Channels often share their poles, and those of the output as a whole are a
further start.

Where the inputs are rich, `Subspaces` finds the poles of all channels at once. With those in the
bank the shares are right from the start, and no channel needs a search of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._fitting.coordinates import Parameterization
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals
from ..._linear.driven import driven_response
from ..._linear.realization import Realization
from ..._sources.model import Model, Specification
from ..._sources.records.subspace import Subspaces
from ..._sources.records.summary import all_readings
from ..._sources.records.trace import Trace
from ..._structures.input_sum import ChannelModels, JointParameterization, JointResiduals
from ..._structures.siso.structure import Siso
from ..._typing import Array
from ..objective import Objective, Solve
from .first_state import TraceObjective
from .objective import RecordObjective

_BANK, _RIDGE = 10, 1e-3  # lags for each input, and their damping: finer shares against wild ones
_MOVES_PER_POLE = 50  # of each input; with so many, it excites every frequency in every window
COARSE_SAMPLES = 400  # of a long record, on which the search runs before the polish on all


class _Channel(RecordObjective):
    @property
    def may_persist(self) -> bool:
        return False  # its share is only a guess, and it is fitted again with the next


@dataclass(frozen=True, eq=False)
class InputSumObjective(TraceObjective):
    """Shares and errors run over the samples of all traces, end to end."""

    stride: int = 1  # only every so many samples count

    @property
    def lower_orders(self) -> range:
        return range(0)  # each channel's own search passes through them

    @property
    def may_persist(self) -> bool:
        """Under rich inputs, lower minima are mostly poles that follow a disturbance."""
        return not self._is_rich

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        assert isinstance(cost.coordinates, JointParameterization)
        if cost.budget.remaining < len(self._channels):  # each takes at least one evaluation
            return self._guesses(cost.coordinates)
        if self._is_rich:
            pairs = zip(self._channels, cost.coordinates.parts, strict=True)
            own = np.hstack([channel.best_guess(part, cost.budget) for channel, part in pairs])
        else:
            own = self._refitted(cost, *self._first_shares, solve)[-1:]
        if self._are_unrelated and cost.budget.remaining >= len(self._channels):
            nothing = [0 * self._values] * len(self._channels)
            own = np.vstack([own, self._refitted(cost, nothing, self._values, solve)[-1:]])
        return np.vstack([own, self._guesses(cost.coordinates)])

    def rearranged(self, cost: CostFunction, point: Array, solve: Solve) -> Array:
        if self._is_rich:
            return super().rearranged(cost, point, solve)
        (model,) = cost.models(cost.solve(point[None]))
        assert isinstance(model, ChannelModels)
        shares = [self._share(j, channel) for j, channel in enumerate(model.channels)]
        errors = [
            np.pad(own.errors, (len(trace.times) - len(own.errors), 0))
            for own, trace in zip(self._remainders(self._assumed, model), self._traces, strict=True)
        ]
        return self._refitted(cost, shares, np.concatenate(errors), solve, point)

    def coarse(self) -> Objective | None:
        stride = max(len(trace.times) for trace in self._traces) // COARSE_SAMPLES
        return replace(self, stride=stride) if stride > 1 else None

    def apart(self) -> list[RecordObjective]:
        """Return objectives of one input each, whose scans find that channel's poles and delay."""
        inputs = range(len(self._channels) if self._are_unrelated else 0)
        return [*self._channels, *(self._channel(j, self._values) for j in inputs)]

    def _refitted(
        self,
        cost: CostFunction,
        shares: list[Array],
        errors: Array,
        solve: Solve,
        point: Array | None = None,
    ) -> Array:
        """Fit the channels in turn to what the others leave, and return the point after each."""
        assert isinstance(cost.coordinates, JointParameterization)
        parts, points = cost.coordinates.parts, []
        own = np.split(
            np.zeros(cost.coordinates.dimensions) if point is None else point, len(parts)
        )
        for j, part in enumerate(parts):
            channel = self._channel(j, shares[j] + errors)
            model = solve(channel, len(parts) - j + 1)
            errors = errors + shares[j] - self._share(j, model)
            (own[j],) = channel.structure.point_of(model, part)
            points.append(np.concatenate(own))
        return np.array(points)

    def _guesses(self, coordinates: Parameterization) -> Array:
        """Return the points at which all channels have the poles of the whole output."""
        assert isinstance(coordinates, JointParameterization)
        if not self.order:
            return np.zeros((0, coordinates.dimensions))
        plant, channels = self.spec.plant, self._channels
        delay = min(channel.likely_delay for channel in channels)
        subspaces = Subspaces(self._traces, self.order, delay, plant.integrators > 0)
        poles, pairs = (
            subspaces.poles(self.order, plant.dt),
            zip(channels, coordinates.parts, strict=True),
        )
        return np.hstack([channel.encoded(part, poles) for channel, part in pairs])

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        return self._parts_on(self._searched, self.stride)

    def _residuals(self, traces: Sequence[Trace]) -> Residuals:
        return self._parts_on(traces, 1)[1]

    def _parts_on(self, traces: Sequence[Trace], stride: int) -> tuple[Parameterization, Residuals]:
        parts = [
            channel.parts_on(all_readings(self.spec.plant.part(traces, [j]).traces, stride))
            for j, channel in enumerate(self._channels)
        ]
        coordinates, residuals = zip(*parts, strict=True)
        return JointParameterization.of(coordinates), JointResiduals(residuals)

    def _channel(self, index: int, values: Array) -> RecordObjective:
        """Return the objective of one input that is to explain these values."""
        pieces = np.split(values, np.cumsum([len(trace.times) for trace in self._traces])[:-1])
        traces = [replace(own, values=y) for own, y in zip(self._assumed, pieces, strict=True)]
        spec = replace(self.spec, plant=self.spec.plant.part(traces, [index]))
        return _Channel(Siso(self.structure.numdeg, self.structure.delays), spec, self.loss)

    def _share(self, index: int, model: Model) -> Array:
        (whole, delay, _), dt = self._path(model), self.spec.plant.dt
        return np.concatenate(
            [
                driven_response(whole, own.inputs[index], own.times, delay, dt)[0]
                for own in self._traces
            ]
        )

    @cached_property
    def _is_rich(self) -> bool:
        """Whether the subspaces find a channel's poles, so that it needs no search of its own."""
        moves = np.sum(
            [[len(held.times) for held in own.inputs.values()] for own in self._traces], axis=0
        )
        return moves.min() >= _MOVES_PER_POLE * self.order > 0 and not self.spec.fits_delay

    @property
    def _are_unrelated(self) -> bool:
        """Whether the other inputs are like noise to each, so that a scan finds its delay.

        Lags imitate a delay badly, so the bank's shares may be worse than none.
        """
        return self.spec.fits_delay and not all(trace.is_step_test for trace in self._traces)

    @cached_property
    def _values(self) -> Array:
        return np.concatenate([_centred(trace.values) for trace in self._traces])

    @cached_property
    def _channels(self) -> list[RecordObjective]:
        shares, errors = self._first_shares
        return [self._channel(j, share + errors) for j, share in enumerate(shares)]

    @cached_property
    def _searched(self) -> list[Trace]:
        delays = [channel.likely_delay for channel in self._channels]
        if self._are_unrelated:
            delays = [
                min(own, self._channel(j, self._values).likely_delay)
                for j, own in enumerate(delays)
            ]
        delay = max(delays)
        return [trace.assuming(bool(trace.at_rest), delay) for trace in self._assumed]

    @cached_property
    def _first_shares(self) -> tuple[list[Array], Array]:
        """Each input's part of the output and the rest, from a damped fit on lags of all speeds."""
        traces, inputs = self._assumed, len(self.spec.plant.interface.inputs)
        longest, step = max(own.times[-1] for own in traces), min(own.step for own in traces)
        forced = []
        for j in range(inputs):
            horizon = max(trace.horizon(trace.inputs[j]) for trace in traces)
            rates = np.geomspace(2 / horizon, 1 / step, _BANK)
            bank = _bank(np.append(-rates, self._all_poles))
            forced.append(np.hstack([self._filtered(trace, j, bank) for trace in traces]))
        rates = np.geomspace(0.1 / longest, 1 / step, _BANK)
        free = [
            _centred(np.exp(-np.outer(rates[: _BANK * (not own.at_rest)], own.times)))
            for own in traces
        ]
        design = np.vstack([*forced, block_diag(*free)])
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
        values, gram = self._values, design @ design.T + _RIDGE**2 * np.eye(len(design))
        weights = np.linalg.solve(gram, design @ values)
        banks = np.arange(inputs * len(forced[0])).reshape(inputs, -1)
        return [weights[own] @ design[own] for own in banks], values - weights @ design

    @cached_property
    def _all_poles(self) -> Array:
        """The poles of all channels in s, one of each pair, unless the inputs are single steps."""
        plant, order = self.spec.plant, self.order * len(self.spec.plant.interface.inputs)
        if not order or all(trace.is_step_test for trace in self._traces):
            return np.zeros(0)
        subspaces = Subspaces(self._traces, order, self.spec.delay_range[0], plant.integrators > 0)
        poles = subspaces.poles(order, plant.dt)[:2].ravel()
        return -abs(poles.real[poles.imag >= 0]) + 1j * poles.imag[poles.imag >= 0]

    def _filtered(self, trace: Trace, index: int, bank: Realization) -> Array:
        held, delay = trace.inputs[index], self.spec.delay_range[0]
        responses = driven_response(bank, held, trace.times, delay, 0.0)
        if self.spec.plant.integrators:
            responses[0] = held.integral(*held.locate(trace.times, delay))
        return _centred(responses)


def _bank(poles: Array) -> Realization:
    """Return the filters with these poles side by side, with an output for each state."""
    blocks = [[[p.real, -p.imag], [p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    B = np.concatenate([[abs(p), 0.0][: 1 + bool(p.imag)] for p in poles])[:, None]
    return Realization(block_diag(*blocks), B, np.eye(len(B)), np.zeros_like(B))


def _centred(signals: Array) -> Array:
    return signals - signals.mean(axis=-1, keepdims=True)
