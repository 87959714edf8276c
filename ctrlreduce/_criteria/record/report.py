"""What a fit says about a record: the variation explained, standard errors, and doubts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._delays.channels import Channel, read_channels
from ..._delays.delayed import DelayedTransferFunction
from ..._delays.process import ProcessParameters
from ..._errors import ReductionError
from ..._linear.driven import driven_response
from ..._linear.held import HeldInput, Impulse
from ..._notes import between, located
from ..._sources.rational import RationalPlant
from ..._sources.records.record import Record
from ..._typing import Array
from ...metrics._initial_state import Path, Remainder
from ...metrics._rms import is_worse_than_the_mean, name_of, paths_of, pooled_error, remainders
from ...metrics._standard_errors import common_ties, standard_errors
from ..base import Fit
from ..plant_criterion import POOR
from .faults import false_rest, outliers, unexplained_drift

# The share of the gain that may be extrapolated, or be its standard error. A lower one warns of
# more records that a wrong order would mislead on, and of more that are fine.
_LOOSE_GAIN = 0.1
_FAR_BELOW = 1e-4  # of the slowest rate, where nothing but an integrator shows
MAY_BE_UNSTABLE = "A fit to a record cannot follow an unstable process."

_Fitted = tuple[float, int, bool, bool]  # dt, the integrators, whether the gain and the delay are


class RecordReport:
    """A model held against the record that it was fitted to."""

    def __init__(self, plant: Record, whole: Record, model: RationalPlant, fit: Fit) -> None:
        """`plant` may be one block of the `whole`."""
        self._plant, self._whole, self._model, self._fit = plant, whole, model, fit
        self._paths, self._left = paths_of(model), remainders(plant, model)

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `Reduction` that only a record fills."""
        outputs, inputs = map(range, self._plant.interface.shape)
        places = sorted({own.trace.recording for own in self._left})
        recordings = [[own for own in self._left if own.trace.recording == k] for k in places]
        rests = tuple(all(own.trace.at_rest for own in left) for left in recordings)
        levels = tuple(
            _one_or_all([float(np.mean([own.level for own in _of(i, left)])) for i in outputs])
            for left in recordings
        )
        errors: Any = None
        if self._errors:
            errors = tuple(tuple(self._errors[i, j] for j in inputs) for i in outputs)
        return {
            "explained": _one_or_all([1 - self._relative_error(i) ** 2 for i in outputs]),
            "at_rest": rests if self._plant.is_list else rests[0],
            "resting_level": levels if self._plant.is_list else levels[0],
            "standard_errors": errors[0][0] if len(self._errors) == 1 else errors,
        }

    def doubts(self) -> list[str]:
        """Return notes on faults in the record, on a poor output, and on each loose gain."""
        interface, notes = self._plant.interface, []
        for output, label in enumerate(interface.outputs):
            faults = [*self._faults(output), *self._poor_output(output)]
            notes += [located(note, f"in {label}") for note in faults]
            for index, note in self._loose_gains(output).items():
                notes.append(located(note, between([interface.inputs[index]], label)))
        return notes

    def _faults(self, output: int) -> list[str]:
        """Return each kind of fault for the first trace that has it."""
        notes: dict[int, str] = {}
        for trace, left in zip(self._plant.traces, self._left, strict=True):
            if trace.output != output:
                continue
            name, paths = (
                name_of(self._plant, trace),
                [self._paths[output, j] for j in trace.inputs],
            )
            is_impulse = any(isinstance(held, Impulse) for held in trace.inputs.values())
            dt, delays = self._plant.dt, self._fit.delays
            start = [] if is_impulse else false_rest(trace, paths, dt, name, delays)
            kinds = outliers(left, name), start or unexplained_drift(left, name)
            notes = {kind: own[0] for kind, own in enumerate(kinds) if own} | notes
        return list(notes.values())

    def _poor_output(self, output: int) -> list[str]:
        """The error over all samples may hide a small output, or one recording."""
        left, label = _of(output, self._left), self._plant.interface.outputs[output]
        if worst := [own for own in left if is_worse_than_the_mean(own)]:
            remedy = "Check that the recordings are of one process, and fit this one by itself."
            if len(left) == 1:
                remedy = "Check the sign and size of a stated dcgain, or try another method."
            name = name_of(self._plant, worst[0].trace)
            return [f"The model predicts {name} worse than the mean of its samples does. {remedy}"]
        error, whole = self._relative_error(output), self._whole.interface
        # A block with only some of the inputs may well be a channel that is zero.
        is_one_of_several = len(whole.outputs) > 1 and whole.inputs == self._plant.interface.inputs
        if not (is_one_of_several and error > POOR):
            return []
        return [
            f"The model explains only {max(1 - error**2, 0):.0%} of the variance of {label!r}, so "
            "it predicts that output poorly. Raise the order or pass delay=True; if neither helps, "
            "the inputs do not drive it."
        ]

    def _relative_error(self, output: int) -> float:
        moves = [
            own.values - own.values.mean() for own in self._plant.traces if own.output == output
        ]
        return pooled_error(_of(output, self._left)) / (float(np.concatenate(moves).std()) or 1.0)

    @cached_property
    def _errors(self) -> dict[tuple[int, int], ProcessParameters]:
        """Those of least squares, so there are none unless the fit is its optimum."""
        plant = self._plant
        if not self._fit.is_optimum:
            return {}
        fitted = plant.dt, plant.integrators, plant.gain is None, self._fit.fits_delay
        try:
            rows = channels_of(self._model.given)
            channels = {(i, j): rows[i][j] for i, j in np.ndindex(plant.interface.shape)}
            return self._errors_of(channels, fitted)
        except ReductionError:  # the model has no reading as a process
            return {}

    def _errors_of(
        self, channels: dict[tuple[int, int], Channel], fitted: _Fitted
    ) -> dict[tuple[int, int], ProcessParameters]:
        errors: dict[tuple[int, int], ProcessParameters] = {}
        for output in range(len(self._plant.interface.outputs)):
            row = {at: own for at, own in channels.items() if at[0] == output}
            errors |= standard_errors(_of(output, self._left), row, *fitted)
        return errors

    def _loose_gains(self, output: int) -> dict[int, str]:
        traces, notes = [own.trace for own in _of(output, self._left)], {}
        if self._plant.gain is not None or not any(np.ptp(own.values) for own in traces):
            return {}
        spans, moves = {}, {}
        for j in range(len(self._plant.interface.inputs)):
            pairs = [(own, own.inputs[j]) for own in traces if j in own.inputs]
            spans[j] = max(held.span for _, held in pairs)
            horizon = max(own.horizon(held) for own, held in pairs)
            moves[j] = _step_sizes(self._paths[output, j], horizon, self._plant.dt)
        # Beside a strong input, a weak one's gain may be loose and yet not matter.
        largest = max(size * spans[j] for j, (size, _) in moves.items())
        remedy = "Record for longer, or try another order."
        if not self._plant.integrators:
            remedy += " If the process integrates, pass dcgain=np.inf; a known gain goes there too."
        remedy += f" {MAY_BE_UNSTABLE}"
        for j, (size, unsettled) in moves.items():
            if size <= (allowed := _LOOSE_GAIN * largest / spans[j]):
                continue
            if unsettled > allowed:
                notes[j] = (
                    "The record is too short to fix the gain: at its end the model's step response "
                    f"is still {unsettled / size:.0%} from settled. {remedy}"
                )
            elif self._errors and (error := self._errors[output, j].gain) > allowed:
                notes[j] = (
                    "The record is too short or too noisy to fix the gain, whose standard error is "
                    f"{error:.3g}. {remedy}"
                )
        return notes


class CommonReport(RecordReport):
    """All outputs bear on the one denominator and the one delay."""

    def _errors_of(
        self, channels: dict[tuple[int, int], Channel], fitted: _Fitted
    ) -> dict[tuple[int, int], ProcessParameters]:
        return standard_errors(self._left, channels, *fitted, common_ties)


def channels_of(system: Any) -> list[list[Channel]]:
    is_delayed = isinstance(system, DelayedTransferFunction)
    return system._channels if is_delayed else read_channels(system)


def _of(output: int, left: Sequence[Remainder]) -> list[Remainder]:
    return [own for own in left if own.trace.output == output]


def _one_or_all(values: list[float]) -> float | tuple[float, ...]:
    return values[0] if len(values) == 1 else tuple(values)


def _step_sizes(path: Path, horizon: float, dt: float) -> tuple[float, float]:
    """Return the step response's size, and how far from its final value it is about `horizon`.

    For an integrating channel they are those of the response's slope. A response that rings about
    its final value counts as there, since that shows the gain long before it has died out.
    """
    model, step = path.model, (Impulse if path.integrators else HeldInput).unit()
    times: Array = horizon * np.linspace(0, 1, 200)
    response = driven_response(model, step, times, path.delay, dt)[0]
    slowest = np.sort(np.append(abs(model.poles), 1 / horizon))[path.integrators]
    near_zero = _FAR_BELOW * slowest if path.integrators else 0.0
    gain = (model.response(np.array([near_zero + 0j])) * (near_zero or 1.0)).real.item()
    late = response[times >= horizon / 2]
    unsettled = max(late.min() - gain, gain - late.max(), 0.0)
    return float(max(abs(gain), abs(response).max())), float(unsettled)
