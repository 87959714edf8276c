"""Handing back the channels of a MIMO record as one system, each under the promise."""

from dataclasses import replace
from typing import Any, cast

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .._delays.delayed import DelayedTransferFunction
from .._errors import ReductionError
from .._plants.intake import take_in
from .._plants.model import Specification
from .._plants.plant import Interface, Plant, RationalPlant
from .._plants.records import RecordPlant
from .._search.driver import Report
from .._search.exploration import Settings
from .._search.objective import Objective
from .._search.record_channels import search_channels
from .delivery import Delivery


def reduce_record_channels(
    spec: Specification[Plant], objective: Objective, settings: Settings, delivery: Delivery
) -> tuple[Any, RationalPlant, Report]:
    """Return the MIMO system with `spec.order` poles in each channel, its reading and a report."""
    record = cast(Specification[RecordPlant], spec)
    plant, options = record.plant, delivery.options
    if callable(options.objective):
        raise ReductionError(
            "A function as the objective needs a record with one input and one output. Leave it "
            "out, or pass one column each as y and u."
        )
    models, report = search_channels(record, objective, settings)
    parts = {}
    for trace in plant.traces:
        for index in trace.inputs:
            channel = plant.channel(trace, index, trace.values)
            own = replace(
                delivery, plant=channel, options=replace(options, form=options.form or "tf")
            )
            key = trace.output, index
            parts[key] = own.checked(models[key], replace(spec, plant=channel))[0]
    system = _joined(parts, plant.interface)
    reading = take_in(system)
    assert isinstance(reading, RationalPlant)
    return system, reading, report


def _joined(parts: dict[tuple[int, int], Any], interface: Interface) -> Any:
    outputs, inputs, first = len(interface.outputs), len(interface.inputs), parts[0, 0]
    names = {"name": first.name, "inputs": [*interface.inputs], "outputs": [*interface.outputs]}
    rows = [[parts[output, index] for index in range(inputs)] for output in range(outputs)]
    if isinstance(first, ct.StateSpace):
        A, B, C, D = (block_diag(*(getattr(p, m) for row in rows for p in row)) for m in "ABCD")
        spread, add = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
        return ct.StateSpace(A, B @ spread, add @ C, add @ D @ spread, 0, **names)
    fractions = [[getattr(part, "rational", part) for part in row] for row in rows]
    numerators = [[part.num_array[0, 0] for part in row] for row in fractions]
    denominators = [[part.den_array[0, 0] for part in row] for row in fractions]
    rational = ct.TransferFunction(numerators, denominators, 0, **names)
    if not isinstance(first, DelayedTransferFunction):
        return rational
    return DelayedTransferFunction(rational, [[part.delay for part in row] for row in rows])
