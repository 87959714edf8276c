"""The RMS error over the samples of a record."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import ReductionError
from ..._plants.model import Specification
from ..._plants.plant import Plant
from ..._plants.records import RecordPlant, Trace
from ..._search.objective import Objective
from ...metrics._pointwise import PointwiseError
from ...metrics._rms import record_error
from .base import Metric

_IN_STEP = 1e-9  # inputs that are this nearly proportional cannot be told apart


class RecordMetric(Metric):
    """The one objective of a record. Its relative error is over the output's own variation."""

    is_plain = True

    def __init__(self, name: str, plant: Plant, omega: Any, weight: Any) -> None:
        if not isinstance(plant, RecordPlant):
            raise ReductionError(
                "The objective 'rms' needs a record in time, recording(t, y, u). For a system, "
                "use 'ise' or 'l2'."
            )
        if name != "rms":
            raise ReductionError(
                f"A record is fitted by the objective 'rms', not {name!r}. Leave objective out."
            )
        if omega is not None or weight is not None:
            raise ReductionError("A record has no frequencies. Leave omega and weight out.")
        super().__init__(name, PointwiseError(plant, None))
        self._record = plant

    def value(self, model: Plant, transient: bool = False) -> float:
        return record_error(self._record, model)

    def objective_for(self, spec: Specification[Plant]) -> Objective:
        for trace in self._record.traces:
            self._require_movement(trace)
            _require_samples(trace, spec)
        return self._objective

    @cached_property
    def _reference(self) -> float:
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
        if not any(np.ptp(own.values) for own in self._record.traces):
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
