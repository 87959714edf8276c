"""The RMS error over the samples of a record."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..._fitting.norms import Squares
from ..._sources.model import Specification
from ..._sources.rational import RationalPlant
from ..._sources.records.record import Record
from ..._structures.base import Structure
from ..._structures.blocks import naming_channel
from ...metrics._rms import pooled_error, remainders
from ..base import Criterion, Fit, Present
from ..objective import Objective
from .common import CommonObjective
from .demands import require_enough, require_movement
from .objective import RecordObjective
from .report import CommonReport, RecordReport, channels_of
from .several_inputs import InputSumObjective


class RecordError(Criterion):
    """The one criterion of a record. Its relative error is over the output's own variation."""

    name = "rms"
    _report_kind = RecordReport

    def __init__(self, record: Record, whole: Record) -> None:
        """`record` may be a part of the `whole`."""
        self._record, self._whole = record, whole
        self._report = lru_cache(maxsize=2)(partial(self._report_kind, record, whole))

    def value(self, model: RationalPlant, transient: bool = False) -> float:
        return pooled_error(remainders(self._record, model))

    def relative(self, model: RationalPlant, value: float) -> float:
        return value / (self._variation or 1.0)

    def joined(self, values: Sequence[float]) -> float:
        """A block that has no model yet counts with all its variation."""
        counts, variations = self._blocks
        errors = [*values, *variations[len(values) :]]
        return float(np.sqrt(np.average(np.square(errors), weights=counts)))

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        require_enough(self._record, spec)
        require_movement(self._whole)
        kind = RecordObjective if len(self._record.interface.inputs) == 1 else InputSumObjective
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
        return _variation(self._record)

    @cached_property
    def _blocks(self) -> tuple[list[int], list[float]]:
        """The number of samples in each block, and their variation."""
        blocks = self._record.blocks().values()
        counts = [sum(len(trace.times) for trace in block.traces) for block in blocks]
        return counts, [_variation(block) for block in blocks]


class CommonRecordError(RecordError):
    """The same error, where the poles tie all outputs into one fit."""

    _report_kind = CommonReport

    def objective_for(
        self, structure: Structure, spec: Specification[Any], present: Present
    ) -> Objective:
        for at, block in self._record.blocks().items():
            with naming_channel(self._record.interface, at):
                require_enough(block, spec)
        require_movement(self._record)
        return CommonObjective(structure, spec, Squares(root=True))


def _variation(record: Record) -> float:
    return float(np.std(np.concatenate([own.values - own.values.mean() for own in record.traces])))
