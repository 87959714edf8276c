"""Handing back the channels of a MIMO record as one system, each under the promise."""

from dataclasses import replace
from typing import Any, cast

from .._errors import ReductionError
from .._plants.intake import take_in
from .._plants.model import Specification
from .._plants.plant import Plant, RationalPlant
from .._plants.records import RecordPlant
from .._search.driver import Report
from .._search.exploration import Settings
from .._search.objective import Objective
from .._search.record_channels import search_channels
from .assembly import assembled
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
            channel = plant.of_input(trace, index, trace.values)
            own = replace(
                delivery, plant=channel, options=replace(options, form=options.form or "tf")
            )
            key = trace.output, index
            parts[key] = own.checked(models[key], replace(spec, plant=channel))[0]
    system = assembled(parts, plant.interface, parts[0, 0].name)
    reading = take_in(system)
    assert isinstance(reading, RationalPlant)
    return system, reading, report
