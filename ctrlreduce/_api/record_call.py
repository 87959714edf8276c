"""Reading a record and the options into a `Problem`."""

from dataclasses import replace
from typing import Any

from .._classic import Classic
from .._criteria.base import Criterion
from .._criteria.record.criterion import CommonRecordError
from .._errors import ReductionError
from .._sources.intake import read_model
from .._sources.rational import RationalPlant
from .._sources.records.record import Record
from .._structures.blocks import Blocks
from .._structures.common_poles.record import CommonDenominator
from .._structures.input_sum import InputSum
from .._structures.siso.structure import Siso
from .call import Call
from .criteria import record_criterion
from .method import Method
from .options import Options
from .problem import Problem


def record_call(sys: Any, options: Options, record: Record) -> Call:
    is_common = options.common_poles and record.interface.shape != (1, 1)
    kind = CommonRecordCall if is_common else RecordCall
    return kind(sys, options, record.discrete() if options.discrete else record)


class RecordCall(Call):
    """A record. Its outputs are separate problems, but the inputs of each are fitted together."""

    source: Record

    def __init__(
        self, sys: Any, options: Options, record: Record, whole: Record | None = None
    ) -> None:
        if options.has_loop:
            raise ReductionError("A record cannot be part of a loop. Fit a model to it first.")
        if options.band is not None:
            raise ReductionError("A record has no frequencies. Leave band out.")
        if options.has_delay_matrix:
            raise ReductionError(
                "The channels of a record share one setting for the delay. Pass delay=True, a "
                "number or a range."
            )
        if options.dcgain is not None and whole is None:
            record = record.with_stated_gain(options.dcgain)
        self.source, self._record = record, whole or record
        super().__init__(sys, options)

    def suits(self, classic: Classic) -> bool:
        record = self.source
        return classic.takes == "record" and record.is_single_step and not record.integrators

    def read_model(self, system: Any) -> RationalPlant:
        return read_model(system)  # a record has no time base to share

    def named_criterion(self, name: str) -> Criterion:
        options = self.options
        return record_criterion(name, self.source, self._record, options.omega, options.weight)

    def problem(self, method: Method, options: Options | None = None) -> Problem:
        record, options = self.source, options or self.options
        method.check(record)
        if method.is_classic:
            return self._in_one_piece(method, options)
        if callable(options.objective) and record.interface.shape != (1, 1):
            raise ReductionError(
                "A function as the objective needs a record with one input and one output. Leave "
                "it out, or pass one column each as y and u."
            )
        return self._searched(method, options)

    def _in_one_piece(self, method: Method, options: Options) -> Problem:
        kind = Siso if len(self.source.interface.inputs) == 1 else InputSum
        return self._whole(method, options, kind(*self._sizes(method, options)))

    def _searched(self, method: Method, options: Options) -> Problem:
        record, blocks = self.source, {}
        # The channels of several inputs are stored apart, so only their matrix shows passivity.
        needs_matrix = options.passive is not None and len(record.interface.inputs) > 1
        if len(parts := record.blocks()) == 1 and not needs_matrix:
            return self._in_one_piece(method, options)
        for at, part in parts.items():
            own = replace(options, form=options.form or "tf", passive=None)
            call = RecordCall(self.sys, own, part, record)
            blocks[at] = call.problem(method)
        return Problem(
            record, self.criterion(), Blocks(), self._passivity(options, blocks.values()), blocks
        )


class CommonRecordCall(RecordCall):
    """A record under `common_poles`, all of whose outputs are one problem."""

    def named_criterion(self, name: str) -> Criterion:
        super().named_criterion(name)  # refuses what no record takes
        return CommonRecordError(self.source, self.source)

    def _searched(self, method: Method, options: Options) -> Problem:
        sizes = self._sizes(method, replace(options, form=options.form or "tf"))
        return self._whole(method, options, CommonDenominator(*sizes))

    def _simplifications(self) -> list[dict[str, Any]]:
        """Without common poles each channel has its own, and such a model is no special case."""
        return [own for own in super()._simplifications() if "common_poles" not in own]
