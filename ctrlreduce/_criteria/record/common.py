"""The objective of a record whose channels all have the same poles and the same delay.

The search is that of a single channel, and climbs through the lower orders in the same way. So a
mode that only one output shows is added where it helps most. The other starts are the guesses of
the strongest channels, and the subspace estimate from all outputs together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._fitting.coordinates import Parameterization
from ..._fitting.cost import CostFunction
from ..._fitting.linear_fit import Residuals
from ..._sources.model import Model, Specification
from ..._sources.records.subspace import Subspaces
from ..._sources.records.summary import all_readings
from ..._sources.records.trace import Trace
from ..._structures.common_poles.record import FractionMatrix, StackedResiduals
from ..._structures.input_sum import JointResiduals
from ..._structures.siso.structure import Siso
from ..._typing import Array
from ...metrics._initial_state import Remainder, remainder
from ..objective import Objective, Solve
from .first_state import TraceObjective
from .objective import RecordObjective
from .several_inputs import COARSE_SAMPLES, InputSumObjective

_SCANNED = 6  # channels, the strongest; each costs a scan
_FAINT = 0.01  # of the strongest channel's energy; a weaker one's scan may find only noise
_GUESSES = 8  # that are polished, the best; the channels' guesses are much alike


@dataclass(frozen=True, eq=False)
class CommonObjective(TraceObjective):
    """The errors at the samples of all outputs."""

    stride: int = 1  # only every so many samples count

    def starts(self, cost: CostFunction, solve: Solve) -> Array:
        guesses = self._guesses(cost.coordinates)
        return guesses[np.argsort(cost(guesses), kind="stable")[:_GUESSES]]

    def coarse(self) -> Objective | None:
        stride = max(len(trace.times) for trace in self._traces) // COARSE_SAMPLES
        return replace(self, stride=stride) if stride > 1 else None

    def _guesses(self, coordinates: Parameterization) -> Array:
        guesses = [channel._guesses(coordinates) for channel in self._channels]
        if coordinates.order:
            poles = self._subspaces.poles(coordinates.order, self.spec.plant.dt)
            guesses.append(self._channels[0].encoded(coordinates, poles))
        return np.unique(np.vstack(guesses), axis=0)

    def _felt_poles(self, cost: CostFunction) -> Array:
        return np.concatenate([channel._felt_poles(cost) for channel in self._channels])

    def _parts(
        self, spec: Specification[Any], is_target: bool
    ) -> tuple[Parameterization, Residuals]:
        own = [channel._coordinates(spec) for channel in self._channels]
        region = replace(
            own[0].region, delays=max(coordinates.region.delays for coordinates in own)
        )
        return replace(own[0], region=region), self._stacked(spec, self._searched, self.stride)

    def _residuals(self, traces: Sequence[Trace]) -> Residuals:
        return self._stacked(self.spec, traces, 1)

    def _stacked(self, spec: Specification[Any], traces: Sequence[Trace], stride: int) -> Residuals:
        region, blocks, samples = self._channels[0]._region, {}, []
        for at, block in replace(spec.plant, traces=tuple(traces)).blocks().items():
            channels: list[Any] = []
            for j in range(len(block.interface.inputs)):
                own = replace(spec, plant=block.part(block.traces, [j]))
                readings = all_readings(own.plant.traces, stride)
                channels.append(self.structure.on_record(own, region, readings, False))
            blocks[at] = JointResiduals(channels)
            samples.append(sum(len(trace.times) for trace in block.traces))
        return StackedResiduals(blocks, samples)

    def _remainders(self, traces: Sequence[Trace], model: Model) -> list[Remainder]:
        assert isinstance(model, FractionMatrix)
        paths = {at: self._path(model.channel(*at)) for at in np.ndindex(model.stable.D.shape)}
        return [
            remainder(own, [paths[own.output, j] for j in own.inputs], self.spec.plant.dt)
            for own in traces
        ]

    @cached_property
    def _channels(self) -> list[RecordObjective]:
        """The strongest channels, each with its share of the output, by falling energy."""
        single, channels = Siso(self.structure.numdeg, self.structure.delays), []
        for (_, inputs), block in self.spec.plant.blocks().items():
            arguments = single, replace(self.spec, plant=block), self.loss
            is_sum = len(inputs) > 1
            channels += (
                InputSumObjective(*arguments).apart() if is_sum else [RecordObjective(*arguments)]
            )
        channels.sort(key=_energy, reverse=True)
        return [own for own in channels[:_SCANNED] if _energy(own) >= _FAINT * _energy(channels[0])]

    @cached_property
    def _subspaces(self) -> Subspaces:
        delay, integrates = self._channels[0].likely_delay, self.spec.plant.integrators > 0
        return Subspaces(self._traces, self.order, delay, integrates)

    @cached_property
    def _searched(self) -> list[Trace]:
        delay = float(np.median([channel.likely_delay for channel in self._channels]))
        return [trace.assuming(bool(trace.at_rest), delay) for trace in self._assumed]


def _energy(channel: RecordObjective) -> float:
    return float(sum(len(own.values) * own.values.var() for own in channel.spec.plant.traces))
