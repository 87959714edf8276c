"""Benchmark rows that need no data folder. A long search gives their lowest known errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from _cases import H2_PLANTS, find_plant, find_process, four_disks

from ctrlreduce import benchmarks, fit

Rows = Iterator[dict[str, Any]]


def lowest(plant: Any, order: int, **options: Any) -> float:
    return fit(plant, order, "de", restarts=49, seed=1000, **options).value


def plants() -> Rows:
    for name in [*benchmarks.plants(), *H2_PLANTS]:
        plant = find_plant(None, name)
        for order in range(1, min(len(plant.poles()), 4)):
            values = lowest(plant, order), lowest(plant, order, numdeg=order)
            yield {"plant": name, "order": order, "ise": values[0], "ise_biproper": values[1]}


def delays() -> Rows:
    for name in "recycle", "P4 3", "P4 4", "P4 8", "P8 0.5":
        for order, numdeg in (1, 0), (2, 0), (2, 1):
            row = {"order": order, "numdeg": numdeg, "objective": "l2"}
            value = lowest(find_process(name), delay=True, omega=np.logspace(-2, 2, 41), **row)
            yield row | {"plant": name, "scale": 1, "value": value}


def loops() -> Rows:
    plant, controller = four_disks(100)
    for order in 2, 4, 6:
        yield {"loop": "fourdisk 100", "order": order, "ise": lowest(controller, order, loop=plant)}


def several_channels() -> Rows:
    plant = find_plant(None, "chain")
    for order in 2, 4, 6:
        for name, options in ("ise", {"numdeg": order}), ("h2", {"match_dc": False}):
            value = lowest(plant, order, objective=name, **options)
            yield {"plant": "chain", "order": order, "objective": name, "value": value}


OWN_ROWS = {
    "best_known.json": plants,
    "best_known_delay.json": delays,
    "best_known_loop.json": loops,
    "best_known_mimo.json": several_channels,
}
