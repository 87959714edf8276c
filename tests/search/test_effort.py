"""The search's effort follows the evidence, and its size has limits."""

import re
import tracemalloc

import control as ct
import numpy as np
import pytest

from ctrlreduce import ReductionError, benchmarks, fit, reduce
from ctrlreduce._search import continuation

# Some orders here are too low on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The model's relative error", "ignore:The channel from"
)


def noisy_resonance(seed):
    """Four of six poles are left to fit noise, which has many minima."""
    omega = np.linspace(4, 7, 60)
    noise = np.random.default_rng(seed).normal(size=(60, 2)) @ [0.02, 0.02j]
    return ct.frd(1j * omega / (30 - omega**2 + 1.5j * omega) + noise, omega)


def test_further_runs_find_lower_minima_and_never_lose_one(monkeypatch):
    def values():
        return np.array([fit(noisy_resonance(k), 6, feedthrough=True).value for k in range(5)])

    persistent = values()
    monkeypatch.setattr(continuation, "should_persist", lambda *_: False)
    ratios = persistent / values()
    assert ratios.max() <= 1 + 1e-6
    assert ratios.min() < 0.99


@pytest.mark.parametrize(
    ("plant", "order", "options"),
    [
        (benchmarks.plant("shamash"), 3, {}),
        (noisy_resonance(0), 6, {"restarts": 1}),
        (noisy_resonance(0), 6, {"max_evaluations": 3000}),
    ],
)
def test_it_stops_where_starts_agree_or_the_effort_is_stated(plant, order, options, monkeypatch):
    calls = []
    monkeypatch.setattr(continuation, "persist", lambda *a: calls.append(a) or (*a[-2:], False))
    fit(plant, order, **options)
    assert not calls
    fit(noisy_resonance(0), 6)
    assert calls


def ports(count, frequencies):
    omega, rng = np.linspace(1, 10, frequencies), np.random.default_rng(0)
    return ct.frd(rng.normal(size=(count, count, 1)) / (25 - omega**2 + 1j * omega), omega)


@pytest.mark.parametrize("common_poles", [False, True])
def test_memory_grows_with_the_data_and_no_faster(common_poles):
    data = ports(12, 250)
    tracemalloc.start()
    reduce(data, 2, common_poles=common_poles, form="ss", restarts=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A Jacobian for five starts would take 130 times the data, and its differences as much again.
    assert peak < 100 * data.frdata.nbytes


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        (60, {}, "order 60 is over the limit.*common_poles"),
        (4, {"objective": "hinf"}, "parameters"),
    ],
)
def test_too_large_a_fit_is_refused_before_any_search(order, options, message):
    def never(_):
        pytest.fail("the search has begun")

    with pytest.raises(ReductionError, match=message):
        reduce(ports(40, 500), order, callback=never, **options)


def test_the_bar_of_a_search_has_a_total(capsys):
    reduce(ports(2, 40), 2, form="ss", progress=True, max_evaluations=700)
    assert re.search(r"\d+/700", capsys.readouterr().err)
    result = fit(ports(2, 40), 2, form="ss", progress=True)
    assert f"{result.evaluations}/{result.evaluations}" in capsys.readouterr().err
