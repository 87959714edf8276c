"""The objective of one output that several inputs drive, perhaps at the same time.

The search moves all channels at once. Its warm starts come from simpler problems: a linear fit on a
bank of lags shares the output out among the inputs, and each channel is fitted to its own share.
A channel can be stuck where it makes up for another's fault, so each is later fitted anew to what
the others leave.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.coordinates import Parameterization
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals
from ..._linear.realization import Realization
from ..._linear.simulation import held_response
from ..._sources.model import Model, Specification
from ..._sources.records.record import Trace
from ..._sources.records.summary import Readings
from ..._structures.input_sum import ChannelModels, JointParameterization, JointResiduals
from ..._structures.siso.structure import Siso
from ..._structures.substitution import Substitution
from ..._typing import Array
from ..objective import Objective, Solve
from .objective import RecordObjective

_BANK, _RIDGE = 10, 1e-3  # lags for each input, and their damping: finer shares against wild ones
_COARSE_SAMPLES = 600  # of a long record, on which the search runs before the polish on all


@dataclass(frozen=True, eq=False)
class InputSumObjective(Objective):
    stride: int = 1  # only every so many samples count

    @property
    def lower_orders(self) -> range:
        return range(0)  # each channel's own search passes through them

    def variants(self) -> list[tuple[Objective, Substitution]]:
        return [(self, Substitution(self.spec))]

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        return self._refitted(cost, self._first_shares, solve)[-1:]

    def rearranged(self, cost: CostFunction, point: Array, solve: Solve) -> Array:
        (model,) = cost.models(cost.solve(point[None]))
        assert isinstance(model, ChannelModels)
        shares = [self._share(j, channel) for j, channel in enumerate(model.channels)]
        return self._refitted(cost, shares, solve, point)

    def coarse(self) -> Objective | None:
        stride = len(self._trace.times) // _COARSE_SAMPLES
        return replace(self, stride=stride) if stride > 1 else None

    def _refitted(
        self, cost: CostFunction, shares: list[Array], solve: Solve, point: Array | None = None
    ) -> Array:
        """Fit the channels in turn to what the others leave, and return the point after each."""
        assert isinstance(cost.coordinates, JointParameterization)
        parts, shares, points = cost.coordinates.parts, list(shares), []
        own = np.split(
            np.zeros(cost.coordinates.dimensions) if point is None else point, len(parts)
        )
        for j, part in enumerate(parts):
            channel = self._channel(j, shares)
            model = solve(channel, len(parts) - j + 1)
            shares[j], (own[j],) = self._share(j, model), channel.structure.point_of(model, part)
            points.append(np.concatenate(own))
        return np.array(points)

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        trace, shares, parts = self._trace, self._first_shares, []
        times, values = trace.times[:: self.stride], trace.values[:: self.stride]
        for j, held in trace.inputs.items():
            readings = Readings(times, values, np.full(len(times), 1 / len(times)), held)
            parts.append(self._channel(j, shares).parts_on(readings))
        coordinates, residuals = zip(*parts, strict=True)
        return JointParameterization.of(coordinates), JointResiduals(residuals)

    def _channel(self, index: int, shares: list[Array]) -> RecordObjective:
        rest = self._trace.values - sum(shares) + shares[index]
        spec = replace(self.spec, plant=self.spec.plant.part(self._trace, [index], rest))
        return RecordObjective(Siso(self.structure.numdeg, self.structure.delays), spec, self.loss)

    def _share(self, index: int, model: Model) -> Array:
        whole, trace = model.stable + model.unstable, self._trace
        return held_response(whole, trace.inputs[index], trace.times, model.delay or 0.0)[0]

    @property
    def _trace(self) -> Trace:
        (trace,) = self.spec.plant.traces
        return trace

    @cached_property
    def _first_shares(self) -> list[Array]:
        """Each input's part of the output, from a damped linear fit on lags of all speeds."""
        trace, columns = self._trace, []
        for held in trace.inputs.values():
            rates = np.geomspace(2 / trace.horizon(held), 1 / trace.step, _BANK)
            bank = Realization(np.diag(-rates), rates[:, None], np.eye(_BANK), np.zeros((_BANK, 1)))
            columns.append(held_response(bank, held, trace.times, 0.0))
            if self.spec.plant.integrators:
                columns[-1][0] = held.integral(*held.locate(trace.times))
        design = np.vstack(columns)
        design -= design.mean(axis=1, keepdims=True)
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
        gram = design @ design.T + _RIDGE**2 * np.eye(len(design))
        weights = np.linalg.solve(gram, design @ (trace.values - trace.values.mean()))
        parts = zip(np.split(weights, len(columns)), np.split(design, len(columns)), strict=True)
        return [own @ rows for own, rows in parts]
