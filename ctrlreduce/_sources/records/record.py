"""A record in time as a source."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..._errors import ReductionError, ReductionWarning
from ..._linear.held import SAME_INSTANT, HeldInput
from ..._typing import Array
from ..base import Interface
from ..observed import Observed
from .columns import read_signals
from .earlier_input import EarlierInput, from_outputs, from_states
from .recording import Recording, recording


@dataclass(frozen=True, eq=False)
class Trace:
    """The samples of one output, and the inputs, less their earlier levels, that drove it."""

    times: Array
    values: Array
    inputs: dict[int, HeldInput]  # by their index in the interface
    output: int
    before: Array  # those earlier levels, for all inputs

    @property
    def held(self) -> HeldInput:
        """The input, where there is only one."""
        (held,) = self.inputs.values()
        return held

    @cached_property
    def step(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.times)
        steps = steps[steps > 8 * SAME_INSTANT * self.times[-1]]
        return float(np.median(steps)) if len(steps) else float(self.times[-1])

    def horizon(self, held: HeldInput) -> float:
        """Return how long the output was watched after an input first moved."""
        return float(self.times[-1] - held.times[0]) if len(held.times) else 0.0


@dataclass(frozen=True, eq=False)
class Record(Observed):
    """A process that is known by its response in time alone."""

    kind = "record"

    traces: tuple[Trace, ...] = ()

    @property
    def is_single_step(self) -> bool:
        return [len(held.times) for trace in self.traces for held in trace.inputs.values()] == [1]

    def with_stated_gain(self, dcgain: Any) -> "Record":
        """The channels of a record share one number."""
        return self._with_one_gain(dcgain)

    def advice(self) -> str:
        return "If that does not help, look at fit(...).plot(): the rest may be noise."

    def part(self, trace: Trace, inputs: Sequence[int], values: Array) -> "Record":
        """Return the record in which some of a trace's inputs are to explain `values`."""
        names = tuple(self.interface.inputs[index] for index in inputs)
        interface = replace(self.interface.channel(trace.output, 0), inputs=names)
        held = {place: trace.inputs[index] for place, index in enumerate(inputs)}
        own = Trace(trace.times, values, held, 0, trace.before[list(inputs)])
        gain = None if self.gain is None else self.gain[[trace.output]][:, inputs]
        return replace(self, interface=interface, gain=gain, traces=(own,))


def read_record(record: Recording | ct.TimeResponseData) -> Record:
    """Return the plant for a record, or for python-control's data."""
    if isinstance(record, Recording):
        traces = _traces(record)
        interface = Interface(record.name, record.input_labels, record.output_labels)
    else:
        traces = _simulated_traces(record)
        inputs = record.input_labels or [f"u[{i}]" for i in range(len(record.u))]
        outputs = record.output_labels or [f"y[{i}]" for i in range(len(record.y))]
        interface = Interface(record.sysname or "record", tuple(inputs), tuple(outputs))
    return Record(interface, traces=tuple(traces))


def _traces(record: Recording) -> list[Trace]:
    # A row that shares its time with the next was taken just before whatever that one changes.
    is_early = np.diff(record.t, append=np.inf) == 0
    times = record.t - is_early * (4 * SAME_INSTANT * record.t[-1])
    inputs = {
        index: HeldInput.from_samples(record.t, levels)
        for index, levels in enumerate(record.u - record.u0[:, None])
    }
    return [
        Trace(times[~np.isnan(values)], values[~np.isnan(values)], inputs, output, record.u0)
        for output, values in enumerate(record.y)
    ]


def _simulated_traces(data: Any) -> list[Trace]:
    """Return the traces of a `TimeResponseData`, which may hold one experiment for each input."""
    if data.u is None or not np.any(data.u):
        raise ReductionError(
            "The input of this TimeResponseData never moves, as in an impulse or initial response. "
            "Pass a step or forced response, or recording(t, y, u)."
        )
    y, u = (np.reshape(signals, (len(signals), -1, len(data.t))) for signals in (data.y, data.u))
    earlier = [_earlier_input(data, k, y[:, k], u[:, k]) for k in range(y.shape[1])]
    traces = []
    for k, (is_zero, _) in enumerate(earlier):
        traces += _traces(recording(data.t, y[:, k].T, u[:, k].T, u0=0.0 if is_zero else None))
    for doubt in dict.fromkeys(doubt for _, doubt in earlier if doubt):
        warnings.warn(doubt, ReductionWarning, stacklevel=_level_of_caller())
    if y.shape[1] == 1:
        return traces
    traces = [
        replace(trace, inputs={j: held for j, held in trace.inputs.items() if len(held.times)})
        for trace in traces
    ]
    if sorted(j for trace in traces if not trace.output for j in trace.inputs) != [*range(len(u))]:
        raise ReductionError(
            "This TimeResponseData has several traces that move the same input. Fit one of them, "
            "as in recording(data.t, data.y[:, 0], data.u[:, 0], u0=0), and check the model on "
            "the others with metrics.rms_error."
        )
    return traces


def _earlier_input(data: Any, trace: int, y: Array, u: Array) -> EarlierInput:
    y, u = read_signals(y.T, "y", len(data.t)), read_signals(u.T, "u", len(data.t))
    if data.x is not None:
        return from_states(data.x[:, trace] if data.x.ndim == 3 else data.x, u)
    # `ct.combine_time_responses` may drop the states of a simulation, but keeps this mark.
    return from_outputs(y, u, is_simulated="forced" in (data.trace_types or ()))


def _level_of_caller() -> int:
    """Return the `stacklevel` of the user's own line; Python shows a warning once for each line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("ctrlreduce."):
        frame, level = frame.f_back, level + 1
    return level
