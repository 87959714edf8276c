"""What a record must hold for a model to be determined; each refusal names a remedy."""

from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._linear.held import Impulse
from ..._sources.model import Specification
from ..._sources.records.record import Record
from ..._sources.records.trace import Trace

_IN_STEP = 1e-9  # inputs that are this nearly proportional cannot be told apart


def require_enough(record: Record, spec: Specification[Any]) -> None:
    """Check the record of one output against the model that is asked for."""
    for index, name in enumerate(record.interface.inputs):
        moved = [trace for trace in record.traces if trace.horizon(trace.inputs[index]) > 0]
        if not moved:
            raise ReductionError(
                f"The input {name!r} never moves before the last sample, so the record says "
                "nothing about its effect. Leave it out, record for longer, or give its level "
                "before the first row as u0."
            )
        _require_known_start(moved, index, spec)
        if all(isinstance(trace.inputs[index], Impulse) for trace in moved):
            _require_shown_by_impulse(moved, spec)
    _require_distinct_inputs(record)
    _require_samples(record, spec)


def require_movement(record: Record) -> None:
    if not any(np.ptp(own.values) for own in record.traces):
        raise ReductionError(
            "The output never moves, so there is nothing to fit. Check the column that was "
            "passed as y, or make a larger step."
        )


def _require_known_start(moved: list[Trace], index: int, spec: Specification[Any]) -> None:
    is_fixed = spec.match_dc and not (spec.numdeg or spec.fits_delay)  # the poles are all there is
    if not is_fixed and all(
        trace.at_rest is False and trace.inputs[index].times[-1] <= trace.times[0]
        for trace in moved
    ):
        raise ReductionError(
            "The input makes a single step at the first row, whose response a free initial state "
            "can imitate for any gain. Leave at_rest out, so that the process is taken to be at "
            "rest, or include samples from before the step."
        )


def _require_shown_by_impulse(moved: list[Trace], spec: Specification[Any]) -> None:
    if not (spec.relative_degree or spec.match_dc):
        raise ReductionError(
            "An impulse response does not show a feedthrough, and so neither the gain of a model "
            "that has one. Leave feedthrough and numdeg out, or state the gain as dcgain."
        )
    jumps = spec.plant.integrators and spec.relative_degree == 1 and not spec.delay_range[0]
    if jumps and all(trace.times[0] >= 0 for trace in moved):
        raise ReductionError(
            "After an impulse an integrator stays at a new level, and the record lacks the old "
            "one. Put a row with the resting level before the first, at the same time."
        )


def _require_distinct_inputs(record: Record) -> None:
    if len(record.interface.inputs) == 1:
        return
    rows = []
    for trace in record.traces:
        changes = np.unique(np.concatenate([[0.0], *(h.times for h in trace.inputs.values())]))
        rows.append([np.append(0.0, h.levels)[h.locate(changes)[0]] for h in trace.inputs.values()])
    levels = np.hstack(rows)
    levels /= abs(levels).max(axis=1, keepdims=True)
    if np.linalg.matrix_rank(levels, _IN_STEP * np.sqrt(levels.shape[1])) < len(levels):
        raise ReductionError(
            "The inputs move in proportion to each other, so their effects cannot be told apart. "
            "Move them at different times, or pass one of them for their joint effect."
        )


def _require_samples(record: Record, spec: Specification[Any]) -> None:
    each = spec.order - record.integrators + spec.numdeg + 1 - spec.match_dc + spec.fits_delay
    delay, inputs = spec.delay_range[0], range(len(record.interface.inputs))
    watched = min(max(trace.horizon(trace.inputs[j]) for trace in record.traces) for j in inputs)
    if delay >= watched:
        raise ReductionError(
            f"With a delay of {delay:g} the input would not arrive before the record ends, "
            f"{watched:g} after it first moves. Give a shorter delay, in the unit of t, or "
            "delay=True."
        )
    counts = [sum(_telling(trace, j, delay, spec.order) for trace in record.traces) for j in inputs]
    for later, samples in enumerate(sorted(counts)):
        if samples < (parameters := each * (later + 1)):
            raise ReductionError(
                f"The record has too few samples: {samples} after the input moves, for "
                f"{parameters} parameters. Lower the order, or record more."
            )


def _telling(trace: Trace, index: int, delay: float, order: int) -> int:
    """Return how many samples an input has reached, less those that the trace's start takes."""
    reached = trace.times > trace.inputs[index].times.min(initial=np.inf) + delay
    unknowns = 1 + order * len(trace.inputs) * (trace.at_rest is False)
    return max(min(len(np.unique(trace.times[reached])), len(trace.times) - unknowns), 0)
