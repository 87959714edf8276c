"""Records in time as a source: one recording, python-control's data, or a list of them."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ..._errors import ReductionError, ReductionWarning
from ..._linear.held import HeldInput, Impulse
from ..._typing import is_real
from ..base import Interface
from ..observed import Observed
from .columns import read_signals
from .earlier_input import EarlierInput, from_outputs, from_states
from .recording import Recording, recording
from .sampling import common_sample_time, jumps_at_once
from .trace import Trace, in_order

_RECORDS = Recording | ct.TimeResponseData
_STILL = HeldInput(np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Record(Observed):
    """A process that is known by its response in time alone."""

    kind = "record"

    traces: tuple[Trace, ...] = ()
    is_list: bool = False  # results then have an entry for each recording

    @property
    def dt(self) -> float:
        """The sample time of the models that are asked for; 0 for continuous ones."""
        return 2 * self.interface.half_step

    @property
    def needs_feedthrough(self) -> bool:
        return not self.integrators and any(trace.jumps for trace in self.traces)

    @property
    def is_single_step(self) -> bool:
        """Whether this is one continuous step response from rest, as the classics need."""
        trace, *others = self.traces
        if others or len(trace.inputs) > 1 or self.dt or trace.at_rest is False:
            return False
        return len(trace.held.times) == 1 and not isinstance(trace.held, Impulse)

    def with_stated_gain(self, dcgain: Any) -> "Record":
        """Take one number for all channels, or a finite matrix."""
        entries, shape = np.array(dcgain, dtype=object), self.interface.shape
        if not entries.ndim:
            return self._with_one_gain(dcgain)
        if entries.shape != shape or not all(is_real(x) and np.isfinite(x) for x in entries.flat):
            raise ReductionError(
                f"dcgain must be a real number, inf, or a finite matrix of shape {shape}, not "
                f"{dcgain!r}."
            )
        return super().with_stated_gain(dcgain)

    def advice(self) -> str:
        return "If that does not help, look at fit(...).plot(): the rest may be noise."

    def as_reported(self, sys: Any) -> Any:
        return list(sys) if self.is_list else sys  # the user's own list may change later

    def discrete(self) -> "Record":
        """Return the record whose models are in z, with its shortest sample time."""
        dt = common_sample_time(self.traces, self.is_list)
        traces = tuple(replace(own.sampled(dt), jumps=jumps_at_once(own)) for own in self.traces)
        return replace(self, interface=replace(self.interface, dt=dt), traces=traces)

    def blocks(self) -> dict[tuple[int, tuple[int, ...]], "Record"]:
        """Return the record of each output, with each set of inputs that is fitted together."""
        blocks, everything = {}, tuple(range(len(self.interface.inputs)))
        for output in range(len(self.interface.outputs)):
            own = [trace for trace in self.traces if trace.output == output]
            sets = sorted({tuple(trace.inputs) for trace in own})
            if sorted(index for inputs in sets for index in inputs) != list(everything):
                blocks[output, everything] = self.part(own, everything)
                continue
            for inputs in sets:
                moved = [trace for trace in own if tuple(trace.inputs) == inputs]
                blocks[output, inputs] = self.part(moved, inputs)
        return blocks

    def part(self, traces: Sequence[Trace], inputs: Sequence[int]) -> "Record":
        """Return the record in which some inputs are to explain these traces of one output."""
        output, names = traces[0].output, tuple(self.interface.inputs[index] for index in inputs)
        interface = replace(self.interface.channel(output, 0), inputs=names)
        own = tuple(
            replace(
                trace,
                inputs={place: trace.inputs.get(j, _STILL) for place, j in enumerate(inputs)},
                output=0,
                before=trace.before[list(inputs)],
            )
            for trace in traces
        )
        gain = None if self.gain is None else self.gain[[output]][:, list(inputs)]
        return replace(self, interface=interface, gain=gain, traces=own)


def is_record(sys: Any) -> bool:
    entries = sys if isinstance(sys, list | tuple) else [sys]
    return any(isinstance(entry, _RECORDS) for entry in entries)


def read_record(given: Any) -> Record:
    """Return the source for a recording, python-control's data, or a list of those."""
    is_list = isinstance(given, list | tuple)
    entries = given if is_list else [given]
    for entry in entries:
        if not isinstance(entry, _RECORDS):
            raise ReductionError(
                f"A list of recordings holds a {type(entry).__name__}. Make each entry with "
                "recording(t, y, u)."
            )
    interfaces = [_interface(entry) for entry in entries]
    for place, other in enumerate(interfaces):
        _require_same_signals(interfaces[0], other, place)
    traces = [
        replace(trace, recording=place)
        for place, entry in enumerate(entries)
        for trace in (_traces(entry) if isinstance(entry, Recording) else _simulated_traces(entry))
    ]
    record = Record(interfaces[0], traces=tuple(traces), is_list=is_list)
    if len(traces) == len(record.interface.outputs):
        return record
    record = replace(record, traces=tuple(map(_without_still_inputs, traces)))
    # An input that shares a trace with another is fitted with it, in every trace.
    together = {output for output, inputs in record.blocks() if len(inputs) > 1}
    everything = dict.fromkeys(range(len(record.interface.inputs)), _STILL)
    traces = [
        replace(trace, inputs=everything | trace.inputs) if trace.output in together else trace
        for trace in record.traces
    ]
    return replace(record, traces=tuple(traces))


def _interface(record: Any) -> Interface:
    if isinstance(record, Recording):
        return Interface(record.name, record.input_labels, record.output_labels)
    if record.u is None or not (np.any(record.u) or "impulse" in (record.trace_types or ())):
        raise ReductionError(
            "The input of this TimeResponseData never moves, as in an initial response. Pass a "
            "step, impulse or forced response, or recording(t, y, u)."
        )
    inputs = record.input_labels or [f"u[{i}]" for i in range(len(record.u))]
    outputs = record.output_labels or [f"y[{i}]" for i in range(len(record.y))]
    return Interface(record.sysname or "record", tuple(inputs), tuple(outputs))


def _require_same_signals(first: Interface, other: Interface, place: int) -> None:
    sides = (first.inputs, other.inputs), (first.outputs, other.outputs)
    if other.shape != first.shape or any(
        name in ours and ours[k] != name for ours, theirs in sides for k, name in enumerate(theirs)
    ):
        raise ReductionError(
            f"Recording {place} (counted from 0) has the signals {list(other.inputs)} -> "
            f"{list(other.outputs)}, but the first has {list(first.inputs)} -> "
            f"{list(first.outputs)}. Give all the same columns, in the same order."
        )


def _without_still_inputs(trace: Trace) -> Trace:
    """From rest, an experiment says nothing of the channels whose inputs it leaves alone."""
    moved = {index: held for index, held in trace.inputs.items() if len(held.times)}
    return replace(trace, inputs=moved) if trace.at_rest and moved else trace


def _traces(record: Recording) -> list[Trace]:
    times = in_order(record.t)
    inputs = {
        index: Impulse.unit() if record._is_impulse else HeldInput.from_samples(record.t, levels)
        for index, levels in enumerate(record.u - record.u0[:, None])
    }
    traces = [
        Trace(times[known], values[known], inputs, output, record.u0, record.at_rest, True)
        for output, (values, known) in enumerate(zip(record.y, ~np.isnan(record.y), strict=True))
    ]
    return [trace.judged() if record.at_rest is None else trace for trace in traces]


def _simulated_traces(data: Any) -> list[Trace]:
    """Return the traces of a `TimeResponseData`, which may hold several experiments."""
    y, u = (np.reshape(signals, (len(signals), -1, len(data.t))) for signals in (data.y, data.u))
    if not np.any(u):  # a continuous impulse is not among the samples
        return _impulse_traces(data.t, y, len(u))
    traces, doubts = [], []
    for k in range(y.shape[1]):
        earlier = _earlier_input(data, k, y[:, k], u[:, k])
        own = _traces(recording(data.t, y[:, k].T, u[:, k].T, u0=0.0 if earlier.is_zero else None))
        traces += [replace(trace, at_rest=True) if earlier.at_rest else trace for trace in own]
        if earlier.doubt and any(trace.at_rest for trace in own):  # no free state makes up for it
            doubts.append(earlier.doubt)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, ReductionWarning, stacklevel=level_of_caller())
    return traces


def _impulse_traces(t: Any, y: Any, inputs: int) -> list[Trace]:
    """Return the traces of an impulse on each input in turn, each after a row at rest."""
    t, y = np.append(t[0], t), np.pad(y, ((0, 0), (0, 0), (1, 0)))
    return [
        replace(trace, inputs={k % inputs: trace.held}, before=np.zeros(inputs))
        for k in range(y.shape[1])
        for trace in _traces(recording(t, y[:, k].T, "impulse"))
    ]


def _earlier_input(data: Any, trace: int, y: Any, u: Any) -> EarlierInput:
    y, u = read_signals(y.T, "y", len(data.t)), read_signals(u.T, "u", len(data.t))
    if data.x is not None:
        return from_states(data.x[:, trace] if data.x.ndim == 3 else data.x, u)
    # `ct.combine_time_responses` may drop the states of a simulation, but keeps this mark.
    return from_outputs(y, u, is_simulated="forced" in (data.trace_types or ()))


def level_of_caller() -> int:
    """Return the `stacklevel` of the user's own line; Python shows a warning once for each line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("ctrlreduce."):
        frame, level = frame.f_back, level + 1
    return level
