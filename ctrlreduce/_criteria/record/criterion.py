"""The RMS error over the samples of a record."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._fitting.norms import Squares
from ..._sources.base import Plant
from ..._sources.model import Specification
from ..._sources.rational import RationalPlant
from ..._sources.records.record import Record, Trace
from ..._structures.base import Structure
from ...metrics._rms import record_error
from ..base import Criterion, Fit, Present
from ..objective import Objective
from .objective import RecordObjective
from .report import RecordReport, channels_of
from .several_inputs import InputSumObjective

_IN_STEP = 1e-9  # inputs that are this nearly proportional cannot be told apart


class RecordError(Criterion):
    """The one criterion of a record. Its relative error is over the output's own variation."""

    name = "rms"

    def __init__(self, record: Record, whole: Record) -> None:
        """`record` may be a part of the `whole`."""
        self._record, self._whole = record, whole
        self._report = lru_cache(maxsize=2)(partial(RecordReport, record))

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        return record_error(self._record, model)

    def relative(self, model: RationalPlant, value: float) -> float:
        return value / (self._variation or 1.0)

    def joined(self, values: Sequence[float]) -> float:
        """An output that has no model yet counts with all its variation."""
        traces = self._record.traces
        errors = [*values, *(trace.values.std() for trace in traces[len(values) :])]
        counts = [len(trace.times) for trace in traces]
        return float(np.sqrt(np.average(np.square(errors), weights=counts)))

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        (trace,) = self._record.traces
        self._require_movement(trace)
        _require_samples(trace, spec)
        kind = RecordObjective if len(trace.inputs) == 1 else InputSumObjective
        return kind(structure, spec, Squares(root=True))

    def doubts(self, model: RationalPlant, fit: Fit) -> list[str]:
        return self._report(model, fit).doubts()

    def fields(self, model: RationalPlant, fit: Fit) -> dict[str, Any]:
        return self._report(model, fit).fields()

    def row_fields(self, model: RationalPlant, transient: bool) -> dict[str, Any]:
        """Of several channels, a row shows the largest sizes."""
        fields = super().row_fields(model, transient)
        if model.steady.size > 1 and hasattr(model.given, "den_array"):
            channels = [channel for own in channels_of(model.given) for channel in own]
            fields["order"] = max(len(channel.denominator) for channel in channels) - 1
            fields["numdeg"] = max(len(channel.numerator) for channel in channels) - 1
        return fields | ({"delay": math.nan} if model.steady.size > 1 else {})

    @cached_property
    def _variation(self) -> float:
        moves = [trace.values - trace.values.mean() for trace in self._record.traces]
        return float(np.std(np.concatenate(moves)))

    def _require_movement(self, trace: Trace) -> None:
        interface = self._record.interface
        for index, held in trace.inputs.items():
            if trace.horizon(held) <= 0:
                raise ReductionError(
                    f"The input {interface.inputs[index]!r} never moves before the last sample, "
                    "so the record says nothing about its effect. Leave it out, record for "
                    "longer, or give its level before the first row as u0."
                )
        if not any(np.ptp(own.values) for own in self._whole.traces):
            raise ReductionError(
                "The output never moves, so there is nothing to fit. Check the column that was "
                "passed as y, or make a larger step."
            )
        if len(trace.inputs) > 1:
            changes = np.unique(np.concatenate([held.times for held in trace.inputs.values()]))
            levels = [h.level(h.locate(changes)[0]) / h.span for h in trace.inputs.values()]
            if np.linalg.matrix_rank(levels, _IN_STEP * np.sqrt(len(changes))) < len(levels):
                raise ReductionError(
                    "The inputs move in proportion to each other, so their effects cannot be told "
                    "apart. Move them at different times, or pass one of them for their joint "
                    "effect."
                )


def _require_samples(trace: Trace, spec: Specification[Plant]) -> None:
    each = spec.order - spec.plant.integrators + spec.numdeg + 1 - spec.match_dc + spec.fits_delay
    delay = spec.delay_range[0]
    firsts = np.sort([held.times[0] for held in trace.inputs.values()])
    if firsts[-1] + delay >= trace.times[-1]:
        raise ReductionError(
            f"With a delay of {delay:g} the input would not arrive before the record ends, "
            f"{trace.times[-1] - firsts[-1]:g} after it first moves. Give a shorter delay, in the "
            "unit of t, or delay=True."
        )
    for earlier, first in enumerate(firsts):
        parameters = each * (len(firsts) - earlier)
        samples = min(
            len(np.unique(trace.times[trace.times > first + delay])), len(trace.times) - 1
        )
        if samples < parameters:
            raise ReductionError(
                f"The record has too few samples: {samples} after the input moves, for "
                f"{parameters} parameters. Lower the order, or record more."
            )
