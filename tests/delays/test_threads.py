"""Delayed models in several threads at once."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct

from ctrlreduce import benchmarks, with_delay


def test_process_parameters_leave_the_warning_filters_alone():
    model = with_delay(ct.c2d(benchmarks.plant("shamash"), 0.1), 1)
    model.process_parameters()  # a first import may add filters of its own
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: model.process_parameters(), range(60)))
    assert warnings.filters == before
