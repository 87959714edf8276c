"""What a fit says about a record: the variation explained, standard errors, and doubts."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._delays.channel_responses import realize_channel
from ..._delays.channels import Channel, read_channels
from ..._delays.delayed import DelayedTransferFunction
from ..._delays.process import ProcessParameters
from ..._linear.held import HeldInput
from ..._linear.simulation import held_response
from ..._notes import between, located
from ..._sources.rational import RationalPlant
from ..._sources.records.record import Record, Trace
from ..._typing import Array
from ...metrics._rms import remainders
from ...metrics._standard_errors import standard_errors
from ..base import Fit
from .faults import early_drift, outliers

# The share of the gain that may be extrapolated, or be its standard error. A lower one warns of
# more records that a wrong order would mislead on, and of more that are fine.
_LOOSE_GAIN = 0.1


class RecordReport:
    """A model held against the record that it was fitted to."""

    def __init__(self, plant: Record, model: RationalPlant, fit: Fit) -> None:
        """Standard errors are those of least squares, so they need a fit that is its optimum."""
        self._plant, self._fits_delay, self._is_optimum = plant, fit.fits_delay, fit.is_optimum
        self._channels = channels_of(model.given)
        self._remainders = remainders(plant, model)

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `Reduction` that only a record fills."""
        interface, traces = self._plant.interface, self._plant.traces
        explained, levels = [], []
        for output in range(len(interface.outputs)):
            own = [k for k, trace in enumerate(traces) if trace.output == output]
            left = sum(self._remainders[k].var() for k in own)
            explained.append(float(1 - left / (sum(traces[k].values.var() for k in own) or 1.0)))
            levels.append(float(np.mean([self._remainders[k].mean() for k in own])))
        errors: Any = None
        if self._is_optimum:
            errors = tuple(
                tuple(self._errors[output, index] for index in range(len(interface.inputs)))
                for output in range(len(interface.outputs))
            )
        return {
            "explained": explained[0] if len(explained) == 1 else tuple(explained),
            "resting_level": levels[0] if len(levels) == 1 else tuple(levels),
            "standard_errors": errors[0][0] if errors and len(self._errors) == 1 else errors,
        }

    def doubts(self) -> list[str]:
        """Return notes on faults in the record, and on each gain that it does not fix."""
        interface, notes = self._plant.interface, []
        for trace, rest in zip(self._plant.traces, self._remainders, strict=True):
            label = interface.outputs[trace.output]
            if faults := outliers(trace, rest, label) or early_drift(trace, label):
                notes += [located(note, f"in {label}") for note in faults]
            elif self._plant.gain is None:
                for index, note in self._loose_gains(trace).items():
                    notes.append(located(note, between([interface.inputs[index]], label)))
        return notes

    @cached_property
    def _errors(self) -> dict[tuple[int, int], ProcessParameters]:
        errors: dict[tuple[int, int], ProcessParameters] = {}
        for trace, rest in zip(self._plant.traces, self._remainders, strict=True):
            channels = [self._channels[trace.output][index] for index in trace.inputs]
            found = standard_errors(
                trace, channels, rest - rest.mean(), self._plant.gain is None, self._fits_delay
            )
            errors |= {(trace.output, j): own for j, own in zip(trace.inputs, found, strict=True)}
        return errors

    def _loose_gains(self, trace: Trace) -> dict[int, str]:
        notes = {}
        moves = {
            index: _step_sizes(self._channels[trace.output][index], trace.horizon(held))
            for index, held in trace.inputs.items()
        }
        # Beside a strong input, a weak one's gain may be loose and yet not matter.
        largest = max(size * trace.inputs[index].span for index, (size, _) in moves.items())
        remedy = "Record for longer, or try another order."
        if not self._plant.integrators:
            remedy += " If the process integrates, pass dcgain=np.inf; a known gain goes there too."
        for index, (size, unsettled) in moves.items():
            allowed = _LOOSE_GAIN * largest / trace.inputs[index].span
            if size <= allowed or not np.ptp(trace.values):
                continue
            if unsettled > allowed:
                notes[index] = (
                    "The record is too short to fix the gain: at its end the model's step response "
                    f"is still {unsettled / size:.0%} from settled. {remedy} A fit to a record "
                    "cannot follow an unstable process."
                )
            elif self._is_optimum and (error := self._errors[trace.output, index].gain) > allowed:
                notes[index] = (
                    "The record is too short or too noisy to fix the gain, whose standard error is "
                    f"{error:.3g}. {remedy}"
                )
        return notes


def channels_of(system: Any) -> list[list[Channel]]:
    is_delayed = isinstance(system, DelayedTransferFunction)
    return system._channels if is_delayed else read_channels(system)


def _step_sizes(channel: Channel, horizon: float) -> tuple[float, float]:
    """Return the step response's size, and how far from its final value it is about `horizon`.

    For an integrating channel they are those of the response's slope. A response that rings about
    its final value counts as there, since that shows the gain long before it has died out.
    """
    bottom = np.trim_zeros(channel.denominator, "b")
    top = channel.numerator
    if len(top) > len(bottom):  # the feedthrough beside an integrator has no slope
        top = (top - top[0] / bottom[0] * channel.denominator)[1:]
    model, gain = realize_channel(Channel(top, bottom, 0.0)), top[-1] / bottom[-1]
    times: Array = horizon * np.linspace(0, 1, 200)
    response = held_response(model, HeldInput(np.zeros(1), np.ones(1)), times, channel.delay)[0]
    late = response[times >= horizon / 2]
    unsettled = max(late.min() - gain, gain - late.max(), 0.0)
    return float(max(abs(gain), abs(response).max())), float(unsettled)
